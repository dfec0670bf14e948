"""The records of a plane that flies every stream in the reaches."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.arrays import Floats
from telemetry.parsing.times import DAY_S
from telemetry.simulate.basin import Basin, channel_below, chart_of
from telemetry.simulate.calendar import FLIGHT_DAYS, TAKE_OFF
from telemetry.simulate.noise import STRONGEST_SIGNAL, WEAKEST_SIGNAL, Noise, false_decodes, noisiness
from telemetry.simulate.tracks import Setting, survey_lines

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
        latitude, longitude = chart_of(basin).degrees(gps[rows["step"]])
        rows["signal"] = rows["signal"].clip(WEAKEST_SIGNAL, STRONGEST_SIGNAL).round()
        yield (
            rows[["frequency_khz", "code", "signal"]]
            .astype("Int64")
            .assign(time=times[rows["step"]], mortality=rows["mortality"])
            .assign(latitude=latitude, longitude=longitude)
        )


def _course(basin: Basin) -> Points:
    """Up the main stem, then home by way of each tributary and side channel, flying straight between them."""
    chart = chart_of(basin)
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
    point = chart_of(basin).points(latitude, longitude)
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
    """Decodes (fish, step, signal, mortality) of tags in the aircraft, which are as loud all the way."""
    legs = legs[(legs["start"] <= times[0]) & (legs["end"] > times[0])]
    leg, step = np.nonzero(rng.random((len(legs), len(times))) < _ABOARD_DECODED_SHARE)
    return legs[["fish", "mortality"]].iloc[leg].assign(step=step, signal=rng.normal(*_ABOARD_SIGNAL, len(step)))
