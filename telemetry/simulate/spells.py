"""Spells: the times for which each tower antenna could hear each tag."""

import numpy as np
import pandas as pd

from telemetry.simulate.basin import DOWNSTREAM_ANTENNA, UPSTREAM_ANTENNA, Basin, channel_below
from telemetry.simulate.calendar import HOUR, MINUTE, SEASON_DAYS
from telemetry.simulate.noise import Noise, false_decodes
from telemetry.simulate.tags import BEACON_KHZ
from telemetry.study.times import DAY_S

_RANGE_KM = 0.4
_ALL_ANTENNAS = 0
# By a station's number of antennas: each antenna, and the middle and half-length of the stretch it hears.
_BEAMS_KM = {
    1: [(_ALL_ANTENNAS, 0.0, _RANGE_KM)],
    2: [(DOWNSTREAM_ANTENNA, -0.13, _RANGE_KM - 0.13), (UPSTREAM_ANTENNA, 0.13, _RANGE_KM - 0.13)],
}
_ONE_DECODE = 0.001 / DAY_S
_FIRST_BEACON_CODE = 70
_USUAL_KM_DAY = 25.0

# A spell has these, and station, antenna, frequency_khz, code, start, end and peak_signal. Its tag is
# `across` the beam at `start`, from -1 at the lower edge to 1 at the upper, and moves `across_per_day`.
_DEFAULTS = {"fish": -1, "across": 0.0, "across_per_day": 0.0, "mortality": False}


def working_times(basin: Basin, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    """The season less each station's outages: station, on, off."""
    rows = []
    for station in basin.stations["station"]:
        on = 12 * HOUR
        for failure in np.sort(rng.uniform(5, SEASON_DAYS, rng.poisson(noise.outages_per_station))):
            rows.append((station, on, failure))
            on = max(on, failure + noise.outage_days * rng.uniform(0.5, 1.5))
        rows.append((station, on, SEASON_DAYS))
    return pd.DataFrame(rows, columns=["station", "on", "off"]).query("on < off")


def while_working(spells: pd.DataFrame, working: pd.DataFrame) -> pd.DataFrame:
    paired = spells.merge(working, on="station")
    return cut(paired, paired["on"], paired["off"]).drop(columns=["on", "off"])


def cut(spells: pd.DataFrame, start: pd.Series | float, end: pd.Series | float) -> pd.DataFrame:
    """The parts of spells that fall between two times."""
    later_start = np.maximum(spells["start"], start)
    across = spells["across"] + spells["across_per_day"] * (later_start - spells["start"])
    parts = spells.assign(start=later_start, end=np.minimum(spells["end"], end), across=across)
    return parts[parts["start"] < parts["end"]]


def tag_spells(
    basin: Basin, fish: pd.DataFrame, legs: pd.DataFrame, noise: Noise, rng: np.random.Generator
) -> pd.DataFrame:
    """Fish in range, tags tested on the bank, and false decodes."""
    legs = legs.join(fish[["frequency_khz", "code"]], on="fish")
    spells = [_tests(basin.stations.iloc[0], fish, noise, rng)]
    for _, station in basin.stations.iterrows():
        spells += _fish_in_range(station, _legs_towards(station, basin, legs), noise, rng)
        spells.append(_false(station, fish, noise, rng))
    return pd.concat(spells, ignore_index=True)


def beacon_spells(basin: Basin, frequencies: range) -> pd.DataFrame:
    """A reference tag at each station on each of some frequencies, which are numbered from 0."""
    stations = basin.stations.assign(
        code=_FIRST_BEACON_CODE + np.arange(len(basin.stations)),
        antenna=[_antennas(count)[0] for count in basin.stations["antennas"]],
    )
    khz = pd.DataFrame({"frequency_khz": BEACON_KHZ + 10 * np.array(frequencies, dtype=int)})
    beacons = stations[["station", "antenna", "code"]].merge(khz, how="cross")
    return _spells(beacons.assign(start=0.0, end=float(SEASON_DAYS), peak_signal=105.0, mortality=True))


def crossings(basin: Basin, legs: pd.DataFrame) -> pd.DataFrame:
    """When each fish first swam up past each station: fish, station, passed."""
    found = []
    for _, station in basin.stations.iterrows():
        towards = _legs_towards(station, basin, legs)
        past = towards[(towards["from_rkm"] < station["rkm"]) & (towards["to_rkm"] >= station["rkm"])]
        passed = past["start"] + (station["rkm"] - past["from_rkm"]) / past["speed_km_day"]
        found.append(past[["fish"]].assign(station=station["station"], passed=passed))
    return pd.concat(found).drop_duplicates(["fish", "station"]).sort_values(["fish", "passed"])


def true_passages(basin: Basin, legs: pd.DataFrame, spells: pd.DataFrame) -> pd.DataFrame:
    """The crossings, and whether the station heard each within a day."""
    passages = crossings(basin, legs)
    paired = passages.merge(spells, on=["fish", "station"])
    heard = paired[(paired["start"] < paired["passed"] + 1) & (paired["end"] > paired["passed"] - 1)]
    keys = ["fish", "station"]
    return passages.assign(detected=passages.set_index(keys).index.isin(heard.set_index(keys).index))


def _legs_towards(station: pd.Series, basin: Basin, legs: pd.DataFrame) -> pd.DataFrame:
    """Those on a way up from the mouth that leads past the station."""
    return legs[channel_below(basin.river, legs["channel"], station["rkm"]) == station["channel"]]


def _fish_in_range(
    station: pd.Series, legs: pd.DataFrame, noise: Noise, rng: np.random.Generator
) -> list[pd.DataFrame]:
    legs = legs.assign(station=station["station"], peak_signal=rng.uniform(120, 145) - rng.uniform(0, 30, len(legs)))
    through = (legs["from_rkm"] < station["rkm"] - _RANGE_KM) & (legs["to_rkm"] > station["rkm"] + _RANGE_KM)
    missed = through & (rng.random(len(legs)) < noise.missed_passage_share)
    lone_share = noise.lone_passage_share * (legs["speed_km_day"] / _USUAL_KM_DAY) ** 2
    lone = through & ~missed & (rng.random(len(legs)) < lone_share)

    beams = _BEAMS_KM[station["antennas"]]
    spells = [_in_beam(legs[~missed & ~lone], station["rkm"], *beam) for beam in beams]
    brief = _in_beam(legs[lone], station["rkm"], *beams[0])
    instant = brief["start"] + (brief["end"] - brief["start"]) * rng.uniform(0.3, 0.7, len(brief))
    return [*spells, cut(brief, instant, instant + _ONE_DECODE)]


def _in_beam(legs: pd.DataFrame, rkm: float, antenna: int, middle_km: float, half_km: float) -> pd.DataFrame:
    across = (legs["from_rkm"] - rkm - middle_km) / half_km
    across_per_day = legs["speed_km_day"] / half_km
    # For a tag that is not moving these are infinite: of both signs in the beam, and of one outside it.
    at_edges = [legs["start"] + (edge - across) / across_per_day for edge in (-1, 1)]
    spells = _spells(legs.assign(antenna=antenna, across=across, across_per_day=across_per_day))
    return cut(spells, np.minimum(*at_edges).clip(upper=SEASON_DAYS), np.maximum(*at_edges))


def _tests(station: pd.Series, fish: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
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


def _false(station: pd.Series, fish: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> pd.DataFrame:
    decodes = false_decodes(fish, noise.false_per_frequency_day * SEASON_DAYS, noise, rng)
    start = decodes["when"] * SEASON_DAYS + decodes["again"] * 20 * MINUTE
    antenna = rng.choice(_antennas(station["antennas"]), len(decodes))
    return _spells(
        decodes.assign(
            station=station["station"],
            antenna=antenna,
            start=start,
            end=start + _ONE_DECODE,
            peak_signal=decodes["signal"],
        )
    )


def _antennas(count: int) -> list[int]:
    return [antenna for antenna, _, _ in _BEAMS_KM[count]]


def _spells(table: pd.DataFrame) -> pd.DataFrame:
    filled = table.assign(**{name: value for name, value in _DEFAULTS.items() if name not in table})
    return filled[["station", "antenna", "frequency_khz", "code", "start", "end", "peak_signal", *_DEFAULTS]]
