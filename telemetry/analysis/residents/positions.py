"""The surveys and seasons by which fish are counted, and where each live fish was on them. Times are in seconds.

Positions are rows of the evidence. `exact` marks those that distances may use, since a fix can give only a reach, or
only a state.
"""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.runs import at_noon, live_track
from telemetry.errors import choices
from telemetry.fates.journeys import observed_alive
from telemetry.history.fixes import given_name
from telemetry.once import once
from telemetry.parsing.times import end_of, start_of
from telemetry.problems import Problem, listing
from telemetry.study.settings import SETTINGS_FILE

RELEASE = "release"
NO_SURVEYS = "No survey has found a fish. Add the files of a survey."
NO_SEASONS = "The study names no seasons. Add [[seasons]] to study.toml, each with a name, a start and an end."

IN_SEASON = (
    "A fish's place in a season is its live fix nearest to the middle of the season, or its release if that is all "
    "that the season holds."
)


@once
def surveys(cohort: Cohort) -> pd.DataFrame:
    """The surveys, indexed by name and in order of time, less those that the study skips.

    Each has a `start` and `end`, the `time` of its middle fix, the `reaches` that it lists, and its `turn` from 1.
    """
    rows = _all_surveys(cohort)
    rows = rows[~rows.index.isin(skipped_surveys(cohort))]
    return rows.assign(turn=range(1, len(rows) + 1))


def seasons(cohort: Cohort) -> pd.DataFrame:
    """The seasons, by name and in order of time, each with a `start`, an `end`, the `time` midway and a `turn`."""
    zone, named = cohort.timezone, cohort.season.settings.seasons
    rows = pd.DataFrame(
        [(start_of(season.start, zone), end_of(season.end, zone)) for season in named],
        pd.Index([season.name for season in named], dtype="str"),
        ["start", "end"],
        dtype=float,
    )
    rows = rows.assign(time=(rows["start"] + rows["end"]) / 2).sort_values("time", kind="stable")
    return rows.assign(turn=range(1, len(rows) + 1))


def skipped_surveys(cohort: Cohort) -> list[str]:
    """The surveys that `skip_surveys` names, with any later parts of them."""
    if not (wanted := {name.casefold() for name in cohort.settings.skip_surveys}):
        return []
    return [name for name in _all_surveys(cohort).index if wanted & _spellings(cohort, name)]


def skipped_notes(cohort: Cohort) -> list[str]:
    skipped = skipped_surveys(cohort)
    return [f"These surveys are left out, as skip_surveys says: {listing(skipped, 10)}."] if skipped else []


def problems(cohort: Cohort) -> list[Problem]:
    """A problem for each skipped survey that does not exist. It is probably misspelt, and the real one is counted."""
    if not cohort.settings.skip_surveys:
        return []
    season = cohort.season
    names = [*_all_surveys(cohort).index, *season.fieldwork.surveys.index]
    known = {spelling for name in names for spelling in _spellings(cohort, name)}
    message = '[tables] skip_surveys: there is no survey "{}" on or before {}, so nothing is left out for it.{}'
    return [
        Problem(
            "warning", "unknown_survey", message.format(name, season.as_of.day, choices(name, names)), SETTINGS_FILE
        )
        for name in cohort.settings.skip_surveys
        if name.casefold() not in known
    ]


def _spellings(cohort: Cohort, survey: str) -> set[str]:
    """The names, in lower case, by which `skip_surveys` may mean a survey: its own, and that of its first part."""
    return {survey.casefold(), given_name(survey, cohort.fieldwork.surveys.index).casefold()}


@once
def _all_surveys(cohort: Cohort) -> pd.DataFrame:
    """The surveys as `surveys` gives them, but with the skipped ones too and with no `turn`."""
    track, flown = cohort.season.evidence.track, cohort.as_of.surveys
    fixes = track[track["kind"] == "fix"]
    found = fixes.groupby(fixes["source"].astype("str")).agg(
        start=("start", "min"), end=("end", "max"), time=("time", "median")
    )
    rows = flown[["start", "end"]].combine_first(found).astype(float)
    rows = rows.assign(end=rows["end"].fillna(rows["start"]))
    reaches = pd.Series([flown["reaches"].get(name, ()) for name in rows.index], rows.index, dtype=object)
    rows = rows.assign(time=rows["time"].fillna((rows["start"] + rows["end"]) / 2), reaches=reaches)
    return rows.sort_values("time", kind="stable")


@once
def live_positions(cohort: Cohort) -> pd.DataFrame:
    """Each fish's release, then its live visits and fixes in order of time, less those of skipped surveys."""
    track = live_track(cohort)
    track = track[(track["kind"] != "fix") | ~track["source"].isin(skipped_surveys(cohort))]
    tags = cohort.season.sheets["tags"].rows
    only_a_reach = tags["line"][tags["rkm"].isna() & tags["latitude"].isna()]
    vague = track["vague"] | ((track["kind"] == "release") & track["line"].isin(only_a_reach))
    return track.assign(exact=(track["channel"] >= 0) & ~vague)


@once
def measured_positions(cohort: Cohort) -> pd.DataFrame:
    """The positions between which distances are measured."""
    rows = live_positions(cohort)
    if cohort.settings.measure_to_death:
        rows = pd.concat([rows, _first_found_dead(cohort)]).sort_index()
    return rows[rows["exact"]]


def measuring_notes(cohort: Cohort) -> list[str]:
    """Footnotes on what distances leave out, or take in."""
    notes = skipped_notes(cohort)
    if cohort.settings.measure_to_death:
        notes.append("The place where a fish was first found dead counts too, as measure_to_death says.")
    if rough := (~live_positions(cohort)["exact"]).sum():
        notes.append(f"Releases and fixes with only a reach, or no position, give no distance ({rough:,}).")
    return notes


def on_surveys(cohort: Cohort, positions: pd.DataFrame) -> pd.DataFrame:
    """Each fish's release and its best fix on each survey, with the name and `turn` of that `occasion`.

    A release has the turn of the last survey before it.
    """
    flown = surveys(cohort)
    fixes = positions[positions["kind"] == "fix"]
    fixes = fixes.sort_values(["exact", "channel", "signal"], ascending=False, kind="stable", key=_better)
    fixes = fixes.drop_duplicates(["fish_row", "source"])
    names = fixes["source"].astype("str")
    fixes = fixes.assign(occasion=names, turn=flown.index.get_indexer(names) + 1)
    return _after_releases(positions[positions["kind"] == "release"], fixes, flown["time"])


def in_seasons(cohort: Cohort, positions: pd.DataFrame) -> pd.DataFrame:
    """One position for each fish and season, with the name and `turn` of that `occasion`."""
    rows = within_seasons(cohort, positions[positions["kind"] != "visit"])
    middle = seasons(cohort)["time"].to_numpy()[rows["turn"] - 1]
    rows = rows.assign(is_release=rows["kind"] == "release", away_s=(rows["time"] - middle).abs())
    rows = rows.sort_values(["fish_row", "turn", "is_release", "away_s"], kind="stable")
    return rows.drop_duplicates(["fish_row", "turn"]).drop(columns=["is_release", "away_s"])


def from_release_through_seasons(cohort: Cohort, positions: pd.DataFrame) -> pd.DataFrame:
    """The positions of `in_seasons`, each fish's led by its release unless that is itself its place in a season."""
    rows = in_seasons(cohort, positions)
    releases = positions[(positions["kind"] == "release") & ~positions.index.isin(rows.index)]
    # Seasons may overlap, and so share a fix.
    return _after_releases(releases, rows[~rows.index.duplicated()], seasons(cohort)["end"].cummax())


def within_seasons(cohort: Cohort, positions: pd.DataFrame) -> pd.DataFrame:
    """Every position in every season that holds it, with the name and `turn` of that `occasion`."""
    named = seasons(cohort)
    start, end = (positions[name].where(positions["kind"] == "visit", positions["time"]) for name in ("start", "end"))
    inside = (end.to_numpy() >= named[["start"]].to_numpy()) & (start.to_numpy() <= named[["end"]].to_numpy())
    season, row = np.nonzero(inside)
    return positions.iloc[row].assign(occasion=named.index[season], turn=season + 1)


def _better(values: pd.Series) -> pd.Series:
    """The sort key for choosing a survey's best fix. Of a channel, it matters only that there is one."""
    return values >= 0 if values.name == "channel" else values


def _after_releases(releases: pd.DataFrame, others: pd.DataFrame, turn_times: pd.Series) -> pd.DataFrame:
    """The releases and the other positions together. A release's `turn` is the number of `turn_times` before it."""
    releases = releases.assign(occasion=RELEASE, turn=np.searchsorted(turn_times, releases["time"]))
    # The evidence is in order of fish and time, with each release first.
    return pd.concat([releases, others]).sort_index(kind="stable")


def _first_found_dead(cohort: Cohort) -> pd.DataFrame:
    """The fix at which each tracked fish was first found dead, unless its survey is skipped."""
    track = cohort.season.evidence.track
    dead = (
        (track["kind"] == "fix") & ~observed_alive(cohort.season) & cohort.fish["tracked"].to_numpy()[track["fish_row"]]
    )
    first = track[dead].drop_duplicates("fish_row")
    first = at_noon(first[~first["source"].isin(skipped_surveys(cohort))], cohort)
    return first.assign(exact=(first["channel"] >= 0) & ~first["vague"])
