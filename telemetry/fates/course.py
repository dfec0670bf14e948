"""The way that a rulebook's fish run: upstream to spawn, or downstream to the sea."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Mask
from telemetry.history.passages import DOWNSTREAM, UPSTREAM
from telemetry.river import River

SAME_KM = 1e-6


@dataclass(frozen=True)
class Course:
    """The river as a run meets it. A place is beyond another if a fish gets there by going only with the run."""

    river: River
    direction: str

    @property
    def to_sea(self) -> bool:
        return self.direction == DOWNSTREAM

    @property
    def opposite(self) -> str:
        return UPSTREAM if self.to_sea else DOWNSTREAM

    @property
    def sign(self) -> int:
        """Times an rkm, this gives a number that grows along the run."""
        return -1 if self.to_sea else 1

    def back_and_on(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """Kilometres down and up the river, as kilometres against the run and with it."""
        return (up, down) if self.to_sea else (down, up)

    def route(
        self, from_channel: ArrayLike, from_rkm: ArrayLike, to_channel: ArrayLike, to_rkm: ArrayLike
    ) -> tuple[Floats, Floats]:
        """The kilometres that a fish swims against the run, and with it, from one place to another."""
        return self.back_and_on(*self.river.route(from_channel, from_rkm, to_channel, to_rkm))

    def at_or_beyond(self, channel: ArrayLike, rkm: ArrayLike, of_channel: ArrayLike, of_rkm: ArrayLike) -> Mask:
        return np.asarray(self.route(of_channel, of_rkm, channel, rkm)[0] <= SAME_KM)

    def beyond(self, channel: ArrayLike, rkm: ArrayLike, of_channel: ArrayLike, of_rkm: ArrayLike) -> Mask:
        back, on = self.route(of_channel, of_rkm, channel, rkm)
        return np.asarray((back <= SAME_KM) & (on > SAME_KM))

    def say(self, text: str) -> str:
        """The text with each [this|that] as `this` for a run upstream, and as `that` for a run to the sea."""
        return re.sub(r"\[([^\[\]|]*)\|([^\[\]|]*)\]", r"\2" if self.to_sea else r"\1", text)
