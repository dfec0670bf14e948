"""All that `telemetry run` writes beyond the CSV files at the top of out/."""

from functools import partial
from pathlib import Path

import pandas as pd

from telemetry.analysis.catalogue import make_all
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.stations import mark_file
from telemetry.fates.season import Season
from telemetry.meeting.at_large import at_large
from telemetry.meeting.queue import review_queue
from telemetry.meeting.snapshots import WeekSummary
from telemetry.outputs.figures import figure_writers
from telemetry.outputs.files import remove, write_bytes, write_text
from telemetry.outputs.gis import write_geopackage, write_last_positions
from telemetry.outputs.layout import made_from
from telemetry.outputs.maps import map_writers
from telemetry.outputs.report import report_page
from telemetry.outputs.results import Writers, csv_writer, write_each
from telemetry.outputs.workbook import season_workbook
from telemetry.problems import Problem
from telemetry.progress import Progress


def write_everything(
    out: Path, cohort: Cohort, news: WeekSummary, problems: list[Problem], progress: Progress
) -> dict[str, Problem]:
    """Write the tables, maps, report, GIS files and figures, and return an error for each that could not be written.

    The figures come last, since a first drawing of every fish is slow.
    """
    season = cohort.season
    progress.step("Making the tables")
    queue = review_queue(season)
    unwritten = write_each(out, _meeting_tables(season, queue) | _season_tables(cohort))
    progress.step("Making the maps and the report")
    pages: Writers = {
        "report.html": partial(write_text, text=report_page(cohort, news, queue, problems)),
        "season.gpkg": partial(write_geopackage, cohort=cohort),
        "last_positions.kml": partial(write_last_positions, season=season),
        "last_positions.gpx": partial(write_last_positions, season=season),
    }
    unwritten |= write_each(out, map_writers(cohort) | pages)
    return unwritten | write_each(out, figure_writers(cohort, out, progress))


def _meeting_tables(season: Season, queue: pd.DataFrame) -> Writers:
    tables = {"review_queue": queue, "at_large": at_large(season), "outages": season.outages}
    return {f"tables/{name}.csv": csv_writer(table) for name, table in tables.items()}


def _season_tables(cohort: Cohort) -> Writers:
    """The writers of the season's tables and workbook.

    A table that can no longer be made is removed, lest last week's pass for this week's.
    """
    season, tables = cohort.season, make_all(cohort)
    for_mark = mark_file(tables["capture_histories"])
    return {
        **{f"tables/{name}.csv": remove if t.missing else csv_writer(t.rows) for name, t in tables.items()},
        "tables/capture_histories.inp": partial(write_text, text=for_mark) if for_mark else remove,
        "season.xlsx": partial(write_bytes, data=season_workbook(tables, season.settings.name, made_from(season))),
    }
