"""What a fish's silence means: the surveys that missed it, the stations that were out, and where it could hide."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.fates.evidence import Evidence
from telemetry.history.deployments import seconds_asleep
from telemetry.history.groups import at
from telemetry.history.uptime import was_out
from telemetry.parsing.times import DAY_S

# A migrating fish that was going to pass the next station would have done so within this time.
_PASSING_S = 14 * DAY_S
_BESIDE_KM = 1e-6


def surveys_missed(e: Evidence) -> Floats:
    """The surveys since each fish was last known, less those that left out its reach or came while its tag slept."""
    reach = pd.Series(e.place(e.last_row, "reach"), dtype="str").str.casefold()
    missed = np.zeros(len(e.fish))
    for survey in e.moment.surveys.itertuples():
        searched = reach.isin([name.casefold() for name in survey.reaches]).to_numpy()
        awake = seconds_asleep(e.fish, survey.start, survey.start + DAY_S) == 0
        missed += (survey.start > e.last_known + 1) & awake & (searched | (not survey.reaches))
    return missed


def tributaries_within_reach(e: Evidence) -> Floats:
    """How many tributaries each fish could have entered from its last place, in that reach and passing no station."""
    channels, sites = e.work.river.channels, e.work.sites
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
    joins = pd.Series(e.work.reaches.at(parent, mouth_rkm))
    reach_of_mouth, names = pd.factorize(joins)
    reach = names.get_indexer(e.work.reaches.at(main[:, 0], rkm[:, 0]))[:, None]
    there = e.work.river.is_tributary(channels.index) & (parent == main) & (reach_of_mouth == reach)
    return np.asarray((there & (mouth_rkm >= lowest) & (mouth_rkm < highest)).sum(axis=1), dtype=float)


def days_out(e: Evidence, stations: list[str]) -> Floats:
    """The most days for which any of these stations has been out since each fish was last known."""
    since, until = e.last_known, np.full(len(e.fish), e.moment.until)
    each = [was_out(e.moment.outages, np.full(len(since), name), since, until) for name in stations]
    return np.asarray(np.max([np.zeros(len(since)), *each], axis=0) / DAY_S)


def next_station_days_out(e: Evidence) -> Floats:
    """Of the 14 days after each fish was last known, how many the next station on its way was out.

    Beyond a fork each branch has its next station, and the one that was out longest counts.
    """
    sites, course = e.work.sites, e.course
    channel, rkm = sites["channel"].to_numpy(), sites["rkm"].to_numpy()
    back, on = course.route(e.on(e.last_row, "channel")[:, None], e.on(e.last_row, "rkm")[:, None], channel, rkm)
    # A fish that went back past a station has to pass it again.
    went_back = at((e.ended_above if course.to_sea else e.ended_below) & e.on_both_antennas, e.last_row, False)
    ahead = (back == 0) & ((on > 0) | went_back[:, None])
    behind_another = ahead.astype(float) @ course.beyond(channel, rkm, channel[:, None], rkm[:, None]) > 0
    who, site = np.nonzero(ahead & ~behind_another)
    since = e.last_known[who]
    seconds = np.zeros(len(e.fish))
    np.maximum.at(seconds, who, was_out(e.moment.outages, sites["station"].to_numpy()[site], since, since + _PASSING_S))
    return seconds / DAY_S
