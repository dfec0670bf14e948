"""The review queue: the fish whose fate or reach rests on least."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.fates.engine import Case
from telemetry.fates.flags import FLAGS
from telemetry.fates.rulebook import read_rulebook
from telemetry.fates.season import Season
from telemetry.problems import counted
from telemetry.study.times import day_names

_NUDGE = 0.25
_SCREENING_LIMITS = ("upstream_km_day", "downstream_km_day", "station_range_km", "corroboration_hours")
_ROWS_AT_ONCE = 200_000
# Doubt is a score for ordering, not a probability.
_FLAG_DOUBT = {
    "contradicted": 20.0,
    "changed_since_final": 20.0,
    "faulty_row": 8.0,
    "conflict": 4.0,
    "heard_after_return": 4.0,
    "below_release": 3.0,
    "lone_record": 1.0,
}
_THRESHOLD_DOUBT, _SOUND_DOUBT, _SPARSE_DOUBT, _NOISE_DOUBT, _VANISHED_DOUBT = 2.0, 1.5, 5.0, 10.0, 2.5
_UNSEEN_DOUBT = 3.0

_Doubts = Iterator[tuple[int, float, str]]


def review_queue(season: Season) -> pd.DataFrame:
    """Every fish with something to doubt, most doubtful first. A decision takes it off, until contradicted."""
    fates = season.fates
    unsettled = (fates["decided_by"] == "rule") | season.flags["contradicted"] | season.flags["changed_since_final"]
    found = list(_doubts(season)) if unsettled.any() else []
    doubts = pd.DataFrame(found, columns=["who", "doubt", "why_review"]).sort_values(
        "doubt", ascending=False, kind="stable"
    )
    # The worst doubt counts in full, so that many small ones do not outrank it.
    doubts["doubt"] /= 3.0 ** doubts.groupby("who").cumcount()
    by_fish = doubts.groupby("who").agg(
        doubt=("doubt", "sum"), why_review=("why_review", lambda why: " ".join(why[:3]))
    )
    queue = fates.loc[unsettled, ["fish", "fate", "reach", "reason", "flags"]].join(by_fish.round(2), how="inner")
    queue = queue.sort_values("doubt", ascending=False, kind="stable").reset_index(drop=True)
    return queue.assign(rank=queue.index + 1)[
        ["rank", "fish", "fate", "reach", "doubt", "why_review", "reason", "flags"]
    ]


def _doubts(season: Season) -> _Doubts:
    yield from _flagged(season)
    yield from _single_observations(season.case)
    yield from _thresholds(season)
    yield from _vanished(season)
    yield from _unseen_spawners(season)


def _flagged(season: Season) -> _Doubts:
    for name, raised in season.flags.items():
        yield from ((who, _FLAG_DOUBT[name], FLAGS[name]) for who in raised.index[raised])


def _changes(trial: Case, case: Case, who: Integers) -> Iterator[tuple[int, str]]:
    verdicts = trial.verdicts
    for row in np.flatnonzero(trial.differs_from(case, who)).tolist():
        yield row, verdicts["fate"][row] + (f" in {reach}" if (reach := verdicts["reach"][row]) else "")


def _single_observations(case: Case) -> _Doubts:
    rows = case.screened
    heard = rows[rows["accepted"] & rows["kind"].isin(["visit", "fix"])]
    # Of a long run of visits to one station, such as a dead tag's, only those at the ends can matter.
    alike = heard.groupby(["who", "source", "mortality"])
    tried = heard.index[(alike.cumcount() < 2) | (alike.cumcount(ascending=False) < 2)].to_numpy()
    batch = np.cumsum(np.bincount(rows["who"])[rows["who"].to_numpy()[tried]]) // _ROWS_AT_ONCE
    for number in np.unique(batch):
        dropped = tried[batch == number]
        who = rows["who"].to_numpy()[dropped]
        trial = case.only(who)
        kept = trial.observations[trial.observations["origin"] != dropped[trial.observations["who"]]]
        for index, outcome in _changes(replace(trial, observations=kept.reset_index(drop=True)), case, who):
            row = rows.loc[dropped[index]]
            sparse = row["densest"] < 5 and not row["typed"]
            doubt = _NOISE_DOUBT if sparse and row["noise_like"] else _SPARSE_DOUBT if sparse else _SOUND_DOUBT
            day = day_names([row["start"]], case.work.settings.timezone)[0]
            decodes = counted(row["decodes"], "decode")
            why = f"Without one {row['kind']} ({row['source']}, {day}, {decodes}) it would be {outcome}."
            yield row["who"], doubt, why


def _thresholds(season: Season) -> _Doubts:
    case, book, settings = season.case, season.rulebook, season.settings
    # A river kilometre is a place, not a threshold.
    numbers = {k: v for k, v in book.parameters.items() if type(v) in (int, float) and not k.endswith("_rkm")}
    limits = {name: getattr(settings.screening, name) for name in _SCREENING_LIMITS}
    for name, value in (numbers | limits).items():
        for moved in (value * (1 - _NUDGE), value * (1 + _NUDGE)):
            if name in limits:
                screening = settings.screening.model_copy(update={name: moved})
                trial = replace(
                    case, work=replace(case.work, settings=settings.model_copy(update={"screening": screening}))
                )
            else:
                trial = case.judged_by(
                    read_rulebook(book.text, book.name, {**settings.rules, name: moved}, settings.timezone)
                )
            for who, outcome in _changes(trial, case, np.arange(len(case.fish))):
                yield who, _THRESHOLD_DOUBT, f"With {name} at {moved:g}, not {value:g}, it would be {outcome}."


def _vanished(season: Season) -> _Doubts:
    """A live fish that was last heard on the move may have gone on unheard."""
    value = season.case.value
    gone = (value("surveys_missed") >= 2) & (value("surveys_in_one_spot") < 2) & ~value("sustained_mortality")
    for who in np.flatnonzero(gone & (value("return_kind") == "")).tolist():
        outage = " The next station was out." if value("next_station_out")[who] else ""
        yield (
            who,
            _VANISHED_DOUBT + bool(outage),
            f"It was never seen to stop, and {value('surveys_missed')[who]:.0f} surveys have missed it.{outage}",
        )


def _unseen_spawners(season: Season) -> _Doubts:
    """A tower or a carcass shows only that a fish got at least that far."""
    evidence, fates = season.case.workings.evidence, season.fates
    there = evidence.column("reach") == evidence.spread(fates["reach"].to_numpy(dtype=object))
    found_alive = evidence.runs.sum(there & evidence.is_fix & evidence.column("live")) > 0
    # Each survey that missed it after it was last heard alive is time in which it may have gone on.
    last_alive = evidence.runs.max(evidence.column("end"), evidence.column("live"))
    found_dead = evidence.runs.min(
        evidence.column("start"), evidence.is_fix & (evidence.column("start") > evidence.spread(last_alive))
    )
    flown = season.moment.surveys["start"].to_numpy()
    missed = np.searchsorted(flown, np.nan_to_num(found_dead, nan=np.inf)) - np.searchsorted(flown, last_alive)
    for who in fates.index[(fates["role"] == "spawner") & ~found_alive] if flown.size else []:
        doubt = _UNSEEN_DOUBT + np.clip(missed[who] - 1, 0, 2)
        yield who, doubt, f"No survey found it alive in {fates['reach'][who]}, so it may have spawned higher."
