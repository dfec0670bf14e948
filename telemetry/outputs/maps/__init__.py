"""Interactive maps, each one file that works with no network."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from telemetry.analysis.cohort import Cohort
from telemetry.outputs.files import remove, write_text
from telemetry.outputs.maps.season import (
    fates_map,
    spawners_map,
    stations_map,
    surveys_map,
    track_data,
    track_page,
    tracks_map,
)

__all__ = ["fates_map", "map_writers", "summary_map", "track_data", "track_page"]


def map_writers(cohort: Cohort) -> dict[str, Callable[[Path], None]]:
    """A map that the data no longer allow is removed, lest last week's pass for this week's."""
    makers: dict[str, Callable[[], str | None]] = {
        "spawners": partial(spawners_map, cohort),
        "fates": partial(fates_map, cohort.season),
        "surveys": partial(surveys_map, cohort),
        "stations": partial(stations_map, cohort),
        "tracks": partial(tracks_map, cohort.season),
    }
    return {f"maps/{name}.html": partial(_write, make) for name, make in makers.items()}


def summary_map(cohort: Cohort) -> str:
    return spawners_map(cohort) or fates_map(cohort.season)


def _write(make: Callable[[], str | None], path: Path) -> None:
    if page := make():
        write_text(path, page)
    else:
        remove(path)
