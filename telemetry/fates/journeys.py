"""Each fish's journey in the light of its fate: when it died, how far up it got, and which passages it made alive.

passages.csv and the season's tables all read these, so they cannot disagree. Times are in seconds.
"""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.groups import at
from telemetry.history.passages import UPSTREAM
from telemetry.history.returns import HARVEST_KINDS
from telemetry.history.uptime import was_out
from telemetry.once import once
from telemetry.parsing.times import to_seconds

if TYPE_CHECKING:
    from telemetry.fates.season import Season

SAME_KM = 1e-6
_TAKEN_ALIVE = (*HARVEST_KINDS, "released", "recapture")


def at_or_above(season: "Season", channel: ArrayLike, rkm: ArrayLike, of_channel: ArrayLike, of_rkm: ArrayLike) -> Mask:
    """Whether each place can be reached from the other without swimming down."""
    return np.asarray(season.work.river.route(of_channel, of_rkm, channel, rkm)[0] <= SAME_KM)


def above(season: "Season", channel: ArrayLike, rkm: ArrayLike, of_channel: ArrayLike, of_rkm: ArrayLike) -> Mask:
    """Whether each place is straight upstream of the other."""
    down, up = season.work.river.route(of_channel, of_rkm, channel, rkm)
    return np.asarray((down <= SAME_KM) & (up > SAME_KM))


def station_places(season: "Season") -> pd.DataFrame:
    """Indexed by station, the lowest first. One that was moved is at its lowest site."""
    sites = season.work.sites
    sites = sites[sites["channel"] >= 0].sort_values("rkm", kind="stable")
    return sites.drop_duplicates("station").set_index("station")[["channel", "stream", "rkm"]]


def listening_seconds(season: "Season", station: str, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Of each span of time, how long the station stood anywhere, and how much of that it had no outage."""
    sites = season.work.sites
    sites = sites[(sites["station"] == station) & (sites["end"] >= sites["start"])].sort_values("start")
    # A day ends a second before the next begins.
    period = (sites["start"] > sites["end"].cummax().shift() + 1).cumsum()
    stood, out = np.zeros((2, len(start)))
    for first, last in sites.groupby(period).agg({"start": "min", "end": "max"}).to_numpy(float):
        since, until = start.clip(first, last), end.clip(first, last)
        stood += until - since
        out += was_out(season.moment.outages, np.full(len(start), station), since, until)
    return stood, stood - out


@once
def death_times(season: "Season") -> Floats:
    """By when each fish was dead, by its fate or its mortality signal; infinite if it is not known to have died."""
    fates, evidence = season.fates, season.case.workings.evidence
    died = np.where(season.meaning(fates["fate"], "dead").astype(bool), to_seconds(fates["fate_time"]), np.nan)
    # A fish caught on some day may have swum for most of it.
    returned, slack_s = (evidence.on(evidence.return_row, name) for name in ("time", "slack_s"))
    died = np.where(died >= returned - 1, np.fmax(died, returned + slack_s), died)
    return np.asarray(np.nan_to_num(np.fmin(died, season.mortality_since).round(), nan=np.inf))


def was_alive(season: "Season", who: Integers, seconds: Floats) -> Mask:
    """Whether these fish were alive when a station heard them at these times.

    A fate may date a death to the fish's last record, which was a live one. A mortality signal starts with a dead one.
    """
    return np.asarray((seconds <= death_times(season)[who]) & ~(seconds >= season.mortality_since[who].round()))


@once
def observed_alive(season: "Season") -> Mask:
    """The rows of the track that show a live fish: visits, fixes, and the returns of fish that were taken alive."""
    evidence = season.case.workings.evidence
    who = evidence.column("who")
    visit = evidence.is_visit & was_alive(season, who, evidence.column("start"))
    # A fix is judged by the moment that gave its position, as in the table of fixes.
    fix = evidence.is_fix & (evidence.column("time") < death_times(season)[who])
    return np.asarray(visit | fix | (evidence.is_return & evidence.track["source"].isin(_TAKEN_ALIVE).to_numpy()))


@once
def reached_alive(season: "Season") -> Mask:
    """The rows of the track at places to which a fish swam: where it was observed alive, or first found dead."""
    evidence = season.case.workings.evidence
    previous_end = at(evidence.column("end"), evidence.runs.previous_row(evidence.is_placed))
    return np.asarray(
        evidence.is_placed & (observed_alive(season) | (previous_end < evidence.spread(death_times(season))))
    )


@once
def run_tops(season: "Season") -> pd.DataFrame:
    """The `channel` and `rkm` at the top of each fish's run.

    That is where a spawner spawned. For any other fish it is its destination, or the highest place that it
    reached above that, in the stream of its destination or of its release.
    """
    evidence, verdicts = season.case.workings.evidence, season.verdicts
    release = evidence.runs.first
    destination = np.where(evidence.destination_row >= 0, evidence.destination_row, release)
    down, up = evidence.swims.route(evidence.spread(destination), evidence.rows)
    # A side stream that the fish entered and left again is no part of its run.
    channel = evidence.column("channel")
    own_stream = (channel == evidence.spread(channel[destination])) | (channel == evidence.spread(channel[release]))
    higher = reached_alive(season) & own_stream & (down <= SAME_KM) & (up > SAME_KM)
    highest = evidence.runs.first_row(higher & (up == evidence.spread(evidence.runs.max(up, higher))))
    rows = np.where(highest >= 0, highest, destination)

    # A reviewer may name a reach in which the fish was never observed. It is then put at the foot of that reach.
    spawner, reach = season.fates["role"] == "spawner", verdicts["reach"]
    feet = season.work.reaches.spans.sort_values("from_rkm").drop_duplicates("reach").set_index("reach")
    cases = [spawner & (verdicts["channel"] >= 0), spawner & reach.isin(feet.index)]
    channels = [verdicts["channel"], reach.map(feet["channel"]).fillna(-1)]
    rkms = [verdicts["rkm"].to_numpy(float), reach.map(feet["from_rkm"]).to_numpy(float) + 2 * SAME_KM]
    return pd.DataFrame(
        {
            "channel": np.select(cases, channels, evidence.place(rows, "channel")).astype(int),
            "rkm": np.select(cases, rkms, evidence.place(rows, "rkm")),
        }
    )


@once
def judged_passages(season: "Season") -> pd.DataFrame:
    """The passages of the history, with those that a reviewer's decision implies, and these columns too.

    `decided`: a reviewer made the fish a spawner above the station. `alive`: it got past alive. `on_route`: it got
    past alive on its way straight up from its release to the top of its run. `station_working`: the passage is
    confirmed, and the station listened for all the time in which it could have happened. `station_out`: the fish
    got past unheard, and the station did not listen for all that time.
    """
    rows = _with_decisions(season, season.case.workings.evidence.passages)
    who, timed = rows["who"].to_numpy(), rows["passed"].notna()
    died = death_times(season)[who]
    # A dead tag does not swim, so one found upstream got there alive, unless it was dead already. Downstream it
    # may have drifted.
    unheard_alive = np.where(rows["crossing"] == UPSTREAM, rows["crossed_after"], rows["crossed_before"]) < died
    alive = np.where(timed, was_alive(season, who, rows["passed"].to_numpy()), unheard_alive)
    alive = rows["got_past"] & (alive | rows["decided"])

    place = station_places(season).reindex(rows["station"])
    station = place["channel"].fillna(-1).to_numpy(int), place["rkm"].to_numpy(float)
    release, top = season.fish.iloc[who], run_tops(season).iloc[who]
    ahead = above(season, *station, release["channel"], release["rkm"])
    deaf = _deaf_seconds(season, rows) > 0
    return rows.assign(
        alive=alive,
        on_route=alive & ahead & at_or_above(season, top["channel"], top["rkm"], *station),
        station_working=rows["confirmed"] & ~deaf,
        station_out=rows["got_past"] & ~timed & deaf,
    )


def _with_decisions(season: "Season", rows: pd.DataFrame) -> pd.DataFrame:
    """A reviewer's spawner got past every station between its release and its reach, observed there or not."""
    fates, places = season.fates, station_places(season)
    who = np.flatnonzero((fates["role"] == "spawner") & (fates["decided_by"] == "reviewer"))
    station = places["channel"].to_numpy(int), places["rkm"].to_numpy(float)
    releases, tops = season.fish.iloc[who], run_tops(season).iloc[who]
    release = releases[["channel"]].to_numpy(), releases[["rkm"]].to_numpy()
    top = tops[["channel"]].to_numpy(), tops[["rkm"]].to_numpy()
    fish, column = np.nonzero(above(season, *station, *release) & above(season, *top, *station))
    decided = pd.MultiIndex.from_arrays([who[fish], places.index[column]], names=["who", "station"])
    if decided.empty:
        return rows.assign(decided=False)
    rows = rows.set_index(["who", "station"])
    blanks = {"direction": UPSTREAM, "detected": False, "records": 0, "confirmed": False}
    kinds = rows.dtypes[list(blanks)].to_dict()
    rows = rows.reindex(rows.index.union(decided, sort=False)).fillna(blanks).astype(kinds)
    is_decided = rows.index.isin(decided)
    rows = rows.assign(
        decided=is_decided,
        got_past=rows["got_past"].mask(is_decided, True).astype(bool),
        crossing=rows["crossing"].mask(is_decided, UPSTREAM),
    )
    return rows.reset_index().sort_values("who", kind="stable", ignore_index=True)


def _deaf_seconds(season: "Season", rows: pd.DataFrame) -> Floats:
    """How long the station did not listen, between the fish's other observations on either side of it.

    The station's own records must not narrow that time, or only the fish that it missed would be excused.
    """
    until = rows["crossed_before"].to_numpy()
    since = np.fmin(np.fmax(rows["elsewhere_until"], season.fish["released"].to_numpy()[rows["who"]]).to_numpy(), until)
    deaf = np.zeros(len(rows))
    for station, own in rows.groupby("station").indices.items():
        own = own[~np.isnan(until[own])]
        deaf[own] = until[own] - since[own] - listening_seconds(season, str(station), since[own], until[own])[1]
    return deaf.round()
