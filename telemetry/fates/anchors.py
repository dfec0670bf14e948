"""What a decision is about: an animal, a place and an observation, whatever they come to be called.

A decision is logged with anchors, which describe these things as they were. Each kind of anchor has one function that
makes it, and one that finds its thing in the study as it is now. Where there is doubt, nothing is found.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Mask
from telemetry.history.columns import AT_LARGE
from telemetry.history.deployments import has_tag
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.positions import straight_km
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import HOUR_S, day_names, from_seconds, to_seconds
from telemetry.study.folder import Clock

Anchor = dict[str, Any]
# A stream, an rkm, a latitude and a longitude.
Point = list[Any]

_MARKS = ("pit", "external_tag")
_POINTS_A_REACH = 5
_NUDGE_KM = 0.01
_SAME_SPOT_KM = 0.1
_SAME_OUTING_S = 12 * HOUR_S


def deployment_names(fish: pd.DataFrame, zone: str) -> pd.Series:
    """Each row's frequency in kHz, code and release day, such as "150100 12 2024-07-01"."""
    return (
        fish["frequency_khz"].astype("str") + " " + fish["code"].astype("str") + " " + day_names(fish["released"], zone)
    )


@dataclass(frozen=True)
class Animal:
    """The fish that a decision is about, as found in today's study.

    The `row` of a decision's fish. It is -1 if none is surely that animal, and then `suspects` may be.

    It is `unchanged` if it has the ID, the tag and the release day that it was known by.
    """

    row: int
    suspects: tuple[int, ...] = ()
    unchanged: bool = False


class Animals:
    """The fish of a study, as decisions know them. Rows are those of `Fieldwork.fish`."""

    def __init__(self, fieldwork: Fieldwork) -> None:
        fish, tags, zone = fieldwork.fish, fieldwork.deployments, fieldwork.settings.timezone
        self._rows = {name: row for row, name in enumerate(fish["fish"].tolist())}
        traits = fish[[*_MARKS, "sex"]].assign(
            released=from_seconds(fish["released"], zone).strftime("%Y-%m-%d %H:%M").fillna(""),
            length=fish["length"].astype("str").fillna(""),
        )
        self._traits: list[Anchor] = traits.to_dict("records")
        self._deployments: dict[int, list[str]] = defaultdict(list)
        self._by_tag: dict[str, set[int]] = defaultdict(set)
        self._by_day: dict[str, set[int]] = defaultdict(set)
        names = deployment_names(tags, zone)
        self._tagless = {_tag_and_day(name)[0] for name in names[~has_tag(tags)]}
        for row, name in zip(tags["fish_row"].tolist(), names.tolist(), strict=True):
            tag, day = _tag_and_day(name)
            self._deployments[row].append(name)
            self._by_tag[tag].add(row)
            self._by_day[day].add(row)

    def anchor(self, row: int, deployment: str) -> Anchor:
        """Describe a fish by its traits, and by the deployments of those that share its tag or its day."""
        tag, day = _tag_and_day(deployment)
        alike = (self._by_day[day] | (set() if tag in self._tagless else self._by_tag[tag])) - {row}
        others = sorted({name for other in alike for name in self._deployments[other]})
        return {name: value for name, value in self._traits[row].items() if value} | {"not": "; ".join(others)}

    def find(self, decision: Any) -> Animal:
        """Find a decision's fish, by what it was known as and by whatever it has been corrected to since."""
        first = {"fish": decision.fish, "deployment": decision.deployment, "animal": decision.anchors.get("animal", {})}
        found = [
            self._find(each["fish"], each["deployment"], decision.as_of, each["animal"])
            for each in (first, *decision.aliases)
        ]
        sure = {each for each in found if each.unchanged} or {each for each in found if each.row >= 0}
        if len(sure) == 1:
            return sure.pop()
        return Animal(-1, tuple(sorted({row for each in found for row in (each.row, *each.suspects)} - {-1})))

    def _find(self, name: str, deployment: str, as_of: str, anchor: Anchor) -> Animal:
        """An animal is known by its ID, its tag and its release day. Any two will do, unless the sheet says more."""
        (tag, day), named = _tag_and_day(deployment), self._rows.get(name, -1)
        others = set(filter(None, anchor.get("not", "").split("; ")))
        holders = [row for row in self._by_tag[tag] if deployment in self._deployments[row]]
        if named in holders:
            return Animal(named, unchanged=True)
        # A tag that two fish had on one day, or none at all, tells no fish from another.
        if len(holders) == 1 and deployment not in others and not (tag in self._tagless and named >= 0):
            # If the rest of its row says that another fish is the animal, it was the tags that were corrected.
            rivals = [named] if self._likeness(named, anchor) > self._likeness(holders[0], anchor) else []
            if anchor.get("pit", self._traits[holders[0]]["pit"]) != self._traits[holders[0]]["pit"]:
                rivals += [row for row, traits in enumerate(self._traits) if traits["pit"] == anchor["pit"]]
            return Animal(-1, (*rivals, holders[0])) if rivals else Animal(holders[0])

        def could_be(row: int) -> bool:
            days = [_tag_and_day(each)[1] for each in self._deployments[row]]
            return row >= 0 and min(days) <= as_of and not others.intersection(self._deployments[row])

        if named >= 0 and tag in self._tagless and named in self._by_tag[tag]:
            return Animal(named)
        carriers = [] if tag in self._tagless else [row for row in self._by_tag[tag] if could_be(row)]
        if named in carriers:
            return Animal(named)
        same_release = anchor.get("released") in (None, self._traits[named]["released"]) if named >= 0 else False
        if not carriers and named in self._by_day[day] and same_release and could_be(named):
            return Animal(named)
        marked = [row for row in {named, *carriers} if self._has_marks(row, anchor) and could_be(row)]
        if len(marked) == 1 and set(carriers) <= set(marked):
            return Animal(marked[0])
        return Animal(-1, tuple(sorted({named, *carriers} - {-1})))

    def _likeness(self, row: int, anchor: Anchor) -> int:
        """How many of the anchor's traits a fish has."""
        return sum(anchor.get(name) == value for name, value in self._traits[row].items()) if row >= 0 else 0

    def _has_marks(self, row: int, anchor: Anchor) -> bool:
        return row >= 0 and any(anchor.get(name) == self._traits[row][name] for name in _MARKS)


def _tag_and_day(deployment: str) -> tuple[str, str]:
    tag, _, day = deployment.rpartition(" ")
    return tag, day


def reach_points(fieldwork: Fieldwork, reach: str, channel: int = -1, rkm: float = np.nan) -> list[Point]:
    """Points that describe a reach: the fish's own place in it, or else some spread along it."""
    if not reach:
        return []
    if channel >= 0:
        # A place on a boundary or at a confluence is moved a little, into the reach that it counts for.
        own = _points(fieldwork, np.full(3, channel), rkm + np.array([0, -_NUDGE_KM, _NUDGE_KM]))
        drawn = _by_coordinates(fieldwork, own)
        inside = (_by_rkm(fieldwork, own) == reach) & ((drawn == reach) | pd.isna(drawn))
        if inside.any():
            return [own[inside.argmax()]]
    spans = fieldwork.reaches.spans.query("listed and reach == @reach")
    if spans.empty:
        return []
    ends = (spans["to_rkm"] - spans["from_rkm"]).cumsum().to_numpy()
    along = (np.arange(_POINTS_A_REACH) + 0.5) / _POINTS_A_REACH * ends[-1]
    span = np.searchsorted(ends, along)
    return _points(
        fieldwork, spans["channel"].to_numpy()[span], spans["to_rkm"].to_numpy()[span] - (ends[span] - along)
    )


def find_reaches(fieldwork: Fieldwork, names: Sequence[str], anchors: Sequence[list[Point]]) -> list[str | None]:
    """The present name of each reach, or None if no one reach has taken its place."""
    points = [point for anchor in anchors for point in anchor]
    then = np.repeat(np.array(names, dtype=object), [len(anchor) for anchor in anchors])
    now = _by_rkm(fieldwork, points)
    # Coordinates outlast a renamed stream and river kilometres that were measured again.
    if len(changed := np.flatnonzero(now != then)):
        drawn = _by_coordinates(fieldwork, [points[number] for number in changed])
        now[changed] = np.where(pd.isna(drawn), now[changed], drawn)
    listed, found, start = fieldwork.reaches.table.index.tolist(), [], 0
    for name, anchor in zip(names, anchors, strict=True):
        votes, start = Counter(filter(None, now[start : start + len(anchor)])), start + len(anchor)
        spelled = listed_name(name, listed) if name else ""
        reach, count = votes.most_common(1)[0] if votes else (spelled, len(anchor))
        is_sure = count > len(anchor) / 2 if reach == spelled and anchor else count >= len(anchor) * 0.8
        found.append(reach if is_sure and (reach in listed or not name) else None)
    return found


def _points(fieldwork: Fieldwork, channel: np.ndarray, rkm: Floats) -> list[Point]:
    latitude, longitude = fieldwork.river.coordinates(channel, rkm)
    rows = zip(fieldwork.river.channels["stream"].to_numpy()[channel], rkm, latitude, longitude, strict=True)
    return [[stream, _rounded(km, 4), _rounded(north, 6), _rounded(east, 6)] for stream, km, north, east in rows]


def _rounded(value: float, digits: int) -> float | None:
    return None if np.isnan(value) else round(float(value), digits)


def _frame(points: Sequence[Point]) -> pd.DataFrame:
    types = {"stream": "str", "rkm": "float64", "latitude": "float64", "longitude": "float64"}
    return pd.DataFrame(points, columns=list(types)).astype(types)


def _by_rkm(fieldwork: Fieldwork, points: Sequence[Point]) -> np.ndarray:
    if not points:
        return np.zeros(0, dtype=object)
    placed = fieldwork.river.position(_frame(points))
    return fieldwork.reaches.at(placed["channel"], placed["rkm"])


def _by_coordinates(fieldwork: Fieldwork, points: Sequence[Point]) -> np.ndarray:
    """The reach at each point, or None if the point is not on a river that is drawn."""
    if not fieldwork.river.has_coordinates:
        return np.full(len(points), None)
    rows = _frame(points)
    placed = fieldwork.river.locate(rows["latitude"], rows["longitude"])
    on_river = placed["offset_m"] <= fieldwork.settings.river.max_offset_m
    return np.where(on_river, fieldwork.reaches.at(placed["channel"], placed["rkm"]), np.full(len(points), None))


def observation_anchor(own: pd.DataFrame, row: int, parts: Sequence[int], clocks: Mapping[str, Clock]) -> Anchor:
    """Describe an observation. `own` are its fish's screened rows, `parts` its own, and `row` the chief of those."""
    one, stamps = own.loc[row], own["start"] + _stamp_offsets(own, clocks)
    apart = (own["kind"] == "visit") & (own["source"] == one["source"]) & own["accepted"] & ~own.index.isin(parts)
    before, after = (stamps[apart & side] for side in (own.index < row, own.index > row))
    return {
        "file": one["file"],
        "line": int(one["line"]),
        "stamp": float(stamps[parts].min()),
        "stream": one["stream"],
        "latitude": _rounded(one["latitude"], 6),
        "longitude": _rounded(one["longitude"], 6),
        "typed": bool(one["typed"]),
        "weak": bool(one["weak"]),
        "decodes": int(own["decodes"][parts].sum()),
        "in_file": int((own["file"] == one["file"]).sum()),
        "apart": [*before.tail(1).tolist(), *after.head(1).tolist()],
    }


def find_observation(own: pd.DataFrame, ruling: Any, fieldwork: Fieldwork, clocks: Mapping[str, Clock]) -> pd.DataFrame:
    """Those of a fish's observations that a ruling is about. Screening may have parted one visit into several."""
    anchor = ruling.anchors.get("observation", {})
    rows = own[(own["kind"] == ruling.kind) & (own["stage"] == AT_LARGE)]
    rows = rows[rows["typed"] == anchor["typed"]] if anchor and ruling.kind == "fix" else rows
    offsets = _stamp_offsets(rows, clocks)
    rows = rows.assign(first=rows["start"] + offsets, last=rows["end"] + offsets, km=_km_from(rows, ruling.rkm, anchor))
    stamp = anchor.get("stamp") or _wall_clock(np.array([ruling.start]), fieldwork.settings.timezone)[0]
    as_stamped = (rows["first"] <= stamp + ruling.until - ruling.start) & (rows["last"] >= stamp)
    as_timed = (rows["start"] <= ruling.until) & (rows["end"] >= ruling.start)
    in_its_file, named = rows["file"] == anchor.get("file"), rows["source"] == ruling.source
    if anchor:
        # Another file may repeat its records under another clock.
        times = [as_stamped & in_its_file, as_stamped, as_timed & ~in_its_file]
    else:
        # It is not known whether the clock had been corrected already.
        times = [as_stamped & (rows["first"] == stamp).any(), as_timed, as_stamped]
    if ruling.kind == "visit":
        sites = fieldwork.sites[fieldwork.sites["station"] == ruling.source]
        near = rows["km"] <= fieldwork.settings.screening.station_range_km
        renamed = near & ~(_km_from(sites, ruling.rkm, anchor) <= _SAME_SPOT_KM).any()
        found = _first(rows, [time & station for time in times for station in (named & near, renamed, named)])
        return found[found["source"].isin(found.sort_values("km")["source"].head(1))]
    is_typed_there = rows["typed"] & (rows["km"] <= _SAME_SPOT_KM)
    near = is_typed_there | (~rows["typed"] & (rows["km"] <= rows["range_km"]))
    choices = [time & named & (near | ~rows["typed"] | (not anchor)) for time in times] + [t & near for t in times]
    # New records can move a fix's peak a little, and a typed row can have its date corrected.
    choices.append(near & named & ~rows["typed"] & ((rows["first"] - stamp).abs() <= _SAME_OUTING_S))
    none_deleted = (own["file"] == anchor.get("file")).sum() == anchor.get("in_file")
    choices.append(is_typed_there & in_its_file & (rows["line"] == anchor.get("line")) & none_deleted)
    return _first(rows, choices).sort_values("km", kind="stable").head(1)


def has_outgrown(found: pd.DataFrame, anchor: Anchor, min_support: float) -> bool:
    """Whether a visit is now part of one that its reviewer did not see: a stray in a true stay, or two stays joined."""
    if not anchor or found.empty or found["kind"].iloc[0] != "visit":
        return False
    is_sound = (found["support"] >= min_support).any() and found["decodes"].sum() > 2 * anchor["decodes"]
    joined = any(((found["first"] <= stamp) & (stamp <= found["last"])).any() for stamp in anchor["apart"])
    return bool(anchor["weak"] and is_sound) or joined


def _first(rows: pd.DataFrame, choices: list[Mask]) -> pd.DataFrame:
    return next((rows[choice] for choice in choices if choice.any()), rows[:0])


def _km_from(rows: pd.DataFrame, rkm: float, anchor: Anchor) -> Floats:
    """By river or in a straight line, whichever is less, since either may have been corrected."""
    by_rkm = (rows["rkm"] - rkm).abs().where(rows["stream"] == anchor.get("stream", rows["stream"]))
    north, east = (np.nan if anchor.get(name) is None else anchor[name] for name in ("latitude", "longitude"))
    return np.asarray(np.fmin(by_rkm, straight_km(rows["latitude"], rows["longitude"], north, east)))


def _stamp_offsets(rows: pd.DataFrame, clocks: Mapping[str, Clock]) -> Floats:
    """The seconds to add to each observation's true times to get those that its file gives."""
    offsets, times = np.zeros(len(rows)), rows["time"].to_numpy()
    for file, own in rows.groupby("file").indices.items():
        if clock := clocks.get(file):
            wall = _wall_clock(times[own], clock.zone)
            offsets[own] = wall - clock.shifts(wall - clock.shift_s) - times[own]
    return offsets


def _wall_clock(seconds: Floats, zone: str) -> Floats:
    return to_seconds(pd.Series(from_seconds(seconds, zone).tz_localize(None)))
