"""Each fish's journey in the light of its fate: when it died, how far it got, and which passages it made alive.

passages.csv and the season's tables all read these, so they cannot disagree. Times are in seconds.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats, Integers, Mask
from telemetry.fates.rulebook import FINISHED_ROLES
from telemetry.fates.season import Season
from telemetry.history.deployments import seconds_asleep
from telemetry.history.fieldwork import standing_periods
from telemetry.history.groups import at
from telemetry.history.outages import was_out
from telemetry.history.passages import UPSTREAM
from telemetry.history.returns import HARVEST_KINDS
from telemetry.once import once
from telemetry.parsing.times import to_seconds
from telemetry.river.distances import SAME_KM

_TAKEN_ALIVE = (*HARVEST_KINDS, "released", "recapture")


@once
def fix_table(season: Season) -> pd.DataFrame:
    """The table of fixes.csv. Its `state` is judged with hindsight: a fish that swam on after a signal was alive."""
    rows = season.screened
    rows = rows[rows["accepted"] & (rows["kind"] == "fix")].reset_index(drop=True)
    dead = rows["time"] >= death_times(season)[rows["fish_row"]] - 1
    return pd.DataFrame(
        {
            "fish": season.names(rows),
            "survey": rows["source"],
            "time": season.times(rows["time"]),
            **rows[["latitude", "longitude", "stream", "rkm", "reach", "offset_m", "signal", "records", "mortality"]],
            "state": np.where(dead, "dead", "alive"),
        }
    )


@once
def passage_table(season: Season) -> pd.DataFrame:
    """The table of passages.csv."""
    rows = judged_passages(season)
    return pd.DataFrame(
        {
            "fish": season.names(rows),
            "station": rows["station"],
            **{name: season.times(rows[name]) for name in ("first", "last", "passed")},
            **rows[["direction", "got_past", "detected", "station_out", "records"]],
            **rows[["crossing", "alive", "confirmed", "station_working", "on_route", "site", "asleep"]],
        }
    )


@once
def gate_places(season: Season) -> pd.DataFrame:
    """Where the gates are, in the order of the run: `channel`, `stream`, `rkm`, and whether each `spans` the river.

    A gate of several channels is put on the chief of them.
    """
    sites = _site_places(season).sort_values("channel", kind="stable").drop_duplicates("gate").sort_index()
    return sites.set_index("gate")[["channel", "stream", "rkm", "spans"]]


def gates_ahead(season: Season, channel: ArrayLike, rkm: ArrayLike) -> Mask:
    """For each place (a row), whether the run goes straight on to each of `gate_places` (a column)."""
    sites = _site_places(season)
    return _at_any_site(season, season.course.beyond(sites["channel"], sites["rkm"], *_columns(channel, rkm)))


def gates_reached(season: Season, channel: ArrayLike, rkm: ArrayLike) -> Mask:
    """For each place (a row), whether it is at or straight beyond each of `gate_places` (a column)."""
    sites = _site_places(season)
    return _at_any_site(season, season.course.at_or_beyond(*_columns(channel, rkm), sites["channel"], sites["rkm"]))


def gates_in_line(season: Season) -> Mask:
    """For each pair of `gate_places`, whether one run can meet both. It cannot if they are on different branches."""
    places = gate_places(season)
    reached = gates_reached(season, places["channel"], places["rkm"])
    return np.asarray(reached | reached.T)


def gates_named(season: Season, station: str) -> list[str]:
    """Those of `gate_places` to which a station belongs, in their order. A site's or a gate's own name will do too."""
    sites, places = season.fieldwork.gates, gate_places(season)
    named = sites[["station", "site", "gate"]].eq(station).any(axis=1)
    return list(places.index[places.index.isin(sites["gate"][named])])


@once
def _site_places(season: Season) -> pd.DataFrame:
    sites = season.fieldwork.gates[season.fieldwork.gates["channel"] >= 0]
    in_order = sites.iloc[np.argsort(season.course.sign * sites["rkm"].to_numpy(), kind="stable")]
    return in_order.drop_duplicates("site").reset_index(drop=True)


def _at_any_site(season: Season, of_sites: Mask) -> Mask:
    in_gate = _site_places(season)["gate"].to_numpy()[:, None] == gate_places(season).index.to_numpy()
    return np.asarray(of_sites @ in_gate)


def _columns(channel: ArrayLike, rkm: ArrayLike) -> tuple[Integers, Floats]:
    return np.asarray(channel, dtype=int).reshape(-1, 1), np.asarray(rkm, dtype=float).reshape(-1, 1)


def listening_seconds(season: Season, gate: str, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Of each span of time, how long the gate's station stood there, and how much of that it had no outage.

    Of several stations, the one that did so least counts.
    """
    sites, each = season.fieldwork.gates, []
    for station, site in sites.loc[sites["gate"] == gate, ["station", "site"]].drop_duplicates().to_numpy():
        stood, out = np.zeros((2, len(start)))
        for first, last in standing_periods(sites, site):
            since, until = start.clip(first, last), end.clip(first, last)
            stood += until - since
            out += was_out(season.as_of.outages, np.full(len(start), station), since, until)
        each.append([stood, stood - out])
    stood, listened = np.min(each, axis=0)
    return stood, listened


@once
def death_times(season: Season) -> Floats:
    """By when each fish was dead, by its fate or its mortality signal; infinite if it is not known to have died."""
    fates, evidence = season.fates, season.evidence
    died = np.where(season.meaning(fates["fate"], "dead").astype(bool), to_seconds(fates["fate_time"]), np.nan)
    # A fish caught on some day may have swum for most of it.
    returned, slack_s = (evidence.on(evidence.return_row, name) for name in ("time", "slack_s"))
    died = np.where(died >= returned - 1, np.fmax(died, returned + slack_s), died)
    return np.asarray(np.nan_to_num(np.fmin(died, season.mortality_since).round(), nan=np.inf))


def _was_alive(season: Season, fish_row: Integers, seconds: Floats) -> Mask:
    """Whether these fish were alive when a station heard them at these times.

    A fate may date a death to the fish's last record, which was a live one. A mortality signal starts with a dead one.
    """
    return np.asarray(
        (seconds <= death_times(season)[fish_row]) & ~(seconds >= season.mortality_since[fish_row].round())
    )


@once
def observed_alive(season: Season) -> Mask:
    """The rows of the track that show a live fish: visits, fixes, and the returns of fish that were taken alive."""
    evidence = season.evidence
    fish_row = evidence.column("fish_row")
    visit = evidence.is_visit & _was_alive(season, fish_row, evidence.column("start"))
    # A fix is judged by the moment that gave its position, as in the table of fixes.
    fix = evidence.is_fix & (evidence.column("time") < death_times(season)[fish_row])
    return np.asarray(visit | fix | (evidence.is_return & evidence.track["source"].isin(_TAKEN_ALIVE).to_numpy()))


@once
def reached_alive(season: Season) -> Mask:
    """The rows of the track at places to which a fish swam: where it was observed alive, or first found dead.

    On a run to the sea, a fish may have drifted to where it was first found dead.
    """
    evidence = season.evidence
    previous_end = at(evidence.column("end"), evidence.runs.previous_row(evidence.is_placed))
    swam_there = (previous_end < evidence.spread(death_times(season))) & (not season.course.to_sea)
    return np.asarray(evidence.is_placed & (observed_alive(season) | swam_there))


@once
def run_ends(season: Season) -> pd.DataFrame:
    """The `channel` and `rkm` at the far end of each fish's run.

    That is where a spawner spawned. For any other fish that runs upstream it is its destination, or the highest place
    that it reached above that, in the stream of its destination or of its release. For one that runs to the sea it is
    the farthest down that it was found alive.
    """
    evidence, verdicts = season.evidence, season.verdicts
    if season.course.to_sea:
        down, alive = evidence.from_release[0], reached_alive(season)
        lowest = evidence.runs.first_row(alive & (down > 0) & (down == evidence.spread(evidence.runs.max(down, alive))))
        rows, place = np.where(lowest >= 0, lowest, evidence.runs.first), evidence.on
    else:
        rows, place = _top_rows(season), evidence.place

    # A reviewer may name a reach in which the fish was never observed. It is then put at the foot of that reach.
    spawner, reach = season.fates["role"] == "spawner", verdicts["reach"]
    feet = season.reaches.spans.sort_values("from_rkm").drop_duplicates("reach").set_index("reach")
    cases = [spawner & (verdicts["channel"] >= 0), spawner & reach.isin(feet.index)]
    channels = [verdicts["channel"], reach.map(feet["channel"]).fillna(-1)]
    rkms = [verdicts["rkm"].to_numpy(float), reach.map(feet["from_rkm"]).to_numpy(float) + 2 * SAME_KM]
    return pd.DataFrame(
        {
            "channel": np.select(cases, channels, place(rows, "channel")).astype(int),
            "rkm": np.select(cases, rkms, place(rows, "rkm")),
        }
    )


def _top_rows(season: Season) -> Integers:
    evidence = season.evidence
    release = evidence.runs.first
    destination = np.where(evidence.destination_row >= 0, evidence.destination_row, release)
    down, up = evidence.swims.route(evidence.spread(destination), evidence.rows)
    # A side stream that the fish entered and left again is no part of its run.
    channel = evidence.column("channel")
    own_stream = (channel == evidence.spread(channel[destination])) | (channel == evidence.spread(channel[release]))
    higher = reached_alive(season) & own_stream & (down <= SAME_KM) & (up > SAME_KM)
    highest = evidence.runs.first_row(higher & (up == evidence.spread(evidence.runs.max(up, higher))))
    return np.where(highest >= 0, highest, destination)


@once
def judged_passages(season: Season) -> pd.DataFrame:
    """The history's passages and those that a reviewer's decision implies, with `columns.JUDGED_PASSAGE`."""
    rows = _with_decisions(season, season.evidence.passages)
    fish_row, timed = rows["fish_row"].to_numpy(), rows["passed"].notna()
    died = death_times(season)[fish_row]
    # A dead tag does not swim, so one found upstream got there alive, unless it was dead already. Downstream it
    # may have drifted.
    unheard_alive = np.where(rows["crossing"] == UPSTREAM, rows["crossed_after"], rows["crossed_before"]) < died
    unheard_alive |= at(observed_alive(season), rows["beyond_row"].to_numpy(), False)
    alive = np.where(timed, _was_alive(season, fish_row, rows["passed"].to_numpy()), unheard_alive)
    alive = rows["got_past"] & (alive | rows["decided"])

    release, ends = season.fish, run_ends(season)
    on_route = gates_ahead(season, release["channel"], release["rkm"])
    # Every way down leads to the sea, so no fish passes a station on a false start.
    if not season.course.to_sea:
        on_route &= gates_reached(season, ends["channel"], ends["rkm"])
    on_route = np.pad(on_route, [(0, 0), (0, 1)])[fish_row, gate_places(season).index.get_indexer(rows["gate"])]

    # The station's own records must not narrow this time, or only the fish that it missed would be excused.
    until = rows["crossed_before"].to_numpy()
    since = np.fmin(np.fmax(rows["elsewhere_until"].to_numpy(), release["released"].to_numpy()[fish_row]), until)
    deaf = _deaf_seconds(season, rows["gate"], since, until) > 0
    asleep = rows["got_past"] & (seconds_asleep(release.iloc[fish_row], since, until) > 0)
    return rows.assign(
        alive=alive,
        on_route=alive & on_route,
        asleep=asleep,
        station_working=rows["confirmed"] & ~deaf & ~asleep,
        station_out=rows["got_past"] & ~timed & deaf,
    )


def _decided_gates(season: Season) -> pd.MultiIndex:
    """The `fish_row` and `gate` of each passage that a reviewer's decision implies, observed or not.

    A spawner got past every gate between its release and its reach, and a migrant every gate on its only way out.
    """
    fates, places = season.fates, gate_places(season)
    fish_row = np.flatnonzero(fates["role"].isin(FINISHED_ROLES) & (fates["decided_by"] == "reviewer"))
    releases, ends = season.fish.iloc[fish_row], run_ends(season).iloc[fish_row]
    ahead = gates_ahead(season, releases["channel"], releases["rkm"]) & places["spans"].to_numpy(bool)
    sites = _site_places(season)
    end = _columns(ends["channel"], ends["rkm"])
    short_of_end = _at_any_site(season, season.course.beyond(*end, sites["channel"], sites["rkm"]))
    no_other_way = ~(ahead @ ~gates_in_line(season))
    spawned = (fates["role"] == "spawner").to_numpy()[fish_row, None]
    fish, column = np.nonzero(ahead & np.where(spawned, short_of_end, no_other_way))
    return pd.MultiIndex.from_arrays([fish_row[fish], places.index[column]], names=["fish_row", "gate"])


def _with_decisions(season: Season, rows: pd.DataFrame) -> pd.DataFrame:
    decided = _decided_gates(season)
    if decided.empty:
        return rows.assign(decided=False)
    direction = season.course.direction
    # Of the rows of one gate, that of the passage stands for it.
    chief = rows.sort_values("got_past", ascending=False, kind="stable").drop_duplicates(["fish_row", "gate"]).index
    keys = pd.MultiIndex.from_frame(rows[["fish_row", "gate"]])
    added = decided.difference(keys, sort=False).to_frame(index=False)
    sites = season.fieldwork.gates.groupby("gate")
    station = sites["station"].first()[sites["site"].nunique() == 1]
    blanks = {"direction": direction, "detected": False, "records": 0, "confirmed": False, "beyond_row": -1}
    added = added.assign(station=added["gate"].replace(station.to_dict()), site=added["gate"], decided=True, **blanks)
    rows = pd.concat([rows.assign(decided=keys.isin(decided) & rows.index.isin(chief)), added], ignore_index=True)
    rows = rows.assign(
        got_past=rows["got_past"].mask(rows["decided"], True).astype(bool),
        crossing=rows["crossing"].mask(rows["decided"], direction),
    )
    return rows.sort_values("fish_row", kind="stable", ignore_index=True)


def _deaf_seconds(season: Season, gates: pd.Series, since: Floats, until: Floats) -> Floats:
    """For how much of each span of time its gate did not listen."""
    deaf = np.zeros(len(gates))
    for gate, own in gates.groupby(gates).indices.items():
        own = own[~np.isnan(until[own])]
        deaf[own] = until[own] - since[own] - listening_seconds(season, str(gate), since[own], until[own])[1]
    return deaf.round()
