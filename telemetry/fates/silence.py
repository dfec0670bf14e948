"""Who was listening after a fish was last known: the surveys that missed it, and the stations that were out."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.fates.evidence import Evidence
from telemetry.history.groups import at
from telemetry.history.uptime import was_out
from telemetry.study.times import DAY_S

# A migrating fish that was going to pass the next station would have done so within this time.
_PASSING_S = 14 * DAY_S


def surveys_missed(e: Evidence) -> Floats:
    """The surveys since each fish was last known, less those that list their reaches and left out its own."""
    reach = pd.Series(e.place(e.last_row, "reach"), dtype="str").str.casefold()
    missed = np.zeros(len(e.fish))
    for survey in e.moment.surveys.itertuples():
        searched = reach.isin([name.casefold() for name in survey.reaches]).to_numpy()
        missed += (survey.start > e.last_known + 1) & (searched | (not survey.reaches))
    return missed


def days_out(e: Evidence, stations: list[str]) -> Floats:
    """The most days for which any of these stations has been out since each fish was last known."""
    since, until = e.last_known, np.full(len(e.fish), e.moment.until)
    each = [was_out(e.moment.outages, np.full(len(since), name), since, until) for name in stations]
    return np.asarray(np.max([np.zeros(len(since)), *each], axis=0) / DAY_S)


def next_station_days_out(e: Evidence) -> Floats:
    """Of the 14 days after each fish was last known, how many the next station upstream was out.

    Above a fork each branch has its next station, and the one that was out longest counts.
    """
    sites, river = e.work.sites, e.work.river
    channel, rkm = sites["channel"].to_numpy(), sites["rkm"].to_numpy()
    down, up = river.route(e.on(e.last_row, "channel")[:, None], e.on(e.last_row, "rkm")[:, None], channel, rkm)
    # A fish that dropped below a station has to pass it again.
    went_below = at(e.ended_below & e.on_both_antennas, e.last_row, False)
    ahead = (down == 0) & ((up > 0) | went_below[:, None])
    between_down, between_up = river.route(channel[:, None], rkm[:, None], channel, rkm)
    behind_another = ahead.astype(float) @ ((between_down == 0) & (between_up > 0)) > 0
    who, site = np.nonzero(ahead & ~behind_another)
    since = e.last_known[who]
    seconds = np.zeros(len(e.fish))
    np.maximum.at(seconds, who, was_out(e.moment.outages, sites["station"].to_numpy()[site], since, since + _PASSING_S))
    return seconds / DAY_S
