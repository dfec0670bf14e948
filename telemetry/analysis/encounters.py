"""Each fish at each station on its way from its release to the top of its run."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.places import SAME_KM, at_or_above, released_below, station_places
from telemetry.analysis.upstream import runs_upstream, why_no_run
from telemetry.arrays import Mask


@dataclass(frozen=True)
class Encounters:
    """The masks have a row for each of `runs`, and a column for each of `stations`, the lowest first.

    `ahead`: it is straight upstream of the release. `heard`: it heard the fish on the way up. `later`: other
    evidence puts the fish beyond it. `deaf` stations heard no fish on the way up, and are not among `stations`.
    """

    runs: pd.DataFrame
    stations: pd.DataFrame
    ahead: Mask
    heard: Mask
    later: Mask
    deaf: list[str]


def encounters(cohort: Cohort) -> Encounters | str:
    """Or why there are none. A side trip, into a stream that the fish then left, is no part of its way."""
    season, stations = cohort.season, station_places(cohort.season)
    if missing := why_no_run(cohort):
        return missing
    runs, passages = runs_upstream(cohort), season.case.workings.evidence.passages
    ahead, heard, later = np.zeros((3, len(runs), len(stations)), dtype=bool)
    for column, (station, place) in enumerate(stations.iterrows()):
        own = passages[passages["station"] == station].set_index("who").reindex(runs.index)
        ahead[:, column] = released_below(season, runs, place["channel"], place["rkm"])
        on_way = ahead[:, column] & at_or_above(season, runs["channel"], runs["rkm"], place["channel"], place["rkm"])
        beyond = own["crossed_before"].notna()
        heard[:, column] = on_way & (own["passed"].notna() | (own["first"].notna() & ~beyond))
        later[:, column] = on_way & (beyond | (runs["placed"] & (runs["rkm"] > place["rkm"] + SAME_KM)))
    hears = heard.any(axis=0)
    if not hears.any():
        return "No station above a release has heard a fish."
    deaf = list(stations.index[ahead.any(axis=0) & ~hears])
    return Encounters(runs, stations[hears], ahead[:, hears], heard[:, hears], later[:, hears], deaf)
