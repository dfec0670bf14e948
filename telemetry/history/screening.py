"""Which observations to believe. Nothing is deleted: a rejected observation keeps its reason."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Mask
from telemetry.history.groups import Runs, at, changes
from telemetry.history.paths import Swims, best_paths
from telemetry.river import River
from telemetry.study.settings import Screening
from telemetry.study.times import HOUR_S

# This many decodes close together give half of the support that any number could.
_HALF_SURE_DECODES = 5
_WEAK_WEIGHT, _SECOND_PLACE_WEIGHT, _INSISTED_WEIGHT = 0.01, 1e-7, 1e6


def screen(observations: pd.DataFrame, river: River, screening: Screening) -> pd.DataFrame:
    """Adds `accepted` and its `reason`, `weak` (lone and faint), `uncorroborated`, `conflicting`.

    Releases, returns and `insisted` rows are believed whatever else was heard.
    """
    observations = observations.reset_index(drop=True)
    insisted = observations["insisted"].to_numpy()
    weak = ((observations["lone"] | observations["scattered"]) & observations["faint"]).to_numpy() & ~insisted
    reason = np.where(insisted, "", observations["reason"].to_numpy(dtype=object))
    usable = (reason == "") & (observations["kind"] != "return").to_numpy()

    tried = observations[usable].assign(weak=weak[usable]).reset_index(drop=True)
    search = _search(tried)
    rank = _rank_on_survey(tried, search)
    on_path = best_paths(tried, _weights(tried, rank), river, screening) | tried["insisted"].to_numpy()
    outshone = on_path & (rank > rank.where(on_path).groupby(search).transform("min")).to_numpy()
    uncorroborated = on_path & ~outshone & tried["weak"].to_numpy()
    uncorroborated &= ~_corroborated(tried, on_path & ~outshone, river, screening)
    accepted = on_path & ~outshone & ~uncorroborated

    why = np.full(len(tried), "", dtype=object)
    why[~on_path] = _too_fast(tried, accepted, np.flatnonzero(~on_path), river, screening)
    better = rank.where(accepted).groupby(search).transform("min")
    why[outshone | (~on_path & (rank > better))] = "heard better elsewhere on this survey"
    why[uncorroborated] = "lone, weak for this receiver, and nothing else supports it"
    why[uncorroborated & ~tried["lone"]] = "weak, and heard in several distant places on this survey, as noise is"
    reason[usable] = why
    doubted, conflicting = np.zeros((2, len(observations)), dtype=bool)
    doubted[usable], conflicting[usable] = uncorroborated, ~on_path & ~(rank > better)
    return observations.assign(
        accepted=reason == "", reason=reason, weak=weak, uncorroborated=doubted, conflicting=conflicting
    )


def _search(tried: pd.DataFrame) -> pd.Series:
    """One number for all of a fish's candidate fixes on a survey, and one for each other observation."""
    source, names = pd.factorize(tried["source"])
    return pd.Series(np.where(tried["kind"] == "fix", tried["who"] * len(names) + source, -1 - tried.index))


def _rank_on_survey(tried: pd.DataFrame, search: pd.Series) -> pd.Series:
    """0 for a survey's best candidate: a typed one, else the strongest that is not lone, else the latest."""
    keys = (
        -tried["time"],
        -tried["signal"].fillna(-np.inf),
        tried["lone"],
        ~tried["typed"],
        ~tried["insisted"],
    )
    in_order = search.iloc[np.lexsort((*keys, search))]
    return in_order.groupby(in_order).cumcount().sort_index()


def _weights(tried: pd.DataFrame, rank: pd.Series) -> Floats:
    """Support rises steeply over the first few decodes, and a dead tag's millions are no surer than dozens."""
    decodes = tried["densest"].clip(lower=1)
    support = (decodes**2 / (decodes**2 + _HALF_SURE_DECODES**2)).mask(tried["typed"], 1.0)
    # A noisy tower invents the same code again and again, which must not outvote one true passage.
    sparse = support[tried["noise_like"] & (decodes <= _HALF_SURE_DECODES) & ~tried["typed"]]
    repeat = sparse.groupby([tried["who"], tried["source"]]).rank(method="first", ascending=False)
    support = support.mask(tried["weak"], _WEAK_WEIGHT) / repeat.reindex(tried.index, fill_value=1) ** 2
    return np.select([tried["insisted"], rank > 0], [_INSISTED_WEIGHT, _SECOND_PLACE_WEIGHT / (1 + rank)], support)


def _corroborated(tried: pd.DataFrame, kept: Mask, river: River, screening: Screening) -> Mask:
    """Whether a row lies on the way between two sound observations, or beside another observation."""
    swims, fish, rows = Swims(tried, river), Runs(changes(tried["who"])), np.arange(len(tried))
    sound = kept & ~tried["weak"].to_numpy()
    before, after = fish.previous_row(sound), fish.next_row(sound)
    came_km, went_km = swims.km(before, rows), swims.km(rows, after)
    near_km = np.maximum(2 * tried["error_km"].to_numpy(), screening.station_range_km)
    is_fix, is_visit = (tried["kind"] == "fix").to_numpy(), (tried["kind"] == "visit").to_numpy()

    # Noise at a station is always in one place, so there only a sound visit close in time is support.
    same_station = [
        is_visit & at(is_visit, other, False) & (km == 0) for other, km in ((before, came_km), (after, went_km))
    ]
    supported = (came_km + went_km - swims.km(before, after) <= 2 * near_km) & ~same_station[0] & ~same_station[1]
    soon = screening.corroboration_hours * HOUR_S
    supported |= same_station[0] & (tried["start"].to_numpy() - at(tried["end"], before) <= soon)
    supported |= same_station[1] & (at(tried["start"], after) - tried["end"].to_numpy() <= soon)
    # Two observations may be of one place if their receivers' ranges overlap.
    range_km = tried["range_km"].to_numpy()
    for other in (fish.previous_row(kept & is_fix), fish.next_row(kept & is_fix), before):
        supported |= is_fix & (swims.km(other, rows) <= range_km + at(range_km, other))
    for other, km in ((before, came_km), (after, went_km)):
        supported |= at(is_fix, other, False) & (km <= range_km)
    return np.asarray(supported)


def _too_fast(tried: pd.DataFrame, accepted: Mask, rows: np.ndarray, river: River, screening: Screening) -> list[str]:
    swims, fish = Swims(tried, river), Runs(changes(tried["who"]))
    before, after = fish.previous_row(accepted)[rows], fish.next_row(accepted)[rows]
    cannot_arrive = ~swims.possible(before, rows, screening)
    cannot_leave = ~swims.possible(rows, after, screening)
    earlier, later = np.where(cannot_arrive, before, rows), np.where(cannot_arrive, rows, after)
    other = np.where(cannot_arrive, before, after)
    others = tried[["kind", "source"]].iloc[other]
    labels = (
        others["kind"].map({"release": "release", "visit": "station ", "fix": "survey "}).astype("str")
        + others["source"]
    )
    return [
        f"too fast: {km:,.0f} km {'from' if arriving else 'to'} {label} in {days * 24:,.1f} hours"
        if arriving or leaving
        else "does not fit with better-supported observations"
        for km, days, label, arriving, leaving in zip(
            swims.km(earlier, later),
            swims.days(earlier, later),
            labels.tolist(),
            cannot_arrive,
            cannot_leave,
            strict=True,
        )
    ]
