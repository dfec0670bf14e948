"""One fish's track. The page lays it along the river, so that a fish costs only its observations."""

from typing import Any

import pandas as pd

from telemetry.fates.season import Season
from telemetry.outputs.maps.fish import packed_fates
from telemetry.outputs.maps.packing import packed, packed_lines, packed_places
from telemetry.outputs.maps.page import map_page
from telemetry.outputs.plan import river_plan

_NOTE = "The line is the shortest way by river between accepted observations. The fish may have swum further."


def tracks_map(season: Season) -> str | None:
    if season.fates.empty:
        return None
    data = _channels(season) | {
        "fish": packed_fates(season, season.fates),
        "observations": _observations(season, season.case.screened),
    }
    return map_page(season, "Tracks", ["route", "track", "chooser"], data, [_NOTE])


def track_page(season: Season) -> str:
    """The river and stations alone. The page's `showTrack` takes what `track_data` gives."""
    return map_page(season, "", ["route", "track", "embedded"], _channels(season))


def track_data(season: Season, who: int) -> dict[str, Any]:
    rows = season.case.screened
    return {"observations": _observations(season, rows[rows["who"] == who])}


def _channels(season: Season) -> dict[str, Any]:
    channels, courses = season.work.river.channels, river_plan(season.work).courses
    return {
        "channels": packed(channels[["parent", "joins", "mouth_rkm", "top_rkm", "side_channel"]]),
        "drawn": courses.index.tolist(),
        "courses": packed_lines(courses, with_rkm=True),
    }


def _observations(season: Season, rows: pd.DataFrame) -> dict[str, Any]:
    rows = rows.assign(start=season.times(rows["start"]), reason=rows["reason"].mask(rows["accepted"], rows["remark"]))
    columns = ("who", "kind", "source", "start", "channel", "mortality", "accepted", "reason")
    return packed_places(rows, river_plan(season.work), *columns)
