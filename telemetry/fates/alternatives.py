"""What else a fish's fate or reach could be, were a doubtful observation taken the other way."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.fates.engine import Case
from telemetry.history.groups import at, group_numbers
from telemetry.history.noise import SURE_SUPPORT, UNLIKELY_SUPPORT

BELIEVED, DROPPED, OVERHEARD, INSISTED = "believed", "dropped", "overheard", "insisted"

_ROWS_AT_ONCE = 200_000
_COLUMNS = {"who": "int64", "row": "int64", "trial": "str", "fate": "str", "reach": "str"}


def alternatives(case: Case) -> pd.DataFrame:
    """A row for each trial that gives a fish another `fate` or `reach`.

    A trial takes a fish's doubtful observations from one station or survey. They are `BELIEVED` though they could be
    noise, `DROPPED` though they passed screening, dropped as `OVERHEARD` from another stream, or `INSISTED` on though
    others outweighed them. `row` is the best supported of them in `case.screened`.
    """
    rows = case.screened
    free, support = ~rows["insisted"], rows["support"]
    # A fixed rule takes no account of support: whatever it rejects may be the fish, and whatever it passes is.
    by_support = case.work.settings.screening.min_decodes is None
    tried = {
        BELIEVED: rows["doubted"] & ((support >= UNLIKELY_SUPPORT) | (not by_support)),
        DROPPED: rows["accepted"] & free & (support < SURE_SUPPORT) & by_support,
        OVERHEARD: rows["accepted"] & free & rows["from_afar"] & _by_a_confluence(case),
        INSISTED: rows["conflicting"],
    }
    changes: dict[str, Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]] = {
        BELIEVED: lambda own, these: own.assign(credited=these),
        DROPPED: lambda own, these: own[~these],
        OVERHEARD: lambda own, these: own[~these],
        INSISTED: lambda own, these: own.assign(insisted=own["insisted"] | these),
    }
    found = [
        part.assign(trial=name) for name, among in tried.items() for part in _tried(case, rows[among], changes[name])
    ]
    return pd.concat([pd.DataFrame(columns=list(_COLUMNS)), *found], ignore_index=True).astype(_COLUMNS)


def changed_by(trial: Case, case: Case, who: Integers) -> pd.DataFrame:
    """The `who`, `fate` and `reach` of the trial's fish, where those differ from the fish `who` of the case."""
    return trial.verdicts[["fate", "reach"]].assign(who=who)[trial.differs_from(case, who)]


def _by_a_confluence(case: Case) -> Mask:
    """Observations in a tributary, near enough to its mouth for a station there to hear fish that pass it by."""
    river, channel = case.work.river, case.screened["channel"].to_numpy()
    into_km = case.screened["rkm"] - at(river.channels["mouth_rkm"], channel, -1)
    return np.asarray(river.is_tributary(channel) & (into_km <= case.rulebook.parameters["tributary_mouth_km"]))


def _tried(
    case: Case, doubtful: pd.DataFrame, change: Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    doubtful = doubtful.sort_values("support", ascending=False, kind="stable")
    trial_of = np.full(len(case.screened), -1)
    trial_of[doubtful.index] = group_numbers(doubtful["who"], pd.factorize(doubtful["source"])[0])
    best = doubtful.index[~pd.Index(trial_of[doubtful.index]).duplicated()].to_numpy()
    everyone = case.screened["who"].to_numpy()
    batch = np.cumsum(np.bincount(everyone)[everyone[best]]) // _ROWS_AT_ONCE
    for number in np.unique(batch):
        row = best[batch == number]
        trial = case.only(everyone[row])
        own = trial.observations
        these = trial_of[own["origin"]] == trial_of[row][own["who"]]
        trial = replace(trial, observations=change(own, these).reset_index(drop=True))
        changed = changed_by(trial, case, everyone[row])
        yield changed.assign(row=row[changed.index])
