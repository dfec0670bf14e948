"""Interactive maps that work with no network: web pages for out/maps/, and folium maps for Python."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import folium

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.errors import UsageError
from telemetry.fates.season import Season
from telemetry.outputs.files import remove, write_text
from telemetry.outputs.maps.page import StudyMap
from telemetry.outputs.maps.season import (
    map_fates,
    map_one_fish,
    map_spawners,
    map_stations,
    map_surveys,
    map_tracks,
    track_data,
    track_page,
)

__all__ = ["fates_map", "folium_map", "map_writers", "summary_map", "track_data", "track_page"]


def folium_map(cohort: Cohort, kind: str = "fates", fish: str | None = None) -> folium.Map:
    """A new folium map of "fates" or "spawners" or, if a fish is named, of its track. `Study.map` describes it."""
    season = cohort.season
    if kind not in ("fates", "spawners"):
        raise UsageError(f'There is no map of "{kind}". Choose "fates" or "spawners", or name a fish with fish=.')
    if fish is not None:
        return map_one_fish(season, season.fish_row(str(fish)))
    if kind == "fates":
        return map_fates(season)
    if (drawn := map_spawners(cohort)) is None:
        why = make("spawner_distribution", cohort).missing
        raise UsageError(f"There is no map of spawners on {season.as_of.day}. {why}")
    return drawn


def map_writers(cohort: Cohort) -> dict[str, Callable[[Path], None]]:
    """A function that writes each map, by its path under out/.

    A map that the data no longer allow is removed, lest last week's pass for this week's.
    """
    makers: dict[str, Callable[[], StudyMap | None]] = {
        "spawners": partial(map_spawners, cohort, beside_tracks=True),
        "fates": partial(map_fates, cohort.season, beside_tracks=True),
        "surveys": partial(map_surveys, cohort),
        "stations": partial(map_stations, cohort),
        "tracks": partial(map_tracks, cohort.season),
    }
    return {f"maps/{name}.html": partial(_write, make_map) for name, make_map in makers.items()}


def fates_map(season: Season) -> str:
    """The web page of out/maps/fates.html."""
    return map_fates(season, beside_tracks=True).page()


def summary_map(cohort: Cohort) -> str:
    """The web page that the report shows: the map of spawners, or of fates while there is no spawner."""
    return (map_spawners(cohort) or map_fates(cohort.season)).page()


def _write(make_map: Callable[[], StudyMap | None], path: Path) -> None:
    if drawn := make_map():
        write_text(path, drawn.page())
    else:
        remove(path)
