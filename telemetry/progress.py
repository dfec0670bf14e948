"""How long work tells its caller what it is doing."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

Item = TypeVar("Item")


class Progress:
    """Says nothing. The command line has one that does."""

    def step(self, doing: str) -> None:
        """A new stage has begun."""

    def each(self, doing: str, items: Sequence[Item]) -> Iterable[Item]:
        """The items, with each counted as it is taken."""
        return items
