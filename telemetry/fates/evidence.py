"""Accepted observations, and the rows among them on which facts turn."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Floats, Integers, Mask
from telemetry.fates.death import mortality_rows
from telemetry.fates.moment import Moment
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, at, changes, group_numbers, spans
from telemetry.history.passages import passages
from telemetry.history.paths import Swims
from telemetry.history.positions import straight_km
from telemetry.history.returns import HARVEST_KINDS
from telemetry.history.uptime import was_out
from telemetry.history.visits import only_below

# The facts themselves turn on these, so every rulebook has them and may change them.
BUILT_IN_PARAMETERS = {"spot_km": 0.5, "upstream_move_km": 1.0, "drift_km": 10_000.0, "settled_fixes": 10_000}


class Evidence:
    """`track.who` is a position in `fish`, and every fish's first row is its release.

    A property named `..._row` has one row of `track` for each fish, or -1.
    """

    def __init__(
        self,
        track: pd.DataFrame,
        fish: pd.DataFrame,
        work: Fieldwork,
        moment: Moment,
        parameters: Mapping[str, Any],
    ) -> None:
        self.track, self.fish, self.work = track.reset_index(drop=True), fish, work
        self.moment, self.parameters = moment, parameters
        self.runs = Runs(changes(self.track["who"]))
        self.swims = Swims(self.track, work.river)
        self.rows = np.arange(len(self.track))
        kind = self.track["kind"]
        self.is_fix, self.is_visit, self.is_return = ((kind == name).to_numpy() for name in ("fix", "visit", "return"))
        self.is_radio = self.is_fix | self.is_visit
        self.is_placed = self.column("channel") >= 0

    def column(self, name: str) -> NDArray[Any]:
        return np.asarray(self.track[name].to_numpy())

    def on(self, rows: Integers, name: str) -> NDArray[Any]:
        """A column's value on each fish's row, and blank where it has none."""
        values = self.track[name]
        if values.dtype.kind == "O":
            return np.asarray(values.array.take(rows, allow_fill=True, fill_value=""), dtype=object)
        return at(values, rows, -1 if name == "channel" else np.nan)

    def spread(self, per_fish: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(per_fish[self.runs.of_row])

    def latest_row(self, where: Mask) -> Integers:
        """The row that ends last: a long visit outlasts the fixes made during it."""
        end = np.nan_to_num(self.column("end") + self.column("slack_s") * self.is_return, nan=-np.inf)
        return self.runs.last_row(where & (end == self.spread(self.runs.max(end, where))))

    @cached_property
    def passages(self) -> pd.DataFrame:
        """Adds `station_out`: the fish passed unheard, and may have done so during an outage."""
        rows = passages(self.track, self.work.sites, self.work.river)
        crossing = (rows[name].to_numpy() for name in ("station", "crossed_after", "crossed_before"))
        return rows.assign(
            station_out=rows["got_past"] & rows["passed"].isna() & (was_out(self.moment.outages, *crossing) > 0)
        )

    @cached_property
    def last_row(self) -> Integers:
        """The last known place, which is the release if nothing else is known."""
        taken = self.runs.first_row(self.is_placed & (self.rows == self.spread(self.return_row)))
        latest = self.latest_row(self.is_placed)
        return np.where(taken >= 0, taken, np.where(latest >= 0, latest, self.runs.first))

    @cached_property
    def return_row(self) -> Integers:
        """The return that took the tag out of the river. A harvest outranks a tag found later or the same day."""
        source = self.track["source"]
        harvest = self.runs.first_row(self.is_return & source.isin(HARVEST_KINDS).to_numpy())
        return np.where(harvest >= 0, harvest, self.runs.first_row(self.is_return & (source != "released").to_numpy()))

    @cached_property
    def destination_row(self) -> Integers:
        """The latest observation with no other upstream of it; the first to reach that spot."""
        seen = self.is_placed & (self.is_radio | self.is_return)
        spots = self.track[["who", "channel", "rkm", "reach"]][seen]
        latest = spots.index[~spots.duplicated(keep="last")].to_numpy()
        fish = Runs(changes(self.column("who")[latest]))
        one, other = spans(fish.first[fish.of_row], (fish.last - fish.first + 1)[fish.of_row])
        down, up = self.swims.route(latest[one], latest[other])
        # A dead tag that drifts past a side stream's tower is heard there, but did not swim in.
        drifting = self.is_visit & ~self.column("live")
        doubt_km = np.where(drifting, self.column("range_km"), self.column("error_km"))[latest[one]]
        stopped_below = only_below(self.track)
        upstream = (down <= doubt_km) & (up > down)
        upstream |= (down + up == 0) & stopped_below[latest[one]] & ~stopped_below[latest[other]]
        farthest = np.zeros(len(self.rows), dtype=bool)
        farthest[latest] = np.bincount(one, upstream, len(latest)) == 0
        # What may be noise in one tributary does not outrank a sound observation in another.
        noisy = self.track["lone"] & self.track["noise_like"] & ~self.track["insisted"]
        spot = group_numbers(self.column("who"), self.column("channel"), pd.factorize(self.column("rkm"))[0])
        noisy = (np.bincount(spot, ~noisy) == 0)[spot]
        sound = self.runs.last_row(farthest & ~noisy)
        chosen = np.where(sound >= 0, sound, self.runs.last_row(farthest))
        there = self.swims.km(self.rows, self.spread(chosen)) == 0
        return self.runs.first_row(seen & there & (self.column("reach") == self.spread(self.on(chosen, "reach"))))

    @cached_property
    def from_release(self) -> tuple[Floats, Floats]:
        """For every row, the kilometres down and then up from its fish's release."""
        return self.swims.route(self.spread(self.runs.first), self.rows)

    @cached_property
    def mortality_row(self) -> Integers:
        return mortality_rows(self)

    @cached_property
    def in_last_spot(self) -> Mask:
        """The fixes, at the end of each history, that are all within `spot_km` of the last."""
        last_fix = self.spread(self.runs.last_row(self.is_fix))
        latitude, longitude = self.column("latitude"), self.column("longitude")
        across_km = straight_km(latitude, longitude, at(latitude, last_fix), at(longitude, last_fix))
        apart_km = np.fmin(
            self.swims.km(self.rows, last_fix), np.where(np.isnan(self.column("offset_m")), np.nan, across_km)
        )
        elsewhere = self.is_radio & (apart_km > self.parameters["spot_km"] + self.column("range_km") * self.is_visit)
        return np.asarray(self.is_fix & (self.rows > self.spread(self.runs.last_row(elsewhere))))

    @cached_property
    def nearest_place(self) -> tuple[NDArray[Any], Floats]:
        """The name of the place nearest to where each tag was last heard, and how far off it is."""
        places = self.work.places
        heard = self.runs.last_row(self.is_fix & self.in_last_spot)
        heard = np.where(heard >= 0, heard, self.latest_row(self.is_radio))
        here = {name: self.on(heard, name)[:, None] for name in ("channel", "rkm", "latitude", "longitude")}
        along = np.add(
            *self.work.river.route(here["channel"], here["rkm"], places["channel"].to_numpy(), places["rkm"].to_numpy())
        )
        across = straight_km(here["latitude"], here["longitude"], places["latitude"], places["longitude"])
        km = np.nan_to_num(
            np.where(places["by_rkm"].to_numpy(bool) | np.isnan(across), along, across),
            nan=np.inf,
            posinf=np.inf,
        )
        km = np.column_stack([np.full(len(km), np.inf), km])
        nearest = km.argmin(axis=1)
        return np.array(["", *places["place"]], dtype=object)[nearest], np.where(nearest > 0, km.min(axis=1), np.nan)
