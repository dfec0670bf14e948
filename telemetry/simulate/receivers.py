"""What the towers hear, what a plane hears as it flies every stream in the reaches, and the records that they log.

A spell is a time for which one tower's antenna could hear one tag. It is cut into a record for each store period.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Floats
from telemetry.parsing.times import DAY_S
from telemetry.simulate.basin import (
    DOWNSTREAM_ANTENNA,
    TOWER_RANGE_KM,
    UPSTREAM_ANTENNA,
    VIEW_KM,
    Basin,
    channel_below,
    projection_of,
    tower_views,
)
from telemetry.simulate.calendar import FLIGHT_DAYS, HOUR, MINUTE, SEASON_DAYS, STORM_END, STORM_START, TAKE_OFF
from telemetry.simulate.noise import STRONGEST_SIGNAL, WEAKEST_SIGNAL, Noise, false_decodes, noisiness
from telemetry.simulate.run import BEACON_KHZ
from telemetry.simulate.tracks import Setting, legs_towards, survey_lines

_ALL_ANTENNAS = 0
# By a station's number of antennas: each antenna, and the middle and half-length of the stretch it hears.
_BEAMS_KM = {
    1: [(_ALL_ANTENNAS, 0.0, TOWER_RANGE_KM)],
    2: [(DOWNSTREAM_ANTENNA, -0.13, TOWER_RANGE_KM - 0.13), (UPSTREAM_ANTENNA, 0.13, TOWER_RANGE_KM - 0.13)],
}
_ONE_DECODE = 0.001 / DAY_S
_FIRST_BEACON_CODE = 70
_USUAL_KM_DAY = 25.0
_OVERHEARD_SIGNAL = (58, 80)
_OVERHEARD_DECODED_SHARE = 0.12

# A spell has these, and station, antenna, frequency_khz, code, start, end and peak_signal. Its tag is
# `across` the beam at `start`, from -1 at the lower edge to 1 at the upper, and moves `across_per_day`.
# It leaves `decoded_share` of the decodes of a tag in plain range, and each record holds `fewest_decodes` or more.
_DEFAULTS = {
    "fish": -1,
    "across": 0.0,
    "across_per_day": 0.0,
    "mortality": False,
    "decoded_share": 1.0,
    "fewest_decodes": 1,
}

_STORE_PERIOD = 15 * MINUTE
_SHORTEST_STORE_PERIOD = MINUTE
_BEACON_PERIOD = HOUR
_SECONDS_A_DECODE = 20
_EDGE_SIGNAL = 48
_MEMORY_RECORDS = 200_000
_UNCLEARED_SHARE = 0.5
_REPEATED_SHARE = 0.15

Points = NDArray[np.complex128]

_STEP_KM = 0.1
_STEP = 3 / DAY_S  # so 120 km an hour
_STEPS_A_STRETCH = 30  # a fish is taken to stay put while the plane flies one stretch
_STEPS_A_PATH_ROW = 10
_HEIGHT_KM = 0.2
_WANDER_KM = 0.05
_OVERHEAD_SIGNAL = (100, 135)
_FADE_PER_TENFOLD = 80
_FAINTEST_SIGNAL = 48
_FARTHEST_KM = 2.5
_ABOARD_SIGNAL = (125, 4)  # mean and standard deviation
_ABOARD_DECODED_SHARE = 0.3


def _working_times(basin: Basin, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """The periods in which each station works, between its outages: station, on, off."""
    rows = []
    for station in basin.stations["station"]:
        failures = np.sort(rng.uniform(5, SEASON_DAYS, rng.poisson(noise.outages_per_station)))
        outages = [(failure, failure + noise.outage_days * rng.uniform(0.5, 1.5)) for failure in failures]
        if noise.storm_outage and station in basin.mainstem_stations["station"].head(1).tolist():
            outages.append((STORM_START, STORM_END))
        on = 12 * HOUR
        for failure, mended in sorted(outages):
            rows.append((station, on, failure))
            on = max(on, mended)
        rows.append((station, on, SEASON_DAYS))
    return pd.DataFrame(rows, columns=["station", "on", "off"]).query("on < off")


def _while_working(spells: pd.DataFrame, working: pd.DataFrame) -> pd.DataFrame:
    paired = spells.merge(working, on="station")
    return _cut(paired, paired["on"], paired["off"]).drop(columns=["on", "off"])


def _cut(spells: pd.DataFrame, start: pd.Series | float, end: pd.Series | float) -> pd.DataFrame:
    """The parts of spells that fall between two times."""
    later_start = np.maximum(spells["start"], start)
    across = spells["across"] + spells["across_per_day"] * (later_start - spells["start"])
    parts = spells.assign(start=later_start, end=np.minimum(spells["end"], end), across=across)
    return parts[parts["start"] < parts["end"]]


def _tag_spells(
    basin: Basin, fish: pd.DataFrame, legs: pd.DataFrame, noise: Noise, rng: np.random.Generator
) -> pd.DataFrame:
    """The spells of real tags: fish in range, fish overheard on another stream, and tags tested on the bank."""
    legs = legs[~legs["setting"].isin([Setting.MISPLACED, Setting.ABOARD])]
    legs = legs.join(fish[["frequency_khz", "code"]], on="fish")
    spells = [_tests(basin.stations.iloc[0], fish, noise, rng)]
    for _, station in basin.stations.iterrows():
        spells += _fish_in_range(station, legs_towards(station, basin, legs), noise, rng)
    for _, view in tower_views(basin).iterrows():
        spells.append(_overheard(view, legs_towards(view, basin, legs), noise, rng))
    return pd.concat(spells, ignore_index=True)


def _beacon_spells(basin: Basin, frequencies: range) -> pd.DataFrame:
    """The spells of a reference tag at each station, on each of some frequencies, which are numbered from 0."""
    stations = basin.stations.assign(
        code=_FIRST_BEACON_CODE + np.arange(len(basin.stations)),
        antenna=[_antennas(count)[0] for count in basin.stations["antennas"]],
    )
    khz = pd.DataFrame({"frequency_khz": BEACON_KHZ + 10 * np.array(frequencies, dtype=int)})
    beacons = stations[["station", "antenna", "code"]].merge(khz, how="cross")
    return _spells(beacons.assign(start=0.0, end=float(SEASON_DAYS), peak_signal=105.0, mortality=True))


def passage_records(records: pd.DataFrame, passages: pd.DataFrame) -> pd.DataFrame:
    """The true records of one station that lie within a day of their fish's passage: fish, time, signal, decodes."""
    near = (records["time"] - records["fish"].map(passages.set_index("fish")["passed"])).abs() < 1
    # A download may repeat the end of the one before.
    return records.loc[near & ~records["repeated"], ["fish", "time", "signal", "decodes"]]


def _fish_in_range(
    station: pd.Series, legs: pd.DataFrame, noise: Noise, rng: np.random.Generator
) -> list[pd.DataFrame]:
    """The spells of the fish that come within a station's range. Some passages are missed, or leave one decode."""
    legs = legs.assign(station=station["station"], peak_signal=rng.uniform(120, 145) - rng.uniform(0, 30, len(legs)))
    through = (legs["from_rkm"] < station["rkm"] - TOWER_RANGE_KM) & (legs["to_rkm"] > station["rkm"] + TOWER_RANGE_KM)
    through &= legs["setting"] == Setting.RIVER
    missed = through & (rng.random(len(legs)) < noise.missed_passage_share)
    lone_share = noise.lone_passage_share * (legs["speed_km_day"] / _USUAL_KM_DAY) ** 2
    lone = through & ~missed & (rng.random(len(legs)) < lone_share)

    beams = _BEAMS_KM[station["antennas"]]
    spells = [_in_beam(legs[~missed & ~lone], station["rkm"], *beam) for beam in beams]
    brief = _in_beam(legs[lone], station["rkm"], *beams[0])
    instant = brief["start"] + (brief["end"] - brief["start"]) * rng.uniform(0.3, 0.7, len(brief))
    return [*spells, _cut(brief, instant, instant + _ONE_DECODE)]


def _overheard(view: pd.Series, legs: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """Faint spells on the antenna that faces a confluence, for one row of `tower_views`."""
    legs = legs[(legs["setting"] == Setting.IN_VIEW) | (rng.random(len(legs)) < noise.overheard_share)]
    faint = legs.assign(
        station=view["station"],
        peak_signal=rng.uniform(*_OVERHEARD_SIGNAL, len(legs)),
        decoded_share=_OVERHEARD_DECODED_SHARE,
    )
    return _in_beam(faint, view["rkm"], _antennas(view["antennas"])[-1 if view["upstream"] else 0], 0, VIEW_KM / 2)


def _in_beam(legs: pd.DataFrame, rkm: float, antenna: int, middle_km: float, half_km: float) -> pd.DataFrame:
    """The spells in which legs are within one antenna's beam, whose middle is `middle_km` above `rkm`."""
    across = (legs["from_rkm"] - rkm - middle_km) / half_km
    across_per_day = legs["speed_km_day"] / half_km
    # For a tag that is not moving these are infinite: of both signs in the beam, and of one outside it.
    at_edges = [legs["start"] + (edge - across) / across_per_day for edge in (-1, 1)]
    spells = _spells(legs.assign(antenna=antenna, across=across, across_per_day=across_per_day))
    return _cut(spells, np.minimum(*at_edges).clip(upper=SEASON_DAYS), np.maximum(*at_edges))


def _tests(station: pd.Series, fish: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """The spells of the tags that are tested beside a station, some hours before their release."""
    tested = fish[rng.random(len(fish)) < noise.tested_tag_share]
    start = tested["released"] - rng.uniform(14, 22, len(tested)) * HOUR
    return _spells(
        tested[["frequency_khz", "code"]].assign(
            station=station["station"],
            antenna=_antennas(station["antennas"])[0],
            start=start,
            end=start + rng.uniform(2, 20, len(tested)) * MINUTE,
            peak_signal=148.0,
        )
    )


def _false_decodes(basin: Basin, weights: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """Every tower's `false_decodes`, with their station and antenna."""
    found = []
    for station, multiple in zip(basin.stations.itertuples(), noisiness(len(basin.stations), rng), strict=True):
        decodes = false_decodes(weights, noise.at_towers, multiple * SEASON_DAYS, (0, SEASON_DAYS), noise, rng)
        antenna = rng.choice(_antennas(station.antennas), len(decodes))[decodes["event"].factorize()[0]]
        found.append(decodes.assign(station=station.station, antenna=antenna))
    return pd.concat(found, ignore_index=True)


def _false_spells(decodes: pd.DataFrame, period: float) -> pd.DataFrame:
    """An instant's spell for each code in each store period, which sums its decodes and is timed by the loudest."""
    keys = ["station", "antenna", "frequency_khz", "code", "stored"]
    decodes = decodes.assign(stored=decodes["time"] // period).sort_values("signal", kind="stable")
    rows = decodes.assign(fewest_decodes=decodes.groupby(keys)["time"].transform("size"))
    rows = rows.drop_duplicates(keys, keep="last")
    return _spells(rows.assign(start=rows["time"], end=rows["time"] + _ONE_DECODE, peak_signal=rows["signal"]))


def _antennas(count: int) -> list[int]:
    return [antenna for antenna, _, _ in _BEAMS_KM[count]]


def _spells(table: pd.DataFrame) -> pd.DataFrame:
    filled = table.assign(**{name: value for name, value in _DEFAULTS.items() if name not in table})
    return filled[["station", "antenna", "frequency_khz", "code", "start", "end", "peak_signal", *_DEFAULTS]]


def tower_spells(
    basin: Basin,
    fish: pd.DataFrame,
    legs: pd.DataFrame,
    weights: pd.DataFrame,
    noise: Noise,
    records: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The spells of everything that the towers hear, each with its store `period` and whether it is a `beacon`.

    `weights` is from `code_weights`.
    To come up to `records`, the store period shortens; past its shortest, more beacons are put out.
    """
    working = _working_times(basin, noise, rng)
    tags = _while_working(_tag_spells(basin, fish, legs, noise, rng), working)
    beacons = _while_working(_beacon_spells(basin, range(1)), working)
    false = _false_decodes(basin, weights, noise, rng)
    wanted = max(records - len(tags) - len(false) - _days(beacons) / _BEACON_PERIOD, 1)
    more_beacons = ceil((wanted * _SHORTEST_STORE_PERIOD - _days(tags)) / _days(beacons))
    more = _while_working(_beacon_spells(basin, range(1, 1 + more_beacons)), working)
    period = min((_days(tags) + _days(more)) / wanted, _STORE_PERIOD)
    period = max(period, _SHORTEST_STORE_PERIOD)
    return pd.concat(
        [
            tags.assign(period=period, beacon=False),
            _while_working(_false_spells(false, period), working).assign(period=period, beacon=False),
            beacons.assign(period=_BEACON_PERIOD, beacon=True),
            more.assign(period=period, beacon=True),
        ],
        ignore_index=True,
    )


def downloads(spells: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> Iterator[tuple[float, pd.DataFrame]]:
    """The time and records of each download of one station. Some begin with the end of the one before."""
    earlier = None
    for start, end in pairwise(_download_times(spells)):
        records = _records(spells[(spells["start"] < end) & (spells["end"] > start)], start, end, noise, rng)
        if earlier is not None and rng.random() < _UNCLEARED_SHARE:
            yield end, pd.concat([earlier.tail(int(len(earlier) * _REPEATED_SHARE)).assign(repeated=True), records])
        elif len(records):
            yield end, records
        earlier = records if len(records) else None


def _days(spells: pd.DataFrame) -> float:
    return float((spells["end"] - spells["start"]).sum())


def _download_times(spells: pd.DataFrame) -> list[float]:
    """The times of a station's downloads: weekly, and more often where the receiver's memory would fill."""
    starts, ends, periods = spells[["start", "end", "period"]].to_numpy().T
    times = [0.0]
    for end in [*np.arange(7 + 14 * HOUR, SEASON_DAYS, 7), SEASON_DAYS]:
        records = ((np.minimum(ends, end) - np.maximum(starts, times[-1])).clip(0) / periods).sum()
        times.extend(np.linspace(times[-1], end, 2 + int(records / _MEMORY_RECORDS))[1:])
    return times


def _records(spells: pd.DataFrame, start: float, end: float, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """The records of one download: one for each store period of each spell, stamped at its strongest signal.

    Columns: time, antenna, frequency_khz, signal, code, decodes, mortality_decodes, fish (its row, or -1 for a
    record of no fish), and repeated (from the download before).
    """
    spell, since, until = _store_periods(spells, start, end)

    def each(column: str) -> Floats:
        return np.asarray(spells[column].to_numpy()[spell])

    count = len(spell)
    began, across, across_per_day = each("start"), each("across"), each("across_per_day")
    moving = across_per_day != 0
    time = since + (until - since) * rng.random(count)
    time[moving] = (began[moving] - across[moving] / across_per_day[moving]).clip(since[moving], until[moving] - 1e-9)
    off_beam = np.abs(across + across_per_day * (time - began)).clip(max=1)
    peak = each("peak_signal")
    signal = peak - (peak - _EDGE_SIGNAL) * off_beam + rng.normal(0, noise.signal_scatter, count)
    decoded_share = (1 - 0.8 * off_beam) * rng.uniform(0.7, 1, count) * each("decoded_share")
    decodes = np.ceil((until - since) * DAY_S / _SECONDS_A_DECODE * decoded_share).astype(int)
    decodes = np.maximum(decodes, each("fewest_decodes"))
    stray = (decodes >= 5) & (rng.random(count) < noise.stray_mortality_share)
    records = {
        "time": time,
        "antenna": each("antenna"),
        "frequency_khz": each("frequency_khz"),
        "signal": signal.clip(WEAKEST_SIGNAL, STRONGEST_SIGNAL).round().astype(int),
        "code": each("code"),
        "decodes": decodes,
        "mortality_decodes": np.where(each("mortality"), decodes, stray),
        "fish": each("fish"),
        "repeated": np.zeros(count, dtype=bool),
    }
    # A row is stored when its period ends, so the stamps are not quite in order.
    order = np.argsort(((until - start) / _STORE_PERIOD).round().astype(np.uint16), kind="stable")
    return pd.DataFrame({name: column[order] for name, column in records.items()}, copy=False)


def _store_periods(spells: pd.DataFrame, start: float, end: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Spells cut at the end of every store period: each piece's row in `spells`, its start and its end."""
    since = np.maximum(spells["start"].to_numpy(), start)
    until = np.minimum(spells["end"].to_numpy(), end)
    period = spells["period"].to_numpy()
    first = np.floor(since / period + 1e-6)
    counts = np.maximum(np.ceil(until / period - 1e-6) - first, 1).astype(int)
    spell = np.repeat(np.arange(len(spells)), counts)
    number = np.arange(len(spell)) + (first - (counts.cumsum() - counts))[spell]
    piece_since = np.maximum(number * period[spell], since[spell])
    return spell, piece_since, np.minimum((number + 1) * period[spell], until[spell])


def flights(
    basin: Basin, fish: pd.DataFrame, legs: pd.DataFrame, weights: pd.DataFrame, noise: Noise, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    """Each flight's rows in time order: time, frequency_khz, code, signal, mortality, latitude, longitude.

    Rows that only log the flight path have no frequency, code or signal. `weights` is from `code_weights`.
    """
    course = _course(basin)
    steps = np.arange(len(course))
    aboard = legs["setting"] == Setting.ABOARD
    days = FLIGHT_DAYS[rng.random(len(FLIGHT_DAYS)) >= noise.cancelled_flight_share]
    for day, exposure in zip(days, noisiness(len(days), rng), strict=True):
        times = day + TAKE_OFF + steps * _STEP
        path = course + _WANDER_KM * np.exp(1j * rng.normal(0, 0.2, len(course)).cumsum())
        below = _heard(_tags_near(basin, legs[~aboard], path, times), path, len(fish), noise, rng)
        heard = pd.concat([below, _heard_aboard(legs[aboard], times, rng)])
        false = false_decodes(weights, noise.on_flights, exposure, (times[0], times[-1]), noise, rng)
        rows = pd.concat(
            [
                pd.DataFrame({"step": steps[::_STEPS_A_PATH_ROW], "mortality": False}),
                heard.join(fish[["frequency_khz", "code"]], on="fish"),
                false.assign(step=np.searchsorted(times, false["time"])).drop_duplicates(["event", "step"]),
            ]
        ).sort_values("step", kind="stable", ignore_index=True)
        gps = path + noise.gps_scatter_km * (rng.normal(size=len(path)) + 1j * rng.normal(size=len(path)))
        latitude, longitude = projection_of(basin).degrees(gps[rows["step"]])
        rows["signal"] = rows["signal"].clip(WEAKEST_SIGNAL, STRONGEST_SIGNAL).round()
        yield (
            rows[["frequency_khz", "code", "signal"]]
            .astype("Int64")
            .assign(time=times[rows["step"]], mortality=rows["mortality"])
            .assign(latitude=latitude, longitude=longitude)
        )


def _course(basin: Basin) -> Points:
    """The plane's course, as a point for each step.

    It goes up the main stem, then home by way of each tributary and side channel, flying straight between them.
    """
    chart = projection_of(basin)
    mainstem, *others = (line for _, line in survey_lines(basin).groupby("line"))
    ordered = pd.concat([mainstem, *sorted(others, key=lambda line: -line["rkm"].min())])
    corners = chart.points(ordered["latitude"], ordered["longitude"])
    flown_km = np.abs(np.diff(corners, prepend=corners[0])).cumsum()
    steps = _STEPS_A_STRETCH * int(np.ceil(flown_km[-1] / _STEP_KM / _STEPS_A_STRETCH))
    return np.asarray(np.interp(np.linspace(0, flown_km[-1], steps), flown_km, corners))


def _tags_near(basin: Basin, legs: pd.DataFrame, path: Points, times: Floats) -> pd.DataFrame:
    """Every tag that may be heard from each stretch of the path: fish, mortality, stretch, point."""
    middles = slice(_STEPS_A_STRETCH // 2, None, _STEPS_A_STRETCH)
    legs = legs[(legs["start"] <= times[-1]) & (legs["end"] > times[0])]
    at = times[middles]
    leg, stretch = np.nonzero((legs[["start"]].to_numpy() <= at) & (legs[["end"]].to_numpy() > at))
    tags = legs.iloc[leg]
    latitude, longitude = tags[["latitude", "longitude"]].to_numpy(copy=True).T
    under_way = np.isnan(latitude)
    moving = tags[under_way]
    rkm = (moving["from_rkm"] + moving["speed_km_day"] * (at[stretch[under_way]] - moving["start"])).to_numpy()
    channel = channel_below(basin.river, moving["channel"], rkm)
    latitude[under_way], longitude[under_way] = basin.river.coordinates(channel, rkm)
    point = projection_of(basin).points(latitude, longitude)
    near = np.abs(point - path[middles][stretch]) < _FARTHEST_KM + _STEP_KM * _STEPS_A_STRETCH / 2
    return tags.loc[near, ["fish", "mortality"]].assign(stretch=stretch[near], point=point[near])


def _heard(tags: pd.DataFrame, path: Points, fish_count: int, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """Decodes (fish, step, signal, mortality), which grow fainter and fewer with distance."""
    missed = rng.random(fish_count) < noise.missed_fix_share
    tags = tags[~missed[tags["fish"]]]
    overhead = rng.uniform(*_OVERHEAD_SIGNAL, fish_count)[tags[["fish"]].to_numpy()]
    step = tags[["stretch"]].to_numpy() * _STEPS_A_STRETCH + np.arange(_STEPS_A_STRETCH)
    slant_km = np.hypot(np.abs(path[step] - tags[["point"]].to_numpy()), _HEIGHT_KM)
    signal = overhead - _FADE_PER_TENFOLD * np.log10(slant_km / _HEIGHT_KM)
    decoded = rng.random(signal.shape) < (signal - _FAINTEST_SIGNAL) / (overhead - _FAINTEST_SIGNAL)
    tag, _ = np.nonzero(decoded)
    return pd.DataFrame(
        {
            "fish": tags["fish"].to_numpy()[tag],
            "step": step[decoded],
            "signal": signal[decoded] + rng.normal(0, noise.signal_scatter, len(tag)),
            "mortality": tags["mortality"].to_numpy()[tag] | (rng.random(len(tag)) < noise.stray_mortality_share),
        }
    )


def _heard_aboard(legs: pd.DataFrame, times: Floats, rng: np.random.Generator) -> pd.DataFrame:
    """Decodes (fish, step, signal, mortality) of tags in the aircraft, which stay equally loud for the whole flight."""
    legs = legs[(legs["start"] <= times[0]) & (legs["end"] > times[0])]
    leg, step = np.nonzero(rng.random((len(legs), len(times))) < _ABOARD_DECODED_SHARE)
    return legs[["fish", "mortality"]].iloc[leg].assign(step=step, signal=rng.normal(*_ABOARD_SIGNAL, len(step)))
