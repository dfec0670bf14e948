"""The layer of density that maps/density.js draws.

Where the fish ended: the maps of fates and of spawners.

The map of how well the stations listened.

The map of what each survey found.

One fish's track. The page lays it along the river, so that a fish costs only its observations.
"""

from typing import Any

import numpy as np
import pandas as pd

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.density import FishDensity, spawner_density, survey_density
from telemetry.analysis.distribution import spawner_notes, spawners
from telemetry.analysis.residents.positions import skipped_surveys
from telemetry.fates.season import Season
from telemetry.outputs.colours import DENSITY_RAMP, SHARE_CLASSES, density_breaks, fate_colours, share_class
from telemetry.outputs.maps.page import map_page, packed, packed_lines, packed_places
from telemetry.outputs.river_plan import RiverPlan, river_plan


def packed_density(density: FishDensity | None, plan: RiverPlan) -> dict[str, Any] | None:
    """The cells that ever reach the lowest class, and for each set of fish a digit a cell: its class, or 0."""
    if density is None:
        return None
    breaks = density_breaks(density.fish_km.max())
    classes = np.digitize(density.fish_km, breaks)
    shown = classes.any(axis=1)
    digits = (classes[shown].T + ord("0")).astype(np.uint8)
    return {
        "breaks": [f"{value:g}" for value in breaks],
        "colours": DENSITY_RAMP,
        "lines": packed_lines(plan.cut(density.cells[shown])),
        "sets": [[name, row.tobytes().decode()] for name, row in zip(density.fish.index, digits, strict=True)],
    }


def fates_map(season: Season) -> str:
    colours, names = fate_colours(season), season.fates["fate"].value_counts().index.to_series()
    kinds = pd.DataFrame({"name": names, "colour": names.map(colours), "square": season.meaning(names, "dead")})
    data = {"kinds": packed(kinds.astype({"square": bool})), "fish": packed_fates(season, season.fates)}
    note = "Each fish is where fates.csv puts it. One that was never heard or returned is at its release."
    return map_page(season, "Fates", ["fates"], data, [note] if len(names) else ["No fish has been released."])


def spawners_map(cohort: Cohort) -> str | None:
    season, table = cohort.season, make("spawner_distribution", cohort)
    if table.missing:
        return None
    fish, density = spawners(cohort), spawner_density(cohort)
    data = {
        "density": packed_density(density, river_plan(season.fieldwork)),
        "classes": list(SHARE_CLASSES),
        "reaches": packed(table.rows.assign(share_class=share_class(table.rows["share"]))),
        "fish": packed_fates(season, fish),
    }
    note = "Shares are of tagged spawners, not weighted by passage. Limits are exact 95% binomial limits."
    notes = [note, *spawner_notes(cohort, fish), *([density.note] if density else [])]
    return map_page(season, "Spawner distribution", ["density", "spawners"], data, notes)


def packed_fates(season: Season, fates: pd.DataFrame) -> dict[str, Any]:
    # A fish's channel tells apart streams of one name.
    rows = fates.assign(channel=season.verdicts["channel"].loc[fates.index], reviewed=fates["decided_by"] == "reviewer")
    columns = ("fish", "fate", "reach", "reason", "reviewed", "provisional", "last_heard")
    return packed_places(rows, river_plan(season.fieldwork), *columns)


_STATIONS_NOTE = "Efficiency is the share of the fish known to have passed a station that it heard."


def stations_map(cohort: Cohort) -> str | None:
    season, table = cohort.season, make("station_efficiency", cohort)
    if table.missing:
        return None
    data = {"stations": packed(table.rows), "outages": packed(season.outages)}
    return map_page(season, "Stations", ["stations"], data, [_STATIONS_NOTE, *table.notes])


def surveys_map(cohort: Cohort) -> str | None:
    season = cohort.season
    fixes, screened = season.fixes, season.screened
    fixes = fixes.assign(channel=screened["channel"][screened["accepted"] & (screened["kind"] == "fix")].to_numpy())
    surveys = _surveys(season)
    if surveys.empty:
        return None
    spelling = {reach.casefold(): reach for reach in season.reaches.table.index}
    searched = [season.as_of.surveys["reaches"].get(name, ()) for name in surveys["survey"]]
    density = survey_density(cohort)
    data = {
        "counted": "fish found" if cohort.expects_spawners else "live fish",
        "density": packed_density(density, river_plan(season.fieldwork)),
        "surveys": packed(surveys),
        "searched": [[spelling.get(reach.casefold(), reach) for reach in reaches] for reaches in searched],
        "fixes": packed_places(
            fixes, river_plan(season.fieldwork), "fish", "survey", "time", "reach", "mortality", "state"
        ),
    }
    note = "Only accepted fixes are shown. A fish counts as alive unless its whole history says that it was dead."
    notes = [note, density.note] if density else [note]
    if density and skipped_surveys(cohort):
        notes.append("The surveys in skip_surveys have no density.")
    return map_page(season, "Surveys", ["density", "surveys"], data, notes)


def _surveys(season: Season) -> pd.DataFrame:
    """In order of time, with those that found nothing."""
    listed = season.as_of.surveys
    dates = pd.DataFrame({end: season.times(listed[end]) for end in ("start", "end")}, listed.index)
    found = season.fixes.groupby("survey")["time"].agg(start="min", end="max")
    surveys = pd.concat([dates, found[~found.index.isin(dates.index)]])
    return surveys.sort_values("start", kind="stable").rename_axis("survey").reset_index()


_TRACKS_NOTE = "The line is the shortest way by river between accepted observations. The fish may have swum further."


def tracks_map(season: Season) -> str | None:
    if season.fates.empty:
        return None
    data = _channels(season) | {
        "fish": packed_fates(season, season.fates),
        "observations": _observations(season, season.screened),
    }
    return map_page(season, "Tracks", ["route", "track", "chooser"], data, [_TRACKS_NOTE])


def track_page(season: Season) -> str:
    """The river and stations alone. The page's `showTrack` takes what `track_data` gives."""
    return map_page(season, "", ["route", "track", "embedded"], _channels(season))


def track_data(season: Season, fish_row: int) -> dict[str, Any]:
    rows = season.screened
    return {"observations": _observations(season, rows[rows["fish_row"] == fish_row])}


def _channels(season: Season) -> dict[str, Any]:
    channels, courses = season.river.channels, river_plan(season.fieldwork).courses
    return {
        "channels": packed(channels[["parent", "joins", "mouth_rkm", "top_rkm", "side_channel"]]),
        "drawn": courses.index.tolist(),
        "courses": packed_lines(courses, with_rkm=True),
    }


def _observations(season: Season, rows: pd.DataFrame) -> dict[str, Any]:
    rows = rows.assign(start=season.times(rows["start"]), reason=rows["reason"].mask(rows["accepted"], rows["remark"]))
    rows = rows.rename(columns={"fish_row": "who"})  # its name in the review page's released route
    columns = ("who", "kind", "source", "start", "channel", "mortality", "accepted", "reason")
    return packed_places(rows, river_plan(season.fieldwork), *columns)
