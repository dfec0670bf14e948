"""Finding which way is downstream, dividing the flow into channels and side channels, and giving every node its rkm.

This settles names and rkm, and no distance. It is not a search that networkx has: the order in which edges are taken
depends on the stream along which each was reached.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from telemetry.arrays import Floats
from telemetry.river.arrays import RangeMinimum, groups, walk_order
from telemetry.river.building.network import Network
from telemetry.river.building.reading import UNNAMED

# What the tree takes first: the rest of the stream that it is on, a way on to more of that stream,
# other named streams (the longest first), and last the unnamed lines (the nearest first).
_SAME_STREAM, _NAME_GAP, _NEW_STREAM, _NO_STREAM = range(4)

# A stream may run this far under another name, as it often does at a confluence.
_BORROWED_KM = 1.0
PAST_MOUTH_KM = 2.0

# An unnamed line belongs to a named stream above it, unless another branch is this many times larger.
_NAME_WEIGHT = 5.0
# A branch that only leads back into the river is a poor way on, compared with one that has a source.
_LOOP_WEIGHT = 0.1
_HEAD_BONUS_KM = 5.0

# A dead end that is shorter than this, and has the name of the stream that it hangs from, is a backwater.
_BACKWATER_KM = 1.0
# A loop far longer than the stretch that it bypasses is two creeks whose heads meet.
_DETOUR_TIMES, _DETOUR_KM = 3.0, 5.0
# A near miss closes a side channel only if the gap is small beside the stretch that it bypasses.
_NEAR_MISS_SHARE = 0.2
# Even a backwater's rkm rises a little, so that a channel and an rkm say where along it a place is.
_LEAST_RISE_KM = 0.004


class Flow:
    """Every edge that an outlet can reach, pointed downstream.

    A node stands for itself and for the edge below it. An edge that would close a loop gets a top node
    of its own, and `twin` says which real node that is. Of the mouths, `outlets` are those that rivers count from,
    and `other_mouths` are the rest of a delta's.
    """

    def __init__(self, network: Network, mouths: list[int]) -> None:
        count = max(int(network.nodes.max(initial=0)), *mouths) + 1
        self.below = [-1] * count
        self.edge = [-1] * count
        self.name = [UNNAMED] * count
        self.km = [-1.0] * count  # from the outlet; negative until the node is reached
        self.order: list[int] = []  # each node comes after the one below it
        self.twin: dict[int, int] = {}

        self._ends: list[int] = network.nodes.sum(axis=1).tolist()
        self._edge_km = network.km.tolist()
        self._edge_name = network.name.tolist()
        piece_km, self._broken_names = _named_pieces(network)
        self._piece_km = piece_km.tolist()
        self._taken = bytearray(len(network.km))
        self._edges_by_node: list[int] = (np.argsort(network.nodes, axis=None, kind="stable") // 2).tolist()
        self._edges_before = np.r_[0, np.bincount(network.nodes.ravel(), minlength=count).cumsum()].tolist()
        self._queue: list[tuple[int, float, float, int, int]] = []
        self.outlets: list[int] = []
        # Rivers with sources of their own start together, so that a slough between them makes neither a tributary.
        rivers = [mouths[0], *(mouth for mouth in mouths[1:] if _has_own_source(network, mouth, mouths))]
        for starting in [rivers, *([mouth] for mouth in mouths)]:
            for outlet in starting:
                if self.km[outlet] < 0:
                    self.km[outlet] = 0.0
                    self.order.append(outlet)
                    self.outlets.append(outlet)
                    self._offer(outlet, UNNAMED)
            self._grow()
        self.other_mouths = [mouth for mouth in mouths if mouth not in self.outlets]

    def reaches(self, node: int) -> bool:
        return node < len(self._edges_before) - 1 and self.km[node] >= 0

    def is_tip(self, node: int) -> bool:
        """Whether the lines end at this node."""
        return node not in self.twin and len(self._edges_at(node)) == 1

    def is_head(self, node: int) -> bool:
        """Whether the named stream below this node ends at it."""
        name = self.name[node]
        return name != UNNAMED and node not in self.twin and self._ends_at(node, name)

    def _edges_at(self, node: int) -> Sequence[int]:
        return self._edges_by_node[self._edges_before[node] : self._edges_before[node + 1]]

    def _ends_at(self, node: int, name: int) -> bool:
        return [self._edge_name[edge] for edge in self._edges_at(node)].count(name) == 1

    def _grow(self) -> None:
        """Take edges from the queue, the preferred first, until it is empty."""
        while self._queue:
            step, _, _, node, edge = heappop(self._queue)
            if step == _NAME_GAP:
                self._cross_name_gap(node)
            elif self._taken[edge]:
                continue
            elif step == _NEW_STREAM:
                self._offer(node, self._edge_name[edge])
            else:
                self._take(node, edge)

    def _offer(self, node: int, stream: int) -> None:
        """Queues the edges that lead on from a node, which the tree came to along `stream`."""
        km = self.km[node]
        for edge in self._edges_at(node):
            if self._taken[edge]:
                continue
            name = self._edge_name[edge]
            if name == UNNAMED:
                heappush(self._queue, (_NO_STREAM, 0, km + self._edge_km[edge], node, edge))
            elif name == stream:
                heappush(self._queue, (_SAME_STREAM, 0, km + self._edge_km[edge], node, edge))
            else:
                heappush(self._queue, (_NEW_STREAM, -self._piece_km[edge], km, node, edge))

    def _take(self, node: int, edge: int) -> int:
        """Add an edge to the tree above `node`, and return its top node, which is a new twin if it closes a loop."""
        self._taken[edge] = True
        top, name = self._ends[edge] - node, self._edge_name[edge]
        km = self.km[node] + self._edge_km[edge]
        if self.km[top] >= 0:
            self.twin[len(self.below)] = top
            top = len(self.below)
            self.below.append(node)
            self.edge.append(edge)
            self.name.append(name)
            self.km.append(km)
        else:
            self.below[top], self.edge[top], self.name[top], self.km[top] = node, edge, name, km
            self._offer(top, name)
            if name in self._broken_names and self.is_head(top):
                heappush(self._queue, (_NAME_GAP, 0, -km, top, edge))
        self.order.append(top)
        return top

    def _cross_name_gap(self, head: int) -> None:
        """Gives a stream's name to the shortest way from its head to the start of its next part."""
        if not self.is_head(head):
            return
        way = self._way_to_next_part(head)
        for edge in way:
            self._edge_name[edge] = self.name[head]
        for edge in way:
            head = self._take(head, edge)

    def _way_to_next_part(self, head: int) -> list[int]:
        """The edges of the shortest way from a stream's head to another piece of its name, if any."""
        name = self.name[head]
        came_by: dict[int, int] = {}
        queue = [(0.0, 0.0, head, -1)]
        while queue:
            km, borrowed_km, node, last_edge = heappop(queue)
            if node in came_by:
                continue
            came_by[node] = last_edge
            if node != head and self._ends_at(node, name):
                way = []
                while node != head:
                    way.append(came_by[node])
                    node = self._ends[came_by[node]] - node
                return way[::-1]
            for edge in self._edges_at(node):
                top, edge_km, own_name = self._ends[edge] - node, self._edge_km[edge], self._edge_name[edge]
                borrowed = borrowed_km + (edge_km if own_name != UNNAMED else 0)
                if self.km[top] < 0 and own_name != name and borrowed <= _BORROWED_KM:
                    heappush(queue, (km + edge_km, borrowed, top, edge))
        return []


def _has_own_source(network: Network, mouth: int, mouths: list[int]) -> bool:
    """Whether a mouth is on a named stream that has a headwater, and is not the stream at the first mouth."""
    own, first = (network.name[(network.nodes == node).any(axis=1)] for node in (mouth, mouths[0]))
    on_stream = np.isin(network.name, np.setdiff1d(own, [UNNAMED, *first]))
    is_tip = (np.bincount(network.nodes.ravel())[network.nodes] == 1) & ~np.isin(network.nodes, mouths)
    # The line may be drawn a little way past its mouth.
    is_tip &= ~((network.nodes == mouth).any(axis=1) & (network.km < PAST_MOUTH_KM))[:, None]
    return bool(is_tip[on_stream].any())


def _named_pieces(network: Network) -> tuple[Floats, set[int]]:
    """For each edge, the km of the unbroken piece of its name; and the names with several pieces."""
    named_nodes = network.nodes * (network.name.max(initial=0) + 1) + network.name[:, None]
    ends = np.unique(named_nodes, return_inverse=True)[1].reshape(-1, 2)
    piece = groups(ends.size, *ends.T)[ends[:, 0]]
    pieces_by_name = Counter(network.name[np.unique(piece, return_index=True)[1]].tolist())
    broken = {name for name, pieces in pieces_by_name.items() if pieces > 1 and name != UNNAMED}
    return np.bincount(piece, weights=network.km).astype(float)[piece], broken


class Stems:
    """The branches above each node of a flow, and the one by which its channel goes on upstream."""

    def __init__(self, flow: Flow) -> None:
        count = len(flow.below)
        self._flow = flow
        self.branches: list[tuple[int, ...]] = [()] * count
        self.next_up = [-1] * count
        self.top = list(range(count))  # where following `next_up` ends
        self.stream = flow.name[:]  # an unnamed line has the name of the stream that it carries
        self.above_km = [0.0] * count  # all the lines above the node, and its own edge
        self._has_tip = bytearray(count)
        self._farthest_km = [0.0] * count
        for node in reversed(flow.order):
            self._choose(node)
            if node in flow.other_mouths:
                # The way to another mouth is no way upstream.
                self._farthest_km[node], self._has_tip[node] = 0, False
            if (below := flow.below[node]) >= 0:
                if node not in flow.twin:
                    self.above_km[node] += flow.km[node] - flow.km[below]
                self.branches[below] += (node,)
                self.above_km[below] += self.above_km[node]
                self._has_tip[below] |= self._has_tip[node]

    def follow(self, node: int) -> list[int]:
        """The nodes of the channel that starts with this one."""
        nodes = [node]
        while (node := self.next_up[node]) >= 0:
            nodes.append(node)
        return nodes

    def way_down(self, outlet: int) -> int | None:
        """The branch by which the main stream goes on below the outlet, if the outlet is part way up it."""
        name = self._flow.name
        up = self.next_up[outlet]
        others = [b for b in self.branches[outlet] if b != up and name[b] == name[up] and self._has_tip[b]]
        return max(others, key=self._weight, default=None)

    def _choose(self, node: int) -> None:
        """Set the branch by which a node's channel goes on.

        A named stream keeps to its name and goes farthest. An unnamed line takes the branch of greatest `_weight`.
        """
        flow, name, branches = self._flow, self._flow.name[node], self.branches[node]
        if name != UNNAMED:
            branches = tuple(branch for branch in branches if flow.name[branch] == name)
        if branches:
            merit = self._weight if name == UNNAMED else self._farthest_km.__getitem__
            best = max(branches, key=merit) if len(branches) > 1 else branches[0]
            self.next_up[node], self.top[node], self.stream[node] = best, self.top[best], self.stream[best]
            self._farthest_km[node] = self._farthest_km[best]
        elif node in flow.twin:
            self._farthest_km[node] = flow.km[flow.below[node]]
        else:
            self._farthest_km[node] = flow.km[node] + _HEAD_BONUS_KM * flow.is_head(node)
            self._has_tip[node] |= flow.is_tip(node)

    def _weight(self, node: int) -> float:
        named = _NAME_WEIGHT if self.stream[node] != UNNAMED else 1
        return self.above_km[node] * named * (1 if self._has_tip[node] else _LOOP_WEIGHT)


class Channel(NamedTuple):
    """One main channel: its stream's name, the channel that it flows into, and its two ends."""

    name: int
    parent: int
    mouth_rkm: float
    top_rkm: float


class NodePath(NamedTuple):
    """A main channel, or a side channel of it: up through the nodes of `rising`, then down through `falling`."""

    channel: int
    is_side: bool
    rising: list[int]
    falling: list[int]


class _Loop(NamedTuple):
    """A loop of the flow, closed where nodes `a` and `b` meet or are `gap_km` apart. `km` is its length."""

    km: float
    a: int
    b: int
    gap_km: float
    fork: int  # where the ways down from `a` and `b` meet


class ChannelBuilder:
    """Divides a flow into channels, and gives each node its channel and rkm.

    It lays each river's main channel, then its side channels, then each tributary in the same way.

    `mouths` has the node from which each of the flow's outlets counts, which is above it if lines go on past it.
    """

    def __init__(self, flow: Flow, stems: Stems, mouths: list[int], near_misses: list[tuple[int, int, float]]) -> None:
        self.channels: list[Channel] = []
        self.courses: list[NodePath] = []
        self.channel = [-1] * len(flow.below)
        self.rkm = [0.0] * len(flow.below)  # counted from the outlet
        self.foot_rkm = [0.0] * len(flow.below)  # at the other end of the node's edge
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
        """Give a node its channel and rkm, and queue the loops and tributaries that were waiting for it."""
        self.channel[node], self.foot_rkm[node], self.rkm[node] = channel, foot_rkm, rkm
        for loop in self._waiting.pop(node, ()):
            heappush(self._ready, loop)
        stems = self._stems
        for branch in stems.branches[node]:
            if branch != stems.next_up[node] or self._is_side(channel):
                heappush(self._tributaries, (stems.stream[branch] == UNNAMED, -stems.above_km[branch], branch))

    def _is_side(self, channel: int) -> bool:
        """Whether a node that is being given this channel is on a side channel of it.

        A channel is listed once it is laid, so any later node of it is on a side channel.
        """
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
        self.courses.append(NodePath(channel, False, nodes, []))

    def _lay_distributary(self, mouth: int, mouths: list[int]) -> None:
        """Lay a delta's other mouth as a side channel, whose rkm falls to that of the river's own mouth."""
        flow, node, way = self._flow, self._stems.top[mouth], []
        if node in flow.twin or flow.km[node] - flow.km[mouth] > PAST_MOUTH_KM:
            node = mouth
        while self.channel[node] < 0:
            way.append(node)
            node = flow.below[node]
        if way:
            # Only the rivers' main channels have been laid, so a channel's number is its river's.
            channel = self.channel[node]
            self._lay_side_channel(NodePath(channel, True, [], way), flow.km[mouths[channel]], self.rkm[node])

    def _lay_tributary(self, start: int) -> None:
        mouth, name = self._flow.below[start], self._stems.stream[start]
        parent = self.channel[mouth]
        if UNNAMED != name == self.channels[parent].name and self._stems.above_km[start] < _BACKWATER_KM:
            course = NodePath(parent, True, self._stems.follow(start), [])
            self._lay_side_channel(course, self.rkm[mouth], self.rkm[mouth])
        else:
            self._lay_channel(start, parent)

    def _lay_side_channel(self, course: NodePath, from_rkm: float, to_rkm: float) -> None:
        """Lay a side channel, spreading the rkm between its two ends evenly along its length."""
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
            self._lay_side_channel(NodePath(channel, True, a_side[::-1], b_side), a_rkm, b_rkm)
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
    """The loops that twins and near misses make within one river, each with the node at which it forks."""
    pairs = [(top, twin, 0.0) for top, twin in flow.twin.items()]
    pairs += [(a, b, km) for a, b, km in near_misses if a != b and flow.reaches(a) and flow.reaches(b)]
    if not pairs:
        return []
    # The sea is a root below all the outlets. A way from one river to another is no side channel.
    sea = len(flow.below)
    below, order = np.r_[flow.below, sea], np.r_[sea, flow.order]
    below[flow.outlets] = sea
    turn = walk_order(below.tolist(), order.tolist())
    node_by_turn = order[np.argsort(turn[order])]
    turn_below = RangeMinimum(turn[below[node_by_turn]])
    a_turn, b_turn = turn[[pair[0] for pair in pairs]], turn[[pair[1] for pair in pairs]]
    forks = node_by_turn[turn_below.between(a_turn, b_turn).astype(int)].tolist()
    return [
        _Loop(flow.km[a] + flow.km[b] - 2 * flow.km[fork], a, b, gap_km, fork)
        for (a, b, gap_km), fork in zip(pairs, forks, strict=True)
        if fork != sea
    ]
