"""Divides the flow into channels and side channels, and gives every node its rkm."""

from collections import defaultdict
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from telemetry.river.arrays import RangeMinimum, packed_floats, packed_ints, walk_order
from telemetry.river.flow import PAST_MOUTH_KM, Flow, Stems
from telemetry.river.reading import UNNAMED

# A dead end that is shorter than this, and has the name of the stream that it hangs from, is a backwater.
_BACKWATER_KM = 1.0
# A loop far longer than the stretch that it bypasses is two creeks whose heads meet.
_DETOUR_TIMES, _DETOUR_KM = 3.0, 5.0
# A near miss closes a side channel only if the gap is small beside the stretch that it bypasses.
_NEAR_MISS_SHARE = 0.2
# Even a backwater's rkm rises a little, so that a channel and an rkm say where along it a place is.
_LEAST_RISE_KM = 0.004


class Channel(NamedTuple):
    name: int
    parent: int
    mouth_rkm: float
    top_rkm: float


class Course(NamedTuple):
    """A main channel, or a side channel of it: up through the nodes of `rising`, then down through `falling`."""

    channel: int
    is_side: bool
    rising: list[int]
    falling: list[int]


class _Loop(NamedTuple):
    km: float
    a: int
    b: int
    gap_km: float
    fork: int  # where the ways down from `a` and `b` meet


class Layout:
    """Lays each river's main channel, then its side channels, then each tributary in the same way.

    `mouths` has the node from which each of the flow's outlets counts, which is above it if lines go on past it.
    """

    def __init__(self, flow: Flow, stems: Stems, mouths: list[int], near_misses: list[tuple[int, int, float]]) -> None:
        self.channels: list[Channel] = []
        self.courses: list[Course] = []
        self.channel = packed_ints([-1]) * len(flow.below)
        self.rkm = packed_floats([0]) * len(flow.below)  # counted from the outlet
        self.foot_rkm = packed_floats([0]) * len(flow.below)  # at the other end of the node's edge
        self.closed_gaps: set[tuple[int, int]] = set()

        self._flow, self._stems = flow, stems
        self._tributaries: list[tuple[bool, float, int]] = []
        self._ready: list[_Loop] = []
        self._waiting: defaultdict[int, list[_Loop]] = defaultdict(list)
        for loop in _loops(flow, near_misses):
            self._waiting[loop.fork].append(loop)
        for outlet in flow.outlets:
            self._settle(outlet, len(self.channels), 0.0, 0.0)
            self._lay_channel(stems.next_up[outlet], parent=-1)
        for mouth in flow.other_mouths:
            self._lay_distributary(mouth, mouths)
        while self._ready or self._tributaries:
            if self._ready:
                self._try_side_channel(heappop(self._ready))
            elif self.channel[start := heappop(self._tributaries)[2]] < 0:
                self._lay_tributary(start)

    def _settle(self, node: int, channel: int, foot_rkm: float, rkm: float) -> None:
        self.channel[node], self.foot_rkm[node], self.rkm[node] = channel, foot_rkm, rkm
        for loop in self._waiting.pop(node, ()):
            heappush(self._ready, loop)
        stems = self._stems
        for branch in stems.branches[node]:
            if branch != stems.next_up[node] or self._is_side(channel):
                heappush(self._tributaries, (stems.stream[branch] == UNNAMED, -stems.above_km[branch], branch))

    def _is_side(self, channel: int) -> bool:
        """A channel is listed once it is laid, so any later node of it is on a side channel."""
        return channel < len(self.channels)

    def _lay_channel(self, start: int, parent: int) -> None:
        flow, nodes, channel = self._flow, self._stems.follow(start), len(self.channels)
        mouth = flow.below[start]
        shift = self.rkm[mouth] - flow.km[mouth]
        rkm = self.rkm[mouth]
        for node in nodes:
            foot_rkm, rkm = rkm, flow.km[node] + shift
            self._settle(node, channel, foot_rkm, rkm)
        self.channels.append(Channel(self._stems.stream[start], parent, self.rkm[mouth], rkm))
        self.courses.append(Course(channel, False, nodes, []))

    def _lay_distributary(self, mouth: int, mouths: list[int]) -> None:
        """A delta's other mouth is a side channel, whose rkm falls to that of the river's own mouth."""
        flow, node, way = self._flow, self._stems.top[mouth], []
        if node in flow.twin or flow.km[node] - flow.km[mouth] > PAST_MOUTH_KM:
            node = mouth
        while self.channel[node] < 0:
            way.append(node)
            node = flow.below[node]
        if way:
            # Only the rivers' main channels have been laid, so a channel's number is its river's.
            channel = self.channel[node]
            self._lay_side_channel(Course(channel, True, [], way), flow.km[mouths[channel]], self.rkm[node])

    def _lay_tributary(self, start: int) -> None:
        mouth, name = self._flow.below[start], self._stems.stream[start]
        parent = self.channel[mouth]
        if UNNAMED != name == self.channels[parent].name and self._stems.above_km[start] < _BACKWATER_KM:
            course = Course(parent, True, self._stems.follow(start), [])
            self._lay_side_channel(course, self.rkm[mouth], self.rkm[mouth])
        else:
            self._lay_channel(start, parent)

    def _lay_side_channel(self, course: Course, from_rkm: float, to_rkm: float) -> None:
        flow = self._flow
        if from_rkm > to_rkm:
            course = course._replace(rising=course.falling[::-1], falling=course.rising[::-1])
            from_rkm, to_rkm = to_rkm, from_rkm
        to_rkm = max(to_rkm, from_rkm + _LEAST_RISE_KM)
        scale = (to_rkm - from_rkm) / self._km(course.rising + course.falling)
        for nodes, rkm, rise in (course.rising, from_rkm, scale), (course.falling[::-1], to_rkm, -scale):
            for node in nodes:
                foot_rkm, rkm = rkm, rkm + rise * (flow.km[node] - flow.km[flow.below[node]])
                rkm = min(max(rkm, from_rkm), to_rkm)
                self._settle(node, course.channel, foot_rkm, rkm)
        self.courses.append(course)

    def _km(self, nodes: list[int]) -> float:
        return sum(self._flow.km[node] - self._flow.km[self._flow.below[node]] for node in nodes)

    def _try_side_channel(self, loop: _Loop) -> None:
        """Lays what is left of a loop as a side channel, or else waits until more of it is laid."""
        if self.channel[loop.a] >= 0:
            return
        a_side = self._way_down(loop.a, loop)
        b_side = None if a_side is None else self._way_down(loop.b, loop)
        if a_side is None or b_side is None:
            return
        a = self._flow.below[a_side[-1]]
        b = self._flow.below[b_side[-1]] if b_side else loop.b
        if bypassed := self._bypassed(a, b, a_side + b_side, loop.gap_km):
            channel, a_rkm, b_rkm = bypassed
            self._lay_side_channel(Course(channel, True, a_side[::-1], b_side), a_rkm, b_rkm)
            if loop.gap_km:
                self.closed_gaps.add((loop.a, loop.b))
        else:
            self._waiting[(b_side or a_side)[-1]].append(loop)

    def _way_down(self, node: int, loop: _Loop) -> list[int] | None:
        """The nodes not yet laid below this one. None, and the loop waits, if a named tributary needs them."""
        flow = self._flow
        own_name = self.channels[self.channel[loop.fork]].name
        way: dict[int, None] = {}
        while self.channel[node] < 0:
            way[node] = None
            top = self._stems.top[node]
            if flow.name[node] not in (UNNAMED, own_name) and top not in way and flow.is_head(top):
                self._waiting[node].append(loop)
                return None
            node = flow.below[node]
        return list(way)

    def _bypassed(self, a: int, b: int, nodes: list[int], gap_km: float) -> tuple[int, float, float] | None:
        """The channel that a way from `a` to `b` is a side channel of, and its rkm at each end."""
        names = {self._flow.name[node] for node in nodes} - {UNNAMED}
        a_rkm, b_rkm = self.rkm[a], self.rkm[b]
        if self.channel[a] == self.channel[b]:
            channel, round_km = self.channel[a], abs(a_rkm - b_rkm)
            if gap_km and (gap_km > _NEAR_MISS_SHARE * round_km or names - {self.channels[channel].name}):
                return None
            if a == b:
                return None
        else:
            # Between a stream and its tributary, it goes with the one that it is named for or runs beside.
            parent, tributary = sorted((self.channel[a], self.channel[b]))
            if gap_km or self.channels[tributary].parent != parent:
                return None
            confluence = self.channels[tributary].mouth_rkm
            legs_km = {self.channel[end]: abs(self.rkm[end] - confluence) for end in (a, b)}
            owners = [leg for leg in legs_km if names <= {self.channels[leg].name}]
            if legs_km[parent] == 0:
                owners = [tributary]
            if not owners:
                return None
            channel, round_km = max(owners, key=legs_km.__getitem__), sum(legs_km.values())
            a_rkm, b_rkm = (a_rkm, confluence) if channel == self.channel[a] else (confluence, b_rkm)
        return (channel, a_rkm, b_rkm) if self._km(nodes) <= _DETOUR_TIMES * round_km + _DETOUR_KM else None


def _loops(flow: Flow, near_misses: list[tuple[int, int, float]]) -> list[_Loop]:
    pairs = [(top, twin, 0.0) for top, twin in flow.twin.items()]
    pairs += [(a, b, km) for a, b, km in near_misses if a != b and flow.reaches(a) and flow.reaches(b)]
    if not pairs:
        return []
    # The sea is a root below all the outlets. A way from one river to another is no side channel.
    sea = len(flow.below)
    below, order = np.r_[flow.below, sea], np.r_[sea, flow.order]
    below[flow.outlets] = sea
    turn = walk_order(packed_ints(below), packed_ints(order))
    node_by_turn = order[np.argsort(turn[order])]
    turn_below = RangeMinimum(turn[below[node_by_turn]])
    a_turn, b_turn = turn[[pair[0] for pair in pairs]], turn[[pair[1] for pair in pairs]]
    forks = node_by_turn[turn_below.between(a_turn, b_turn).astype(int)].tolist()
    return [
        _Loop(flow.km[a] + flow.km[b] - 2 * flow.km[fork], a, b, gap_km, fork)
        for (a, b, gap_km), fork in zip(pairs, forks, strict=True)
        if fork != sea
    ]
