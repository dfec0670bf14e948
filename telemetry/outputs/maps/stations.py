"""The map of how well the stations listened."""

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.outputs.maps.packing import packed
from telemetry.outputs.maps.page import map_page

_NOTE = "Efficiency is the share of the fish known to have passed a station that it heard."


def stations_map(cohort: Cohort) -> str | None:
    season, table = cohort.season, make("station_efficiency", cohort)
    if table.missing:
        return None
    data = {"stations": packed(table.rows), "outages": packed(season.outages)}
    return map_page(season, "Stations", ["stations"], data, [_NOTE, *table.notes])
