"""The accepted observations of fish in time order, and the direction in which those fish run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, at, changes
from telemetry.history.passages import DOWNSTREAM, UPSTREAM
from telemetry.history.paths import Swims
from telemetry.history.positions import straight_km
from telemetry.history.visits import ABOVE, BELOW
from telemetry.river import River
from telemetry.river.distances import SAME_KM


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
        """1 or -1. Times an rkm, it gives a number that grows along the run."""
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


class Track:
    """The accepted observations of some fish, with the means to ask whether a tag moved between two of them.

    `track.fish_row` numbers the fish, and each one's first row is its release. A name that ends in `_row` has one row
    of `track` for each fish, or -1. Masks have one value a row. `parameters` are the rulebook's.
    """

    def __init__(self, track: pd.DataFrame, fieldwork: Fieldwork, parameters: Mapping[str, Any]) -> None:
        self.track, self.fieldwork, self.parameters = track.reset_index(drop=True), fieldwork, parameters
        self.river, self.reaches, self.screening = fieldwork.river, fieldwork.reaches, fieldwork.settings.screening
        self._columns: dict[str, NDArray[Any]] = {}
        self.runs = Runs(changes(self.track["fish_row"]))
        self.swims = Swims(self.track, fieldwork.river)
        self.rows = np.arange(len(self.track))
        kind = self.track["kind"]
        self.is_fix, self.is_visit, self.is_return = ((kind == name).to_numpy() for name in ("fix", "visit", "return"))
        self.is_radio = self.is_fix | self.is_visit
        self.is_placed = self.column("channel") >= 0
        # A weak row may be noise, and shows nothing unless the fish's path makes it as sure as a sound one.
        self.is_sound = ~self.column("weak") | (self.column("support") >= self.screening.min_support)

    def column(self, name: str) -> NDArray[Any]:
        """A column of the track as an array."""
        if name not in self._columns:
            self._columns[name] = np.asarray(self.track[name].to_numpy())
        return self._columns[name]

    def on(self, rows: Integers, name: str) -> NDArray[Any]:
        """A column's value on each fish's row, and blank where it has none."""
        values = self.track[name]
        if values.dtype.kind == "O":
            return np.asarray(values.array.take(rows, allow_fill=True, fill_value=""), dtype=object)
        return at(values, rows, -1 if name == "channel" else np.nan)

    def spread(self, per_fish: NDArray[Any]) -> NDArray[Any]:
        """Each fish's value, on each of its rows."""
        return np.asarray(per_fish[self.runs.of_row])

    def latest_row(self, where: Mask) -> Integers:
        """The row that ends last: a long visit outlasts the fixes made during it."""
        end = np.nan_to_num(self.column("end") + self.column("slack_s") * self.is_return, nan=-np.inf)
        return self.runs.last_row(where & (end == self.spread(self.runs.max(end, where))))

    def is_return_of(self, *kinds: str) -> Mask:
        return np.asarray(self.is_return & self.track["source"].isin(kinds).to_numpy())

    @cached_property
    def ended_above(self) -> Mask:
        """Visits that were last heard on the station's upstream antenna."""
        return np.asarray(self.column("side") == ABOVE)

    @cached_property
    def ended_below(self) -> Mask:
        return np.asarray(self.column("side") == BELOW)

    @cached_property
    def on_both_antennas(self) -> Mask:
        return np.asarray(~np.isnan(self.column("above_at") + self.column("below_at")))

    @cached_property
    def began_above(self) -> Mask:
        """Visits that both antennas heard, the upstream one first."""
        return np.asarray(self.column("above_at") < self.column("below_at"))

    @cached_property
    def heard_from(self) -> Floats:
        """When each observation began. A fix is one moment, though a typed date spans its whole day."""
        return np.where(self.is_fix, self.column("time"), self.column("start"))

    @cached_property
    def heard_until(self) -> Floats:
        return np.where(self.is_fix, self.column("time"), self.column("end"))

    @cached_property
    def doubt_km(self) -> Floats:
        """How far from each row's place the tag may well have been: a station's range, or a fix's error."""
        return np.nan_to_num(np.where(self.is_visit, self.column("range_km"), self.column("error_km")))

    def apart_km(self, one: Integers, other: Integers) -> Floats:
        """The distance by river, or straight if that is less and coordinates placed both rows.

        A small error can put a fix across a meander's neck, or in the next stream.
        """
        km = self.swims.km(one, other)
        latitude, longitude, offset_m = (self.column(name) for name in ("latitude", "longitude", "offset_m"))
        pairs = np.flatnonzero((km > 0) & ~np.isnan(offset_m[one] + offset_m[other]))
        one, other = one[pairs], other[pairs]
        km[pairs] = np.fmin(km[pairs], straight_km(latitude[one], longitude[one], latitude[other], longitude[other]))
        return km

    def scatter_km(self, one: Integers, other: Integers) -> Floats:
        """How far apart two rows can be while the tag lies in one spot."""
        return np.asarray(np.maximum(self.parameters["spot_km"], self.doubt_km[one] + self.doubt_km[other]))

    def in_one_spot(self, one: Integers, other: Integers) -> Mask:
        return np.asarray(self.apart_km(one, other) <= self.scatter_km(one, other))

    def swam(self, earlier: Integers, later: Integers) -> Mask:
        """Whether the tag moved as a dead one does not: over `upstream_move_km` up, or over `drift_km` down."""
        down, up = self.swims.route(earlier, later)
        range_km = self.doubt_km * self.is_visit
        slack = range_km[earlier] + range_km[later]
        far = (up - slack > self.parameters["upstream_move_km"]) | (down - slack > self.parameters["drift_km"])
        far[far] = ~self.in_one_spot(earlier[far], later[far])
        return np.asarray(far)
