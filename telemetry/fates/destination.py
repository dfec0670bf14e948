"""Where each fish settled alive.

A history is cut into stays, each a run of observations in one spot. A stay is set aside if the fish soon turned back
from it, or went on upstream from it. Of those that remain, the one with the most evidence is the destination.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.fates.death import Mortality
from telemetry.fates.track import Track
from telemetry.history.groups import Runs, at, changes, group_numbers, spans
from telemetry.history.observations import JUST_BELOW_KM
from telemetry.parsing.times import DAY_S

# The time that a move takes at this pace is travel, and not residence at either end.
_TRAVEL_KM_DAY = 20.0
# A spawner ranges over its ground, so stays this close together in one reach support each other.
_GROUND_KM = 10.0
# The evidence for a stay counts this much more if it is a whole ground's length beyond its rivals.
_DEPTH_BONUS = 0.5
# In multiples of `settling_days`: the most that is assumed of time unobserved, and the most that a stay can weigh
# where the fish could not spawn, or may have been a carcass.
_UNSEEN, _DOUBTFUL = 2, 3


def without_false_entries(track: Track) -> Track:
    """The track, with each visit that ended below a station put outside what the station guards.

    A station guards a reach if it stands at its foot, and a tributary if within `tributary_mouth_km` of the mouth.
    A live fish that stays by it for `settling_days` is left where it is.
    """
    site, before = track.column("site_row"), track.runs.previous_row(track.is_sound)
    # A fish that comes down from above, unheard on its way up, has only this visit to show where it was.
    only_witness = track.began_above & (track.swims.route(before, track.rows)[1] > track.doubt_km)
    rows = np.flatnonzero(track.ended_below & track.is_placed & ~only_witness)
    alive_until = np.where(track.column("mortality"), track.column("mortality_since"), track.column("end"))
    rejoined_s = np.where(at(site, before, -1) == site, track.column("start") - at(track.column("end"), before), 0)
    held_s = (alive_until - track.column("start") + rejoined_s.clip(0, DAY_S)) * track.column("live")
    station = group_numbers(track.column("fish_row")[rows], site[rows])
    rows = rows[np.bincount(station, held_s[rows])[station] < track.parameters["settling_days"] * DAY_S]
    if not len(rows):
        return track

    river = track.river
    channel, rkm = track.column("channel")[rows], track.column("rkm")[rows]
    joins, mouth_rkm = (river.channels[name].to_numpy()[channel] for name in ("joins", "mouth_rkm"))
    # A visit that is already at a confluence has been moved there from its station, and goes no farther.
    at_station = channel == track.fieldwork.sites["channel"].to_numpy()[site[rows]]
    at_mouth = at_station & river.is_tributary(channel) & (rkm - mouth_rkm <= track.parameters["tributary_mouth_km"])
    channel, rkm = np.where(at_mouth, joins, channel), np.where(at_mouth, mouth_rkm, rkm)
    reach = track.reaches.at(channel, rkm - JUST_BELOW_KM * (at_station & ~at_mouth))
    moved = at_mouth | (reach != track.on(rows, "reach"))
    rows, channel, rkm = rows[moved], channel[moved], rkm[moved]
    latitude, longitude = river.coordinates(channel, rkm)
    stream = river.channels["stream"].to_numpy()[channel]
    place = {"channel": channel, "stream": stream, "rkm": rkm, "reach": reach[moved]}
    place |= {"latitude": latitude, "longitude": longitude}
    columns = {name: track.track[name].copy() for name in place}
    for name, values in place.items():
        columns[name].iloc[rows] = values
    return Track(track.track.assign(**columns), track.fieldwork, track.parameters)


def _shares_of_gap(track: Track, earlier: Integers, later: Integers) -> tuple[Floats, Floats]:
    """How the time between observations in two places is shared between them.

    Two fixes have half each. A station has none of it, unless the fish may have been above that station meanwhile.
    """
    down, up = track.swims.route(earlier, later)
    from_station, to_station = track.is_visit[earlier], track.is_visit[later]
    moved_on = from_station & (track.ended_below[earlier] | (down == 0))
    stayed_above = to_station & ((up == 0) | track.ended_above[earlier])
    of_earlier = np.select([moved_on, stayed_above], [0, 1], 0.5)
    of_station = track.began_above[later] * (1 - of_earlier) / 2
    return of_earlier, np.select([to_station, from_station & (down == 0)], [of_station, 1], 0.5)


@dataclass(frozen=True)
class _Pairs:
    """Every pair of one fish's stays, by number, and the kilometres down and then up from one to the other."""

    one: Integers
    other: Integers
    down: Floats
    up: Floats
    upstream: Mask
    same_ground: Mask

    def total(self, values: Floats | Mask) -> Floats:
        """For each stay, the sum over the pairs in which it is `one`."""
        return np.asarray(np.bincount(self.one, values), dtype=float)

    def any(self, where: Mask) -> Mask:
        return self.total(where) > 0


class Destination:
    """Finds each fish's destination and highest place. `has_sensor` says whether a live signal shows life."""

    def __init__(self, track: Track, mortality: Mortality, has_sensor: bool) -> None:
        self._track, self._has_sensor = track, has_sensor
        self._settling_days = float(track.parameters["settling_days"])
        died = track.spread(mortality.first_row)
        dead = mortality.after | ((track.rows == died) & ~track.column("live"))
        self._alive = ~dead & ~track.is_return_of("carcass", "found_tag")
        # The fish got as far as the place where it died, and more fixes there say better where that is.
        where_it_died = track.is_fix & track.in_one_spot(died, track.rows)
        carcass = track.is_return_of("carcass") & (track.spread(mortality.sure_row) < 0)
        # However well its path bears it out, what could be noise takes no fish to a new place.
        observed = track.is_placed & ~track.column("weak") & (track.is_radio | track.is_return) & ~mortality.stray
        self.reached: Mask = observed & (~mortality.after | where_it_died | carcass)
        self._alive_until = np.where(track.rows == died, track.column("mortality_since"), track.heard_until)
        self._reach = track.reaches.table.index.get_indexer(track.track["reach"])

        self._rows = np.flatnonzero(self.reached)
        self._stays = self._cut_into_stays()
        self._centre = self._centres()
        self._last = self._rows[self._stays.last]
        self._fish = Runs(changes(track.column("fish_row")[self._centre]))

    @cached_property
    def row(self) -> Integers:
        """The first observation in the destination's spot, reach and channel, or -1."""
        track, centre = self._track, self._track.spread(self._chosen_row)
        channel = track.column("channel")
        same = (self._reach == self._reach[centre]) & (channel == channel[centre])
        # A fix says where in a station's range the fish was.
        return track.runs.first_row(self._at_destination & same & (track.is_visit == track.is_visit[centre]))

    @cached_property
    def arrival_row(self) -> Integers:
        """The first observation within scatter of the destination, or -1."""
        return self._track.runs.first_row(self._at_destination)

    @cached_property
    def days_alive(self) -> Floats:
        """From the first to the last observation of the fish alive on its destination's ground."""
        track, centre = self._track, self._track.spread(self._chosen_row)
        near = (self._reach == self._reach[centre]) & (track.swims.km(track.rows, centre) <= _GROUND_KM)
        # The visit on which it left may have been put at the confluence.
        site = track.column("site_row")
        near |= track.is_visit & (site == at(site, centre, -1))
        there = self.reached & self._alive & (near | self._at_destination)
        seconds = track.runs.max(self._alive_until, there) - track.runs.min(track.heard_from, there)
        return np.asarray(np.nan_to_num(seconds).clip(0) / DAY_S)

    @cached_property
    def highest_row(self) -> Integers:
        """The first observation at the greatest river kilometre that the fish reached, or -1."""
        track, rkm = self._track, self._track.column("rkm")
        return track.runs.first_row(self.reached & (rkm == track.spread(track.runs.max(rkm, self.reached))))

    @cached_property
    def _at_destination(self) -> Mask:
        track, centre = self._track, self._track.spread(self._chosen_row)
        return self.reached & self._together(track.rows, centre)

    def _together(self, one: Integers, other: Integers) -> Mask:
        """Whether rows are of one spot. A station does not scatter, so a visit keeps its own reach and stream."""
        track, channel = self._track, self._track.column("channel")
        visits = track.is_visit[one].astype(int) + track.is_visit[other]
        same_water = (self._reach[one] == self._reach[other]) & (channel[one] == channel[other])
        same_station = track.column("rkm")[one] == track.column("rkm")[other]
        return np.asarray(
            track.in_one_spot(one, other) & ((visits == 0) | (same_water & ((visits == 1) | same_station)))
        )

    def _cut_into_stays(self) -> Runs:
        track, rows = self._track, self._rows
        begins = ~self._together(track.runs.previous_row(self.reached)[rows], rows)
        # A slow swimmer is never far from its last fix, so a stay also ends well clear of where it began.
        steps = Runs(begins)
        first = rows[steps.first[steps.of_row]]
        lengths = track.apart_km(first, rows) // np.maximum(2 * track.scatter_km(first, rows), JUST_BELOW_KM)
        return Runs(begins | changes(lengths))

    def _centres(self) -> Integers:
        """The row that stands for each stay: the middle fix of those in the reach and channel that have most."""
        track, rows, stay = self._track, self._rows, self._stays.of_row
        water = group_numbers(stay, self._reach[rows], track.column("channel")[rows])
        is_visit, rkm = track.is_visit[rows], track.column("rkm")[rows]
        votes = np.bincount(water, np.where(self._alive[rows], 2, 1) * ~is_visit)[water]
        kind = group_numbers(water, is_visit)
        count = np.bincount(kind)[kind]
        mean_rkm = np.bincount(kind, rkm)[kind] / count
        order = np.lexsort((rkm, kind, -mean_rkm, is_visit, -votes, stay))
        first = self._stays.first
        return np.asarray(rows[order[first + count[order[first]] // 2]])

    def _days_of_stays(self) -> Floats:
        """The days for which the fish was alive at each stay: those observed, and its share of the gaps around it."""
        track, rows, stay = self._track, self._rows, self._stays.of_row
        before = track.runs.previous_row(self.reached)[rows]
        # The release begins the first gap, but is no stay.
        earlier = np.where(before < 0, track.spread(track.runs.first)[rows], before)
        heard, gap = self._days_since(earlier)
        # Nothing says for how much of the gap before a tag was found dead its fish was alive.
        alive_share = np.where(self._alive[rows], 1, 0.5)

        site = track.column("site_row")
        came_back = track.is_visit[earlier] & (site[earlier] == site[rows])
        stayed = ~changes(stay) | came_back
        # Between two visits to one station the fish was beyond it, unless the antennas say that it was not.
        in_place = np.where(came_back & track.ended_below[earlier], np.minimum(gap, 1), gap) * alive_share

        spare = (gap - np.nan_to_num(track.swims.km(earlier, rows)) / _TRAVEL_KM_DAY).clip(0)
        earlier_share, later_share = _shares_of_gap(track, earlier, rows)
        # Surveys would have found a fish again, but a station cannot hear one that has gone beyond it.
        most = self._settling_days * np.where(track.is_visit, _UNSEEN, 1)
        to_earlier = np.where(stayed, in_place, np.minimum(spare * earlier_share, most[earlier]))
        to_later = np.where(stayed, 0, np.minimum(spare * later_share * alive_share, most[rows]))

        days = heard * self._alive[rows] + to_later
        days[:-1] += (to_earlier * (before >= 0))[1:]
        return self._stays.sum(days)

    def _days_since(self, earlier: Integers) -> tuple[Floats, Floats]:
        """The days of life that each row adds to those of an earlier one: while it was heard, and in the gap before."""
        track, rows = self._track, self._rows
        # A long visit outlasts the fixes made during it, whose days must not count twice.
        so_far = pd.Series(np.where(self.reached, self._alive_until, np.nan)).groupby(track.runs.of_row).cummax()
        until = np.fmax(so_far.to_numpy(), track.heard_from)
        elapsed = np.nan_to_num(until[rows] - until[earlier]).clip(0) * self._alive[earlier]
        heard = np.minimum(np.nan_to_num(self._alive_until - track.heard_from)[rows].clip(0), elapsed)
        return heard / DAY_S, (elapsed - heard) / DAY_S

    def _pair_stays(self) -> _Pairs:
        track, fish = self._track, self._fish
        one, other = spans(fish.first[fish.of_row], (fish.last - fish.first + 1)[fish.of_row])
        here, there = self._centre[one], self._centre[other]
        down, up = track.swims.route(here, there)
        upstream = (down <= track.column("error_km")[here]) & (up > down)
        upstream |= (down + up == 0) & track.ended_below[self._last[one]] & ~track.ended_below[self._last[other]]
        channel = at(track.river.channels["main"], track.column("channel"), -1)
        same_water = (self._reach[here] == self._reach[there]) & (channel[here] == channel[there])
        return _Pairs(one, other, down, up, upstream, same_water & (down + up <= _GROUND_KM))

    @cached_property
    def _chosen_row(self) -> Integers:
        """The centre of the stay that is each fish's destination, or -1."""
        track, stays = self._track, self._stays
        chosen = np.full(len(track.runs.first), -1)
        if not len(self._rows):
            return chosen
        pairs = self._pair_stays()
        own_days = self._days_of_stays()
        days = pairs.total(own_days[pairs.other] * pairs.same_ground)
        alive = stays.sum(self._alive[self._rows]) > 0
        spawning = at(track.reaches.table["spawning"], self._reach[self._centre], False)

        standing = ~self._turned_back(pairs, days, alive) & ~self._moved_dead(pairs, days * spawning, alive)
        standing &= ~pairs.any((pairs.other > pairs.one) & pairs.upstream & standing[pairs.other])
        weight = np.where(standing, self._weights(pairs, days, spawning, standing), -1)
        best = self._fish.last_row(self._fish.strongest(weight))
        # The stays on one ground share their evidence, and the longest of them stands for it.
        on_best_ground = standing & pairs.any(pairs.same_ground & (pairs.other == best[self._fish.of_row[pairs.one]]))
        best = self._fish.first_row(self._fish.strongest(np.where(on_best_ground, own_days, -1)))
        chosen[track.column("fish_row")[self._centre[best]]] = self._centre[best]
        return chosen

    def _turned_back(self, pairs: _Pairs, days: Floats, alive: Mask) -> Mask:
        """Brief stays that the fish left alive, and touches of a station from which it fell back."""
        track = self._track
        touch = (self._stays.sum(~track.is_visit[self._rows]) == 0) & ~track.ended_above[self._last]
        back = (pairs.other > pairs.one) & ~pairs.upstream
        # A fish that drops past a station alive has left, though it is next found dead.
        dropped_past = (track.ended_below & self._alive & ~track.column("mortality"))[self._last]
        on_its_way = touch | pairs.any(back & pairs.same_ground & dropped_past[pairs.other])
        left = back & ~pairs.same_ground & (alive[pairs.other] | on_its_way[pairs.one])
        return (days < self._settling_days) & pairs.any(left)

    def _moved_dead(self, pairs: _Pairs, spawning_days: Floats, alive: Mask) -> Mask:
        """Places where a tag was only found dead, a short drag from where its fish had long been on a redd."""
        long_lived = (spawning_days >= _DOUBTFUL * self._settling_days) & alive
        near = (pairs.down <= self._track.parameters["tributary_mouth_km"]) & (pairs.other < pairs.one)
        return ~alive & pairs.any(near & long_lived[pairs.other])

    def _weights(self, pairs: _Pairs, days: Floats, spawning: Mask, standing: Mask) -> Floats:
        """The evidence for each stay, in days: its residence and observations, raised by how far in it lies."""
        track, rows, last = self._track, self._rows, self._last
        # A fish at the edge of a station's range makes many visits, which say no more than one.
        seen = self._stays.sum((self._alive & ~track.is_visit)[rows]) + (self._stays.sum(track.is_visit[rows]) > 0)
        weight = days + pairs.total(seen[pairs.other] * pairs.same_ground)

        earlier = standing[pairs.other] & (pairs.other < pairs.one)
        rivals = earlier & ~pairs.same_ground
        swam_up = pairs.any(rivals & (pairs.down > track.doubt_km[self._centre[pairs.one]]))
        is_last = np.isin(np.arange(len(days)), self._fish.last)
        alive, at_station = self._alive[rows[self._stays.first]], track.is_visit[self._centre]
        # A carcass that drifts past a side stream's station is heard there, but did not swim in.
        drifted = ~alive & (at_station | ~swam_up)
        # A fish that swam up to its last place may have stayed long, and gone far, after it was last heard.
        went_on = is_last & swam_up & ~drifted
        weight += went_on * self._settling_days * np.where(alive & ~at_station, 1, _UNSEEN)

        # Without a sensor, a tag that came down and stayed may be a lodged carcass.
        may_be_carcass = pairs.any(rivals) & ~swam_up & (not self._has_sensor)
        most = self._settling_days * np.where(may_be_carcass & ~spawning, 1, _DOUBTFUL)
        weight = np.where(may_be_carcass | ~spawning, np.minimum(weight, most), weight)

        depth_km = Runs(changes(pairs.one)).max(pairs.down * standing[pairs.other])
        weight *= 1 + _DEPTH_BONUS * np.where(went_on, 1, np.minimum(depth_km / _GROUND_KM, 1))
        up_a_tributary = track.on_both_antennas & track.ended_above & self._alive & (track.column("channel") > 0)
        return np.select([is_last & up_a_tributary[last], drifted & pairs.any(earlier)], [np.inf, 0], weight)
