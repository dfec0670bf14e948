"""What a fish's accepted observations show, and what its silence may mean.

`Evidence` finds the rows on which facts turn: the last place, the destination, the start of mortality and so on. The
functions after it weigh a silence, by the surveys that missed the fish, the stations that were out, and where it could
hide.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Floats, Integers, Mask
from telemetry.fates.as_of import AsOf
from telemetry.fates.death import Mortality, fixes_in_last_spot, steady_visits
from telemetry.fates.destination import Destination, without_false_entries
from telemetry.fates.track import Course, Track
from telemetry.history.deployments import seconds_asleep
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import at
from telemetry.history.outages import was_out
from telemetry.history.passages import passages
from telemetry.history.positions import straight_km
from telemetry.history.returns import HARVEST_KINDS
from telemetry.parsing.times import DAY_S

# The facts themselves turn on these, so every rulebook has them and may change them.
BUILT_IN_PARAMETERS: dict[str, Any] = {
    "spot_km": 0.5,
    "upstream_move_km": 1.0,
    "drift_km": 10_000.0,
    "settled_fixes": 10_000,
    "sure_death_days": 5.0,
    "settling_days": 5.0,
    "tributary_mouth_km": 5.0,
    "mortality_sensor": "auto",
}
SENSOR_CHOICES = ("auto", "yes", "no")

# A migrating fish that was going to pass the next station would have done so within this time.
_PASSING_S = 14 * DAY_S
_BESIDE_KM = 1e-6


class Evidence(Track):
    """A track, with what it shows of each fish. `track.fish_row` is a position in `fish`.

    Nothing here depends on which other fish are present: what is true of the whole study is in `as_of`.
    """

    def __init__(
        self,
        track: pd.DataFrame,
        fish: pd.DataFrame,
        fieldwork: Fieldwork,
        as_of: AsOf,
        parameters: Mapping[str, Any],
        direction: str,
    ) -> None:
        super().__init__(track, fieldwork, parameters)
        self.fish, self.as_of, self.course = fish, as_of, Course(fieldwork.river, direction)
        stated = parameters["mortality_sensor"]
        self.sensor_proven: bool = as_of.mortality_heard if stated == "auto" else stated == "yes"
        has_mortality_code = fieldwork.settings.tags.mortality_code_offset is not None
        self.has_sensor: bool = self.sensor_proven or (stated == "auto" and has_mortality_code)

    def place(self, rows: Integers, name: str) -> NDArray[Any]:
        """As `on`, for a column of position. A fish that stopped short of a tributary's station is at its mouth."""
        return self._entered.on(rows, name)

    @cached_property
    def _entered(self) -> Track:
        return without_false_entries(self)

    @cached_property
    def mortality(self) -> Mortality:
        return Mortality(self)

    @cached_property
    def destination(self) -> Destination:
        return Destination(self._entered, self.mortality, self.has_sensor)

    @cached_property
    def last_heard(self) -> Floats:
        """The end of each fish's last sound visit or fix, in seconds."""
        return self.runs.max(self.column("end"), self.is_radio & self.is_sound)

    @cached_property
    def last_known(self) -> Floats:
        """When each fish was last heard, or else released, in seconds."""
        return np.asarray(np.fmax(self.last_heard, self.fish["released"].to_numpy()))

    @cached_property
    def last_alive(self) -> Floats:
        """When each fish was last heard before any sustained mortality, or else released, in seconds."""
        died = self.rows == self.spread(self.mortality_row)
        until = np.where(died, self.column("mortality_since"), self.heard_until)
        alive = self.is_sound & ~self.mortality.after & np.where(died, self.column("live"), self.is_radio)
        return np.asarray(np.fmax(self.runs.max(until, alive), self.fish["released"].to_numpy()))

    @cached_property
    def last_below_station(self) -> Mask:
        """Whether each fish was last known at a station, and on its downstream side or on the way down to it."""
        return at(self.is_visit & (self.ended_below | self._came_down), self.last_row, False)

    @cached_property
    def turned_back(self) -> Mask:
        """Whether each fish was last heard alive at a station, going down again without having settled anywhere."""
        before = self.runs.previous_row(self.is_placed & self.is_sound)
        site = self.column("site_row")
        back_out = at(self.ended_above, before, False) & (at(site, before, -1) == site)
        in_and_out = self.on_both_antennas & ~self.began_above
        going_down = self._came_down | (self.ended_below & (back_out | in_and_out))
        there = (self.destination_row >= 0) & (
            self.on(self.destination_row, "site_row") == self.on(self.last_row, "site_row")
        )
        brief = self.destination.days_alive < self.parameters["settling_days"]
        return np.asarray(at(going_down & ~self.column("mortality"), self.last_row, False) & there & brief)

    @cached_property
    def _came_down(self) -> Mask:
        """Visits that the fish reached from upstream, and did not leave that way."""
        down, up = self.swims.route(self.runs.previous_row(self.is_placed & self.is_sound), self.rows)
        return np.asarray(self.is_visit & (down > self.doubt_km) & (up == 0) & ~self.ended_above)

    @cached_property
    def passages(self) -> pd.DataFrame:
        """Each fish at each station (see `history.columns.PASSAGE`)."""
        return passages(self.track, self.fieldwork.gates, self.river, self.course.direction)

    @cached_property
    def last_row(self) -> Integers:
        """The last known place, which is the release if nothing else is known."""
        taken = self.runs.first_row(self.is_placed & (self.rows == self.spread(self.return_row)))
        latest = self.latest_row(self.is_placed & self.is_sound)
        return np.where(taken >= 0, taken, np.where(latest >= 0, latest, self.runs.first))

    @cached_property
    def return_row(self) -> Integers:
        """The return that took the tag out of the river. A harvest outranks a tag found later or the same day."""
        source = self.track["source"]
        harvest = self.runs.first_row(self.is_return & source.isin(HARVEST_KINDS).to_numpy())
        return np.where(harvest >= 0, harvest, self.runs.first_row(self.is_return & (source != "released").to_numpy()))

    @cached_property
    def body_row(self) -> Integers:
        """The last known place of a dead fish, leaving out anywhere that its tag was carried."""
        carried = at(self.mortality.carried & ~self.is_return, self.last_row, False)
        return np.where(
            carried, self.latest_row(self.is_placed & self.is_sound & ~self.mortality.carried), self.last_row
        )

    @property
    def destination_row(self) -> Integers:
        """The first observation at the place where the fish settled alive."""
        return self.destination.row

    @cached_property
    def returned(self) -> Floats:
        """When each tag was taken out of the river, in seconds.

        With no true date, it is the first sign of that: mortality, the tag lying where it was handed in or by a
        place, or else the report. It is never before the fish was last heard alive.
        """
        reported = self.on(self.return_row, "start")
        lying = self.motionless & self.spread(self.runs.sum(self.motionless) >= 2)
        handed_in_there = self.in_one_spot(self.runs.last_row(lying), self.return_row)
        by_a_place = self.nearest_place[1] <= self.screening.station_range_km
        lying &= self.spread(handed_in_there | by_a_place)
        sign = np.fmin(self.on(self.mortality_row, "mortality_since"), self.runs.min(self.heard_from, lying))
        estimate = np.fmin(sign, np.fmax(reported, self.last_alive))
        return np.where((self.return_row < 0) | self.return_date_known, reported, estimate)

    @cached_property
    def return_date_known(self) -> Mask:
        returns = self.fieldwork.returns
        return self.return_says(returns["date_known"] & returns["time"].notna())

    def return_says(self, answers: pd.Series) -> Mask:
        """For each fish, the answer on its return's row of the returns sheet; no, if there is none."""
        rows = pd.Index(self.fieldwork.returns["line"]).get_indexer(self.on(self.return_row, "line"))
        return at(answers.fillna(False).to_numpy(bool), rows, False)

    @cached_property
    def from_release(self) -> tuple[Floats, Floats]:
        """For every row, the rkm down and then up from its fish's release. Rounding an island is no progress."""
        release = self.spread(self.runs.first)
        channel, rkm = self.column("channel"), self.column("rkm")
        return self.river.rkm_route(at(channel, release, -1), at(rkm, release), channel, rkm)

    @cached_property
    def run_from_release(self) -> tuple[Floats, Floats]:
        """For every row, the kilometres against the run and with it from its fish's release."""
        return self.course.back_and_on(*self.from_release)

    @cached_property
    def shows_life(self) -> Mask:
        """The places at which a fish was soundly observed before any sustained mortality, and not as a carcass."""
        died_before = (self.rows == self.spread(self.mortality_row)) & ~self.column("live")
        dead = self.mortality.after | died_before | self.is_return_of("carcass", "found_tag")
        observed = self.is_placed & ~self.column("weak") & (self.is_radio | self.is_return)
        return np.asarray(observed & ~dead & ~self.mortality.stray)

    @cached_property
    def farthest_row(self) -> Integers:
        """Where each fish was first observed alive at its farthest along the run, or -1 if it made no way."""
        on = self.run_from_release[1]
        made_way = self.shows_life & (on > 0)
        return self.runs.first_row(made_way & (on == self.spread(self.runs.max(on, made_way))))

    @cached_property
    def left_release(self) -> Mask:
        """Rows that show a move from the release: beyond a fix's error or a station's range, or across its antennas."""
        down, up = self.from_release
        crossed = self.on_both_antennas & np.where(up > down, self.ended_above, self.ended_below)
        return np.asarray((self.swims.km(self.spread(self.runs.first), self.rows) > self.doubt_km) | crossed)

    @property
    def mortality_row(self) -> Integers:
        """The row on which sustained mortality begins."""
        return self.mortality.first_row

    @cached_property
    def in_last_spot(self) -> Mask:
        """The fixes, at the end of each history, that are all in one spot."""
        return fixes_in_last_spot(self, self.is_sound & ~self.mortality.stray)

    @cached_property
    def motionless(self) -> Mask:
        """The fixes of `in_last_spot` in which no sensor showed that the fish was alive."""
        if not self.has_sensor:
            return self.in_last_spot
        return np.asarray(self.in_last_spot & (self.mortality.after | (self.rows == self.spread(self.mortality_row))))

    @cached_property
    def at_last_station(self) -> Mask:
        """The visits, at the end of each history, in which one station heard the tag steadily."""
        return steady_visits(self, self.as_of.outages)

    @cached_property
    def nearest_place(self) -> tuple[NDArray[Any], Floats]:
        """The name of the place nearest to where each tag was last heard, and how far off it is."""
        places = self.fieldwork.places
        heard = self.runs.last_row(self.is_fix & self.in_last_spot)
        heard = np.where(heard >= 0, heard, self.latest_row(self.is_radio & self.is_sound))
        here = {name: self.on(heard, name)[:, None] for name in ("channel", "rkm", "latitude", "longitude")}
        along = np.add(
            *self.river.route(here["channel"], here["rkm"], places["channel"].to_numpy(), places["rkm"].to_numpy())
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


def surveys_missed(e: Evidence) -> Floats:
    """The surveys since each fish was last known, less those that left out its reach or came while its tag slept."""
    reach = pd.Series(e.place(e.last_row, "reach"), dtype="str").str.casefold()
    missed = np.zeros(len(e.fish))
    for survey in e.as_of.surveys.itertuples():
        searched = reach.isin([name.casefold() for name in survey.reaches]).to_numpy()
        awake = seconds_asleep(e.fish, survey.start, survey.start + DAY_S) == 0
        missed += (survey.start > e.last_known + 1) & awake & (searched | (not survey.reaches))
    return missed


def tributaries_within_reach(e: Evidence) -> Floats:
    """How many tributaries each fish could have entered from its last place, in that reach and passing no station."""
    channels, sites = e.river.channels, e.fieldwork.sites
    channel, rkm = e.on(e.last_row, "channel")[:, None], e.on(e.last_row, "rkm")[:, None]
    # A fish in a side channel has the same choices as one in the main channel beside it.
    main, site_main = (at(channels["main"], each, -1) for each in (channel, sites["channel"].to_numpy()))
    below = e.last_below_station[:, None]
    # A fish last heard at a station is on one side of it, and any other is between the stations around it.
    rkm = rkm + np.where(below, -_BESIDE_KM, _BESIDE_KM)
    site_rkm = np.where(site_main == main, sites["rkm"].to_numpy(), np.nan)
    lowest = np.where(site_rkm < rkm, site_rkm, -np.inf).max(axis=1, initial=-np.inf, keepdims=True)
    highest = np.where(site_rkm > rkm, site_rkm, np.inf).min(axis=1, initial=np.inf, keepdims=True)

    parent, mouth_rkm = channels["parent"].to_numpy(), channels["mouth_rkm"].to_numpy()
    joins = pd.Series(e.reaches.at(parent, mouth_rkm))
    reach_of_mouth, names = pd.factorize(joins)
    reach = names.get_indexer(e.reaches.at(main[:, 0], rkm[:, 0]))[:, None]
    there = e.river.is_tributary(channels.index) & (parent == main) & (reach_of_mouth == reach)
    return np.asarray((there & (mouth_rkm >= lowest) & (mouth_rkm < highest)).sum(axis=1), dtype=float)


def days_out(e: Evidence, stations: list[str]) -> Floats:
    """The most days for which any of these stations has been out since each fish was last known."""
    since, until = e.last_known, np.full(len(e.fish), e.as_of.until)
    each = [was_out(e.as_of.outages, np.full(len(since), name), since, until) for name in stations]
    return np.asarray(np.max([np.zeros(len(since)), *each], axis=0) / DAY_S)


def next_station_days_out(e: Evidence) -> Floats:
    """Of the 14 days after each fish was last known, how many the next station on its way was out.

    Beyond a fork each branch has its next station, and the one that was out longest counts.
    """
    sites, course = e.fieldwork.sites, e.course
    channel, rkm = sites["channel"].to_numpy(), sites["rkm"].to_numpy()
    back, on = course.route(e.on(e.last_row, "channel")[:, None], e.on(e.last_row, "rkm")[:, None], channel, rkm)
    # A fish that went back past a station has to pass it again.
    went_back = at((e.ended_above if course.to_sea else e.ended_below) & e.on_both_antennas, e.last_row, False)
    ahead = (back == 0) & ((on > 0) | went_back[:, None])
    behind_another = ahead.astype(float) @ course.beyond(channel, rkm, channel[:, None], rkm[:, None]) > 0
    fish_row, site = np.nonzero(ahead & ~behind_another)
    since = e.last_known[fish_row]
    seconds = np.zeros(len(e.fish))
    np.maximum.at(
        seconds, fish_row, was_out(e.as_of.outages, sites["station"].to_numpy()[site], since, since + _PASSING_S)
    )
    return seconds / DAY_S
