"""Which observations to believe. Nothing is deleted: a rejected observation keeps its reason.

`screen` applies the rules in turn, each to what the earlier ones left. Only sound observations make a fish's path. Each
rule gives the reasons for the rows that it rejects, on their index. What could be noise is looked at last, and believed
only where that path puts the fish.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import AFTER_END
from telemetry.history.fixes import PLACES_PER_SURVEY, search_numbers
from telemetry.history.groups import Runs, changes, group_time_key, spans
from telemetry.history.noise import SURE_SUPPORT
from telemetry.history.paths import Swims, best_paths, corroborate
from telemetry.history.positions import straight_km
from telemetry.history.support import FAR_LOUDER, POSSIBLE_NOISE, decodes_in_window, in_words, is_weak
from telemetry.parsing.times import HOUR_S
from telemetry.river import River
from telemetry.study.settings import Screening

ABOARD = "heard evenly all along the survey, so the tag was aboard"
ELSEWHERE_ON_SURVEY = "heard better elsewhere on this survey"

_NONE = pd.Series([], pd.Index([], dtype="int64"), dtype="str")
# Leads in loudness, which runs from 0 to 1.
_LOUDER, _EVEN = 0.1, 0.15
_MORE_DECODES = 3
_COMPARED = ("source", "start", "end", "time", "latitude", "longitude", "loudness", "decodes", "typed")
_AT_ONCE_S = 900
_OVERLAP_RANGES = 5
_ABOARD_PLACES, _ABOARD_RANGES, _LONGEST_FLIGHT_S = 3, 4, 14 * HOUR_S
# This many decodes close together give half of the weight that any number could.
_HALF_SURE_DECODES = 5
_SECOND_PLACE_WEIGHT, _INSISTED_WEIGHT = 1e-7, 1e6


def screen(observations: pd.DataFrame, river: River, screening: Screening) -> pd.DataFrame:
    """The observations with the columns of `columns.SCREENED`, and the `reason` for each that is rejected.

    Releases, returns and `insisted` rows are believed whatever else was heard. No fish's result depends on another's.
    """
    rows = observations.reset_index(drop=True)
    insisted = rows["insisted"].to_numpy()
    reason = np.where(insisted, "", rows["reason"].to_numpy(dtype=object))
    weak = is_weak(rows, screening) & ~insisted & ~rows["credited"].to_numpy()
    is_return = (rows["kind"] == "return").to_numpy()
    places_the_tag = is_return & rows["date_known"].to_numpy()

    def left() -> Mask:
        return np.asarray((reason == "") & ~weak & ~is_return)

    def reject(why: pd.Series) -> Mask:
        why = why[~insisted[why.index]]
        reason[why.index] = why.to_numpy(dtype=object)
        return np.isin(rows.index, why.index)

    reject(_aboard(rows, left(), (reason == "") & weak, screening))
    reject(_heard_better_at_once(rows[left()], river, screening))
    overheard = reject(_overheard(rows[left() | places_the_tag], river, screening))
    conflicting = reject(_out_of_the_river(rows, left(), river, screening))
    off_path = _off_the_best_path(rows[left()], _moved_by(rows, river, screening)[left()], river, screening)
    conflicting |= reject(off_path) & (reason != ELSEWHERE_ON_SURVEY)

    open_to_doubt = (reason == "") & weak
    believed, support = np.zeros(len(rows), dtype=bool), rows["support"].to_numpy()
    if screening.min_decodes is None and open_to_doubt.any():
        believed, support = corroborate(rows, left() | places_the_tag, open_to_doubt, river, screening)
    search = search_numbers(rows)
    outshone = open_to_doubt & ~believed & np.isin(search, search[left() | believed])
    reject(pd.Series(ELSEWHERE_ON_SURVEY, rows.index[outshone]))
    doubted = reject(_possible_noise(rows[open_to_doubt & ~believed & ~outshone], screening))
    return rows.assign(
        accepted=reason == "",
        reason=reason,
        support=support,
        weak=weak,
        doubted=doubted | overheard,
        conflicting=conflicting,
    )


def _aboard(rows: pd.DataFrame, sound: Mask, weak: Mask, screening: Screening) -> pd.Series:
    """A tag that a survey heard well and evenly in several places, farther apart than any tag carries, was aboard."""
    search = pd.Series(search_numbers(rows))
    heard = rows[sound & (rows["kind"] == "fix") & ~rows["typed"] & rows["train"]]
    heard = heard[~(heard["loudness"].groupby(search).transform("max") - heard["loudness"] > _EVEN)]
    places = heard[["latitude", "longitude", "time"]].groupby(search)
    low, high = places.min(), places.max()
    across_km = straight_km(low["latitude"], low["longitude"], high["latitude"], high["longitude"])
    # A flight may wind about in a small basin, and then it is the number of places that tells.
    carried = (places.size() >= _ABOARD_PLACES) & (across_km > _ABOARD_RANGES * screening.survey_range_km)
    carried |= places.size() >= PLACES_PER_SURVEY
    carried = low.index[carried & (high["time"] - low["time"] <= _LONGEST_FLIGHT_S)]
    return pd.Series(ABOARD, rows.index[search.isin(carried) & (sound | weak) & ~rows["typed"]])


def _heard_better_at_once(rows: pd.DataFrame, river: River, screening: Screening) -> pd.Series:
    """Where two stations near each other hear a fish at once, it is at the one that heard it better."""
    visits = rows[rows["kind"] == "visit"]
    one, other = _simultaneous(visits)
    if not len(one):
        return _NONE
    a, b = ({name: visits[name].to_numpy()[pick] for name in _COMPARED} for pick in (one, other))
    apart_km = np.fmin(
        Swims(visits, river).km(one, other), straight_km(a["latitude"], a["longitude"], b["latitude"], b["longitude"])
    )
    at_its_peak = (b["start"] - _AT_ONCE_S <= a["time"]) & (a["time"] <= b["end"] + _AT_ONCE_S)
    throughout = (b["start"] <= a["start"]) & (a["end"] <= b["end"])
    lead = b["loudness"] - a["loudness"]
    more = (b["decodes"] >= _MORE_DECODES * a["decodes"]) & ~(lead < _LOUDER)
    mostly = 2 * (np.minimum(a["end"], b["end"]) + _AT_ONCE_S - np.maximum(a["start"], b["start"])) >= (
        a["end"] - a["start"]
    )
    better = (throughout & more) | (at_its_peak & mostly & (lead >= FAR_LOUDER))
    better &= (apart_km <= _OVERLAP_RANGES * screening.station_range_km) & ~a["typed"] & ~b["typed"]
    why = pd.Series(b["source"][better], visits.index[one[better]], dtype="str")
    return "heard better at station " + why[~why.index.duplicated()] + " at the same time"


def _overheard(rows: pd.DataFrame, river: River, screening: Screening) -> pd.Series:
    """A station near a confluence faintly hears fish that go by on the other stream, and are next observed there."""
    faint = (rows["from_afar"] & ~rows["credited"]).to_numpy()
    if not faint.any():
        return _NONE
    swims, fish, own = Swims(rows, river), Runs(changes(rows["fish_row"])), np.flatnonzero(faint)
    channel = river.main_channel(rows["channel"])
    close = ~faint & (channel >= 0)
    before, after = fish.previous_row(close)[own], fish.next_row(close)[own]
    down_km, up_km = swims.route(own, after)
    detour_km = (swims.km(before, own) + down_km + up_km - swims.km(before, after)) / 2
    on_another_stream = (channel[own] != channel[after]) & ((channel[own] != channel[before]) | (up_km > 0))
    # A station at the very confluence is there to hear both streams.
    aside = (detour_km > screening.station_range_km / 2) & (detour_km <= _OVERLAP_RANGES * screening.station_range_km)
    return pd.Series("heard only faintly, while going by on another stream", rows.index[own[aside & on_another_stream]])


def _simultaneous(visits: pd.DataFrame) -> tuple[Integers, Integers]:
    """Every pair of one fish's visits to two stations that overlap in time, both ways round."""
    begins = group_time_key(visits["fish_row"], visits["start"])
    order = np.argsort(begins, kind="stable")
    ends = (begins + (visits["end"] - visits["start"]).to_numpy())[order] + _AT_ONCE_S
    following = np.arange(len(order)) + 1
    earlier, later = spans(following, np.searchsorted(begins[order], ends, "right") - following)
    station = pd.factorize(visits["source"])[0][order]
    earlier, later = (order[rows[station[earlier] != station[later]]] for rows in (earlier, later))
    return np.append(earlier, later), np.append(later, earlier)


def _with_returns(rows: pd.DataFrame, among: Mask, returns: Mask) -> tuple[Integers, Integers]:
    """Every pair of one of these rows and one of these returns of its fish."""
    fish_row, reports, own = rows["fish_row"].to_numpy(), np.flatnonzero(returns), np.flatnonzero(among)
    first, last = (np.searchsorted(fish_row[reports], fish_row[own], side) for side in ("left", "right"))
    one, other = spans(first, last - first)
    return own[one], reports[other]


def _out_of_the_river(rows: pd.DataFrame, among: Mask, river: River, screening: Screening) -> pd.Series:
    """A return places the tag. On its day, what does not fit that place is the tag on its way to the office."""
    taken = (rows["kind"] == "return") & (rows["source"] != "released") & rows["date_known"] & (rows["channel"] >= 0)
    heard, taken_at = _with_returns(rows, among & (rows["kind"] != "release").to_numpy(), taken.to_numpy())
    if not len(heard):
        return _NONE
    swims, start, end = Swims(rows, river), rows["start"].to_numpy(), rows["end"].to_numpy()
    km = swims.km(heard, taken_at)
    left_s = start[taken_at] + rows["slack_s"].to_numpy()[taken_at] - end[heard] + rows["slack_s"].to_numpy()[heard]
    unreachable = swims.days_needed(heard, taken_at, screening) * 24 * HOUR_S > np.maximum(left_s, 0)
    # Nor was it in the river if the same station went on hearing it, away from there, after it had been taken.
    after = rows[(rows["stage"] == AFTER_END) & (rows["kind"] == "visit") & rows["train"]]
    resumed = after.groupby(["fish_row", "source"])["start"].min()
    resumed = resumed.reindex(pd.MultiIndex.from_frame(rows[["fish_row", "source"]].iloc[heard])).to_numpy()
    stays = (resumed - end[heard] <= screening.visit_gap_hours * HOUR_S) & (km > 2 * screening.station_range_km)
    # What is found lying did not first make a trip elsewhere that day.
    earlier = among & (rows["channel"] >= 0).to_numpy() & ~np.isin(rows.index, heard[start[heard] >= start[taken_at]])
    before = Runs(changes(rows["fish_row"])).previous_row(earlier)[heard]
    detour_km = (swims.km(before, heard) + km - swims.km(before, taken_at)) / 2
    lay = rows["source"].isin(["carcass", "found_tag"]).to_numpy()[taken_at]
    aside = lay & (detour_km > 2 * rows["range_km"].to_numpy()[heard])
    wrong = (start[heard] >= start[taken_at]) & (unreachable | stays | aside)
    why = pd.Series([f"{far:,.0f} km from where its tag was returned that day" for far in km[wrong]], heard[wrong])
    return why[~why.index.duplicated()]


def _moved_by(rows: pd.DataFrame, river: River, screening: Screening) -> Floats:
    """For each row, the latest time at which its fish was released again somewhere from which it could get there.

    The speed test starts afresh there, since the fish may have been carried.
    """
    let_go = ((rows["kind"] == "return") & (rows["source"] == "released")).to_numpy()
    heard, freed = _with_returns(rows, (rows["kind"] != "return").to_numpy(), let_go)
    start, end, slack_s = (rows[name].to_numpy() for name in ("start", "end", "slack_s"))
    since_s = start[heard] + slack_s[heard] - start[freed]
    fits = (end[heard] >= start[freed]) & (rows["channel"].to_numpy()[freed] >= 0)
    fits &= Swims(rows, river).days_needed(freed, heard, screening) * 24 * HOUR_S <= np.maximum(since_s, 0)
    moved_by = np.full(len(rows), -np.inf)
    np.maximum.at(moved_by, heard[fits], (start + slack_s)[freed[fits]])
    return moved_by


def _off_the_best_path(rows: pd.DataFrame, moved_by: Floats, river: River, screening: Screening) -> pd.Series:
    """Of all the sequences that a fish could have swum, the best supported is kept, with one fix for each survey."""
    search = search_numbers(rows)
    rank = _rank_on_survey(rows, search)
    on_path = best_paths(rows, _weights(rows, rank), moved_by, river, screening) | rows["insisted"].to_numpy()
    best = pd.Series(rank).where(on_path).groupby(search).transform("min").to_numpy()
    outshone = rank > best
    too_fast = np.flatnonzero(~on_path & ~outshone)
    why = pd.Series(ELSEWHERE_ON_SURVEY, rows.index[outshone], dtype=object)
    fast = _too_fast(rows, on_path & ~outshone, too_fast, river, screening)
    return pd.concat([why, pd.Series(fast, rows.index[too_fast], dtype=object)])


def _rank_on_survey(rows: pd.DataFrame, search: Integers) -> Integers:
    """0 for a survey's best candidate: a typed one, else the strongest. One in doubt yields to one far surer."""
    support = rows["support"]
    outweighed = (support < SURE_SUPPORT) & (support.groupby(search).transform("max") - support >= SURE_SUPPORT)
    keys = (
        -rows["time"],
        -rows["signal"].fillna(-np.inf),
        outweighed,
        rows["channel"] < 0,
        ~rows["typed"],
        ~rows["insisted"],
    )
    order = np.lexsort((*keys, search))
    runs, rank = Runs(changes(search[order])), np.zeros(len(order), np.int64)
    rank[order] = np.arange(len(order)) - runs.first[runs.of_row]
    return rank


def _weights(rows: pd.DataFrame, rank: Integers) -> Floats:
    """Each row's weight on a path. It rises steeply over the first few decodes; millions are no surer than dozens."""
    decodes = rows["densest"].clip(lower=1)
    weight = (decodes**2 / (decodes**2 + _HALF_SURE_DECODES**2)).mask(rows["typed"], 1.0)
    return np.select([rows["insisted"], rank > 0], [_INSISTED_WEIGHT, _SECOND_PLACE_WEIGHT / (1 + rank)], weight)


def _too_fast(rows: pd.DataFrame, kept: Mask, rejected: Integers, river: River, screening: Screening) -> list[str]:
    swims, fish = Swims(rows, river), Runs(changes(rows["fish_row"]))
    before, after = fish.previous_row(kept)[rejected], fish.next_row(kept)[rejected]
    cannot_arrive = ~swims.possible(before, rejected, screening)
    cannot_leave = ~swims.possible(rejected, after, screening)
    earlier, later = np.where(cannot_arrive, before, rejected), np.where(cannot_arrive, rejected, after)
    others = rows[["kind", "source"]].iloc[np.where(cannot_arrive, before, after)]
    kinds = others["kind"].map({"release": "release", "visit": "station ", "fix": "survey "}).astype("str")
    return [
        f"too fast: {km:,.0f} km {'from' if arriving else 'to'} {label} in {days * 24:,.1f} hours"
        if arriving or leaving
        else "does not fit with better-supported observations"
        for km, days, label, arriving, leaving in zip(
            swims.km(earlier, later),
            swims.days(earlier, later),
            (kinds + others["source"]).tolist(),
            cannot_arrive,
            cannot_leave,
            strict=True,
        )
    ]


def _possible_noise(rows: pd.DataFrame, screening: Screening) -> pd.Series:
    if screening.min_decodes is None:
        return POSSIBLE_NOISE + in_words(rows)
    within = "" if screening.within_minutes is None else f" within {screening.within_minutes:g} minutes"
    most = pd.Series(decodes_in_window(rows, screening), rows.index).astype("int64").astype("str")
    return f"the fixed rule needs {screening.min_decodes} decodes{within}, and it has " + most
