"""All that a fish's figure shows, as plain values. Equal tracks give equal pictures."""

from collections import defaultdict
from dataclasses import dataclass
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from telemetry.arrays import Floats
from telemetry.fates.season import Season
from telemetry.outputs.figures.paper import axis_days, label
from telemetry.parsing.times import DAY_S

_LEAST_DAYS, _LEAST_KM = 4.0, 10.0
# A rejected record from a clock that was years out must not squash the rest.
_NEAR_DAYS = 30.0
_MARGIN = 0.05
_HALF_DAY = 13 / 24  # even when the clocks change

_Span = tuple[float, float]


class PlottedObservation(NamedTuple):
    """One observation. Its rkm is NaN if it has no place on the river."""

    kind: str
    first: float
    last: float
    rkm: float
    stream: str
    accepted: bool
    mortality: bool


class PlottedStation(NamedTuple):
    """A station on a fish's figure, between its `first` and `last` days.

    One that is not `on_the_way` heard the fish, in a rejected observation, on a stream that it did not swim.
    """

    name: str
    stream: str
    on_the_way: bool
    rkm: float
    first: float
    last: float
    outages: list[_Span]


@dataclass(frozen=True)
class PlottedTrack:
    """All that one fish's figure shows.

    Days count from 1970 on the study's clock. `days` and `rkms` are the limits of the plot.

    `course` is the stream, day and rkm of each point of the fish's way, and the stream is that by which it came there.
    """

    title: str
    reason: str
    days: _Span
    rkms: _Span
    seen: list[PlottedObservation]
    course: list[tuple[str, float, float]]
    stations: list[PlottedStation]
    mouths: list[tuple[str, float]]
    fate: _Span


def tracks(season: Season, whos: list[int]) -> list[PlottedTrack]:
    """The track of each fish, given by its row in the season's fates."""
    river, observations = _RiverIndex(season), _observations(season, whos)
    fates = season.fates.iloc[whos]
    fates = fates.assign(day=axis_days(fates["fate_time"]))
    return [
        _track(fate, observations[fish_row], river) for fish_row, fate in zip(whos, fates.itertuples(), strict=True)
    ]


def axis_days_at(season: Season, seconds: object) -> Floats:
    """Seconds since 1970 as days on the study's clock. Infinite times stay so."""
    seconds = np.asarray(seconds, dtype=float)
    known = np.isfinite(seconds)
    return np.where(known, axis_days(season.times(np.where(known, seconds, 0))), seconds)


def _station_names(season: Season) -> dict[str, str]:
    """The label of each station. One that has a name besides its number goes by both."""
    sites = season.sites.fillna({"name": ""})
    return {
        station: (name or station) if not name or station.casefold() in name.casefold() else f"{name} ({station})"
        for station, name in sites.groupby("station", sort=False)["name"].max().items()
    }


def gate_names(season: Season) -> dict[str, str]:
    """The label of each gate, as in `_station_names`.

    A moved station's site leaves out its stream, or the rkm would be cut off.
    """
    names, sites = _station_names(season), season.fieldwork.gates.drop_duplicates("gate")
    moved = (sites["gate"] == sites["site"]) & (sites["site"] != sites["station"])
    short = sites["gate"].mask(moved, sites["station"] + sites["rkm"].map(", rkm {:,.1f}".format).astype("str"))
    return {gate: names.get(gate, name) for gate, name in zip(sites["gate"], short, strict=True)}


def _observations(season: Season, whos: list[int]) -> dict[int, list[tuple[int, PlottedObservation]]]:
    """Each fish's observations, with their channels."""
    rows = season.screened
    rows = rows[rows["fish_row"].isin(whos) & rows["start"].notna()]
    is_visit, placed = rows["kind"] == "visit", rows["channel"] >= 0
    noon_s = rows["slack_s"].clip(upper=DAY_S).where(rows["kind"] == "return", 0) / 2
    first = rows["time"].where(rows["kind"] == "fix", rows["start"] + noon_s)
    rows = rows.assign(
        first=axis_days_at(season, first),
        last=axis_days_at(season, rows["end"].where(is_visit, first)),
        rkm=rows["rkm"].where(placed),
        stream=rows["channel"].map(season.river.channels["label"]).fillna(""),
    )
    found = defaultdict(list)
    for fish_row, channel, *values in zip(
        *(rows[name].tolist() for name in ("fish_row", "channel", *PlottedObservation._fields)), strict=True
    ):
        found[fish_row].append((channel, PlottedObservation(*values)))
    return found


def _track(fate: Any, observations: list[tuple[int, PlottedObservation]], river: "_RiverIndex") -> PlottedTrack:
    seen = [each for _, each in observations]
    placed = [(channel, each) for channel, each in observations if not isnan(each.rkm)]
    course = river.course([(channel, each) for channel, each in placed if each.accepted])
    # A return has only a date, and is drawn at noon.
    returns = [each.first for each in seen if each.kind == "return" and each.accepted]
    fate_day = next((noon for noon in returns if abs(noon - fate.day) < _HALF_DAY), fate.day)
    days = _days_shown(seen, fate_day)
    rkms = _limits([*(each.rkm for each in seen), *(rkm for *_, rkm in course), fate.rkm], _LEAST_KM)
    swum = dict.fromkeys(channel for channel, *_ in course)
    return PlottedTrack(
        title=f"Fish {label(fate.fish, 24)}: " + ", ".join(filter(None, [fate.fate.replace("_", " "), fate.reach])),
        reason=_reason(fate),
        days=days,
        rkms=rkms,
        seen=seen,
        course=[(river.labels[channel], day, rkm) for channel, day, rkm in course],
        stations=river.stations(placed, days, rkms),
        mouths=[
            (river.labels[channel], river.mouths[channel])
            for channel in swum
            if river.parents[channel] in swum and not river.is_side[channel]
        ],
        fate=(fate_day, fate.rkm),
    )


def _reason(fate: Any) -> str:
    decided = f"Decided by {fate.reviewer or 'a reviewer'}: " if fate.decided_by == "reviewer" else ""
    return f"{'Provisional. ' if fate.provisional else ''}{decided}{fate.reason}"


def _days_shown(seen: list[PlottedObservation], fate_day: float) -> _Span:
    sure = [day for each in seen if each.accepted for day in (each.first, each.last)]
    first, last = _limits([*sure, fate_day], 0)
    near = max(last - first, _NEAR_DAYS)
    rejected = [day for each in seen for day in (each.first, each.last) if first - near <= day <= last + near]
    return _limits([*sure, fate_day, *rejected], _LEAST_DAYS)


def _limits(values: list[float], least: float) -> _Span:
    """The limits of an axis that holds the values and spans at least `least`. They are NaN if there are no values."""
    known = [value for value in values if not isnan(value)] or [np.nan]
    low, high = min(known), max(known)
    margin = max((high - low) * _MARGIN, (least - (high - low)) / 2)
    return low - margin, high + margin


class _RiverIndex:
    """The channels and stations as plain lists, which are quick to walk once for each fish."""

    def __init__(self, season: Season) -> None:
        channels, sites, outages = season.river.channels, season.sites, season.as_of.outages
        self.labels, self.parents, self.mouths = (channels[name].tolist() for name in ("label", "parent", "mouth_rkm"))
        self.is_side = channels["side_channel"].tolist()
        sites, outages = (
            rows.assign(start=axis_days_at(season, rows["start"]), end=axis_days_at(season, rows["end"]))
            for rows in (sites, outages)
        )
        self._names = _station_names(season)
        self._sites = list(sites[sites["channel"] >= 0].itertuples())
        self._outages = {name: rows[["start", "end"]].to_numpy().tolist() for name, rows in outages.groupby("station")}

    def course(self, placed: list[tuple[int, PlottedObservation]]) -> list[tuple[int, float, float]]:
        """The channel, day and rkm of each point of a fish's way.

        From one stream to another a fish goes by their confluences, at an even speed.
        """
        points: list[tuple[int, float, float]] = []
        for channel, seen in placed:
            if points and points[-1][0] != channel:
                points += self._turns(points[-1], (channel, max(seen.first, points[-1][1]), seen.rkm))
            for day in dict.fromkeys((seen.first, seen.last)):
                points.append((channel, max(day, points[-1][1]) if points else day, seen.rkm))
        return points

    def _turns(self, start: tuple[int, float, float], end: tuple[int, float, float]) -> list[tuple[int, float, float]]:
        """The confluences between two points, each with the day on which the fish passed it."""
        down, up = self._to_the_sea(start[0]), self._to_the_sea(end[0])
        turns = [(channel, self.mouths[channel]) for channel in down if channel not in up]
        # A fish that comes from another river enters this one at its own mouth.
        entered = [channel for channel in reversed(up) if channel not in down]
        turns += [(each if self.parents[each] < 0 else self.parents[each], self.mouths[each]) for each in entered]
        # A side channel has the rkm of the channel beside it, so the way in or out of one is no turn.
        left = [channel for channel in down if channel not in up]
        turns = [turn for turn, channel in zip(turns, left + entered, strict=True) if not self.is_side[channel]]
        if not turns:
            return []
        km = np.abs(np.diff([start[2], *(rkm for _, rkm in turns), end[2]])).cumsum()
        days = start[1] + (end[1] - start[1]) * km[:-1] / (km[-1] or 1)
        return [(channel, day, rkm) for (channel, rkm), day in zip(turns, days.tolist(), strict=True)]

    def _to_the_sea(self, channel: int) -> list[int]:
        way = [channel]
        while self.parents[way[-1]] >= 0:
            way.append(self.parents[way[-1]])
        return way

    def _tops(self, places: list[tuple[int, float]]) -> dict[int, float]:
        """How far up each channel the way to these places goes. It leads on up the last."""
        tops = dict(sorted(places)) | {channel: np.inf for channel, _ in places[-1:]}
        for channel in list(tops):
            for tributary in self._to_the_sea(channel)[:-1]:
                parent = self.parents[tributary]
                tops[parent] = max(tops.get(parent, -np.inf), self.mouths[tributary])
        return tops

    def stations(self, placed: list[tuple[int, PlottedObservation]], days: _Span, rkms: _Span) -> list[PlottedStation]:
        """The stations on the fish's way or that heard it, cut to the plot."""
        tops = self._tops([(channel, seen.rkm) for channel, seen in placed if seen.accepted])
        heard = {(channel, seen.rkm) for channel, seen in placed if seen.kind == "visit"}
        found = []
        for site in self._sites:
            first, last = max(site.start, days[0]), min(site.end, days[1])
            on_the_way = site.rkm <= tops.get(site.channel, -np.inf)
            if first < last and rkms[0] <= site.rkm <= rkms[1] and (on_the_way or (site.channel, site.rkm) in heard):
                cut = [(max(start, first), min(end, last)) for start, end in self._outages.get(site.station, [])]
                outages = [(start, end) for start, end in cut if start < end and on_the_way]
                name, stream = self._names[site.station], self.labels[site.channel]
                found.append(PlottedStation(name, stream, on_the_way, site.rkm, first, last, outages))
        return found
