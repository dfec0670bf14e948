"""The day on which each fish of the run passed the tag site or a station."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import UNKNOWN, Cohort
from telemetry.analysis.stocks import spawner_notes, spawners, stock_groupings, why_no_spawners
from telemetry.analysis.strata import weeks
from telemetry.errors import choices
from telemetry.estimators.days import local_days
from telemetry.problems import Problem
from telemetry.study.names import key
from telemetry.study.settings import SETTINGS_FILE


@dataclass(frozen=True)
class Arrivals:
    """`rows` is indexed by `who`: the `day` (blank if it passed unheard), its `week`, `weight` and `spawner`.

    `site` is ["station"] if the rows have that column, and empty at the tag site, where they have `stratum`.
    """

    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    site: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    missing: str = ""


def at_tag_site(cohort: Cohort, *, weighted: bool) -> Arrivals:
    """Of the spawners: the timing of all tagged fish would be no more than the crew's schedule."""
    fish = spawners(cohort)
    if missing := why_no_spawners(cohort, fish, weighted=weighted):
        return Arrivals(missing=missing)
    day = fish["tagging_day"]
    rows = fish[["stratum", "weight"]].assign(day=day, week=weeks(day, cohort.settings), spawner=True)
    return Arrivals(rows, [], spawner_notes(cohort, fish, weighted=weighted))


def at_stations(cohort: Cohort, *, weighted: bool) -> Arrivals:
    """Of every fish that passed alive, in the direction of the run."""
    stations, unknown = _stations(cohort)
    if unknown or not stations:
        return Arrivals(missing=" ".join(unknown) or "The study has no stations.")
    fish = spawners(cohort)
    if weighted and (missing := why_no_spawners(cohort, fish, weighted=True)):
        return Arrivals(missing=missing)
    passed, notes = _with_the_run(cohort, _live_passages(cohort))
    passed = passed[passed["station"].isin(stations)]
    if passed["day"].isna().all():
        return Arrivals(missing=" ".join(["No fish of the run has been heard passing a station.", *notes]))
    rows = passed[["day"]].assign(
        station=pd.Categorical(passed["station"], stations, ordered=True),
        week=weeks(passed["day"], cohort.settings).array,
        weight=fish["weight"].reindex(passed.index, fill_value=0.0).array,
        spawner=passed.index.isin(fish.index),
    )
    if unheard := int(rows["day"].isna().sum()):
        notes.append(f"Passages with no record ({unheard}) have no date. An outage can shift a station's timing.")
    return Arrivals(rows, ["station"], [*notes, *spawner_notes(cohort, fish, weighted=weighted)])


def in_groups(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows once for each grouping, with `by` and `group`. Sorting by `by` and `place` puts them in order."""
    groupings = cohort.groupings(*stock_groupings(cohort))
    parts = []
    for by, groups in groupings.items():
        of_rows = groups.array[rows.index.to_numpy()]
        parts.append(rows.assign(by=by, place=of_rows.codes, group=of_rows.astype("str")))
    stacked = pd.concat(parts, ignore_index=True)
    return stacked.astype({"by": pd.CategoricalDtype(list(groupings), ordered=True)})


def known_spawners(cohort: Cohort, rows: pd.DataFrame) -> pd.DataFrame:
    """As `in_groups`, for comparing groups: only spawners with a date and a known group."""
    stacked = in_groups(cohort, rows[rows["spawner"] & rows["day"].notna()])
    return stacked[stacked["group"] != UNKNOWN]


def problems(cohort: Cohort) -> list[Problem]:
    return [Problem("error", "unknown_station", message, SETTINGS_FILE) for message in _stations(cohort)[1]]


def _stations(cohort: Cohort) -> tuple[list[str], list[str]]:
    """The stations to report, and a message for each name in the settings that is not one."""
    names = list(dict.fromkeys(cohort.season.work.sites["station"]))
    known = {key(name): name for name in names}
    chosen = {given: given if given in names else known.get(key(given)) for given in cohort.settings.stations or names}
    unknown = [
        f'[tables] stations: "{given}" is not a station.{choices(given, names)}'
        for given, name in chosen.items()
        if name is None
    ]
    return list(dict.fromkeys(name for name in chosen.values() if name is not None)), unknown


def _live_passages(cohort: Cohort) -> pd.DataFrame:
    """Indexed by `who`: station, day, and whether it was `downstream`."""
    season = cohort.season
    passed = season.case.workings.evidence.passages.query("got_past").set_index("who")
    fish, day = cohort.fish.loc[passed.index], local_days(pd.Series(season.times(passed["passed"]), passed.index))
    site = season.work.sites.drop_duplicates("station").set_index("station").loc[passed["station"]]
    down_km, up_km = season.work.river.route(site["channel"], site["rkm"], fish["release_channel"], fish["release_rkm"])
    carried = fish["dead"] & (day > local_days(fish["fate_time"]))
    rows = passed[["station"]].assign(day=day, downstream=np.isclose(down_km, 0) & (up_km > 0))
    return rows[fish["tracked"] & ~carried]


def _with_the_run(cohort: Cohort, passed: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Spawners run upstream, however many fall back. Other fish, smolts say, run the way that most passages went."""
    downstream = not cohort.expects_spawners and bool(passed["downstream"].mean() > 0.5)
    against = passed["downstream"] != downstream
    note = f"The run is taken to go {'down' if downstream else 'up'}stream. Passages the other way ({against.sum()})"
    return passed[~against], [f"{note} are left out."] if against.any() else []
