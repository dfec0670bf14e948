"""Finds which way is downstream, and which branch of each fork a stream goes on along.

This settles names and rkm, and no distance. It is not a search that networkx has: the order in which edges are
taken depends on the stream along which each was reached.
"""

from collections import Counter
from collections.abc import Sequence
from heapq import heappop, heappush

import numpy as np

from telemetry.arrays import Floats
from telemetry.river.arrays import groups, packed_floats, packed_ints
from telemetry.river.network import Network
from telemetry.river.reading import UNNAMED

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


class Flow:
    """Every edge that an outlet can reach, pointed downstream.

    A node stands for itself and for the edge below it. An edge that would close a loop gets a top node
    of its own, and `twin` says which real node that is. Of the mouths, `outlets` are those that rivers count from,
    and `other_mouths` are the rest of a delta's.
    """

    def __init__(self, network: Network, mouths: list[int]) -> None:
        count = max(int(network.nodes.max(initial=0)), *mouths) + 1
        self.below = packed_ints([-1]) * count
        self.edge = packed_ints([-1]) * count
        self.name = packed_ints([UNNAMED]) * count
        self.km = packed_floats([-1]) * count  # from the outlet; negative until the node is reached
        self.order = packed_ints([])  # each node comes after the one below it
        self.twin: dict[int, int] = {}

        self._ends = packed_ints(network.nodes.sum(axis=1))
        self._edge_km = packed_floats(network.km)
        self._edge_name = packed_ints(network.name)
        piece_km, self._broken_names = _named_pieces(network)
        self._piece_km = packed_floats(piece_km)
        self._taken = bytearray(len(network.km))
        self._edges_by_node = packed_ints(np.argsort(network.nodes, axis=None, kind="stable") // 2)
        self._edges_before = packed_ints(np.r_[0, np.bincount(network.nodes.ravel(), minlength=count).cumsum()])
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
    """For each node of a flow: its branches, the one to follow, and what lies that way."""

    def __init__(self, flow: Flow) -> None:
        count = len(flow.below)
        self._flow = flow
        self.branches: list[tuple[int, ...]] = [()] * count
        self.next_up = packed_ints([-1]) * count
        self.top = packed_ints(range(count))  # where following `next_up` ends
        self.stream = flow.name[:]  # an unnamed line has the name of the stream that it carries
        self.above_km = packed_floats([0]) * count  # all the lines above the node, and its own edge
        self._has_tip = bytearray(count)
        self._farthest_km = packed_floats([0]) * count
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
