"""A whole simulated season, from stories to a study folder."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from telemetry.errors import StoreError, UsageError
from telemetry.simulate import files
from telemetry.simulate.basin import Basin
from telemetry.simulate.calendar import clock, typed
from telemetry.simulate.files import SPECIES, sonar_sheets
from telemetry.simulate.noise import WORST_NOISE, Noise, code_weights, noise_at
from telemetry.simulate.receivers import downloads, flights, passage_records, tower_spells
from telemetry.simulate.run import MOST_FISH, daily_run, tag_fish, weir_sheets, whole_run
from telemetry.simulate.stories import tell_stories
from telemetry.simulate.tracks import crossings

_BY_TOWER_SHARE = (0.03, 0.9)  # of carcasses, from an ordinary season to the most padded
_RECORDS_BY_TOWER = 15_000  # about what one carcass there leaves, at a store period of a few minutes


def simulate(
    folder: Path,
    basin: Basin,
    *,
    fish: int = 211,
    seed: int = 0,
    noise: float = 1.0,
    records: int | None = None,
    sonar: bool = False,
) -> pd.DataFrame:
    """Write a simulated study, whose fates are known. The same arguments give the same bytes.

    Parameters
    ----------
    folder : pathlib.Path
        A new or empty folder.
    basin : Basin
        The river and its stations, from `togiak` or `basin_on`.
    fish : int, default 211
        The number of radio-tagged fish, from 1 to 30,000.
    seed : int, default 0
        Decides everything that is random.
    noise : float, default 1
        From 0 to 5: 0 for flawless data, 1 for an ordinary season and 3 for a bad one. The stories stay the same.
    records : int, optional
        Pad the season up to about this many tower records.
    sonar : bool, default False
        Write a sonar's sheets in place of the exact passage.csv.

    Returns
    -------
    pandas.DataFrame
        One row a fish, as in truth.csv: `fish`, its true `fate`, the `reach`, `stream` and `rkm` where it met that
        fate, and its `story`.

    Examples
    --------
    >>> truth = simulate(Path("season"), togiak(), fish=50, noise=3)
    """
    _check(fish, seed, noise)
    faults = noise_at(noise)
    # Each stage has its own random numbers, so that a change to one leaves the others as they were.
    stages = np.random.default_rng(seed).spawn(8)
    story_rng, tag_rng, tower_rng, flight_rng, run_rng, weir_rng, sonar_rng, code_rng = stages
    by_tower_share = float(np.clip((records or 0) / fish / _RECORDS_BY_TOWER, *_BY_TOWER_SHARE))
    stories, legs, returns = tell_stories(basin, fish, by_tower_share, story_rng)
    tagged = tag_fish(stories, returns, tag_rng)
    weights = code_weights(tagged, code_rng)
    passages = crossings(basin, legs)
    spells = tower_spells(basin, tagged, legs, weights, faults, records or 0, tower_rng)
    truth = tagged[["fish", "fate", "reach", "stream", "rkm", "story"]].round({"rkm": 2})
    daily = daily_run(tagged, run_rng)
    run, run_passages = whole_run(basin, tagged, passages, daily, weir_rng)
    try:
        _make_folder(folder)
        files.write_settings(folder, basin, spells[spells["beacon"]], SPECIES if sonar else "")
        logged = _write_towers(folder, spells, passages, faults, tower_rng)
        flown = _write_flights(folder, flights(basin, tagged, legs, weights, faults, flight_rng))
        tables = {
            "tags": files.tags_sheet(basin, tagged),
            "stations": files.stations_sheet(basin),
            "reaches": files.reaches_sheet(basin),
            "places": files.places_sheet(basin),
            "returns": files.returns_sheet(tagged, returns),
            "surveys": files.surveys_sheet(flown),
            **(sonar_sheets(run, sonar_rng) if sonar else {"passage": files.passage_sheet(daily)}),
            **weir_sheets(basin, run, run_passages, weir_rng),
            "truth": truth,
            "truth_passages": _true_passages(basin, tagged, passages, logged),
            "truth_run": _true_run(run),
        }
        for name, table in tables.items():
            files.write_csv(folder / f"{name}.csv", table)
    except OSError as error:
        raise StoreError(
            f"{folder}: the simulated study cannot be written ({error.strerror}). Choose another folder."
        ) from error
    return truth


def _check(fish: int, seed: int, noise: float) -> None:
    if not 1 <= fish <= MOST_FISH:
        raise UsageError(f"fish is {fish}. Give a number from 1 to {MOST_FISH:,}.")
    if seed < 0:
        raise UsageError(f"seed is {seed}. Give a number from 0 up.")
    if not 0 <= noise <= WORST_NOISE:
        raise UsageError(f"noise is {noise}. Give a number from 0 to {WORST_NOISE}.")


def _make_folder(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise UsageError(
            f"{folder} is not empty, and a simulated study could overwrite what is there. Name a new folder."
        )


def _write_towers(
    folder: Path, spells: pd.DataFrame, passages: pd.DataFrame, noise: Noise, rng: np.random.Generator
) -> pd.DataFrame:
    """Writes every download, and returns their `passage_records`, each with its station."""
    logged = []
    for number, (station, heard) in enumerate(spells.groupby("station")):
        passed_here = passages[passages["station"] == station]
        for time, records in downloads(heard, noise, rng):
            path = folder / "stations" / station / f"{station}_{clock(time).item():%Y-%m-%d_%H%M}.csv"
            files.write_stationary(path, records, time, short_frequency=number % 2 == 1)
            logged.append(passage_records(records, passed_here).assign(station=station))
    return pd.concat(logged)


def _write_flights(folder: Path, logs: Iterable[pd.DataFrame]) -> list[tuple[str, float, float]]:
    """Write each flight's download, and return each flight's name, take-off and landing."""
    flown = []
    for number, rows in enumerate(logs, start=1):
        survey = f"flight-{number:02d}"
        files.write_aerial(folder / "surveys" / survey / f"{survey}.csv", rows)
        flown.append((survey, rows["time"].min(), rows["time"].max()))
    return flown


def _true_passages(basin: Basin, fish: pd.DataFrame, passages: pd.DataFrame, logged: pd.DataFrame) -> pd.DataFrame:
    """Each passage, with the true records and decodes that it left, and the stamp of the strongest record."""
    by_passage = logged.sort_values("signal", kind="stable").groupby(["fish", "station"])
    left = by_passage.agg(records=("decodes", "size"), decodes=("decodes", "sum"), heard=("time", "last"))
    passages = passages.merge(left.reset_index(), how="left")
    detected = passages["heard"].notna()
    stamps = clock(passages.loc[detected, "heard"]).astype("datetime64[m]")
    return pd.DataFrame(
        {
            "fish": fish["fish"].to_numpy()[passages["fish"]],
            "station": passages["station"],
            "passed": _iso_times(clock(passages["passed"]), basin),
            "detected": np.where(detected, "yes", "no"),
            "records": passages["records"].fillna(0).astype(int),
            "decodes": passages["decodes"].fillna(0).astype(int),
            "heard": pd.Series(_iso_times(stamps, basin), index=passages.index[detected]),
        }
    )


def _iso_times(stamps: NDArray[np.datetime64], basin: Basin) -> list[str]:
    return [time.isoformat() for time in pd.DatetimeIndex(stamps).tz_localize(basin.timezone)]


def _true_run(fish: pd.DataFrame) -> pd.DataFrame:
    external = (fish["external_tag"] != "") & ~fish["radio"]
    days = pd.DataFrame({"fish": 1, "radio_tagged": fish["radio"], "external_tag_only": external})
    return days.groupby(typed(fish["day"]).rename("date")).sum().reset_index()
