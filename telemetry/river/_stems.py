"""Chooses, at each fork of the flow, the branch that a channel goes on along."""

from telemetry.river._arrays import packed_floats, packed_ints
from telemetry.river._flow import Flow
from telemetry.river._gis import UNNAMED

# An unnamed line belongs to a named stream above it, unless another branch is this many times larger.
_NAME_WEIGHT = 5.0
# A branch that only leads back into the river is a poor way on, compared with one that has a source.
_LOOP_WEIGHT = 0.1
_HEAD_BONUS_KM = 5.0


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

    def way_down(self) -> int | None:
        """The branch by which the main stream goes on below the outlet, if the outlet is part way up it."""
        outlet, name = self._flow.order[0], self._flow.name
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
