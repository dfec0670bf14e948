"""A whole simulated season, from stories to a study folder."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from telemetry.errors import StoreError, UsageError
from telemetry.simulate import files
from telemetry.simulate.basin import Basin
from telemetry.simulate.calendar import clock, typed
from telemetry.simulate.flights import flights
from telemetry.simulate.noise import WORST_NOISE, Noise, noise_at
from telemetry.simulate.run import MOST_FISH, daily_run, tag_fish, weir_sheets, whole_run
from telemetry.simulate.sonar import SPECIES, sonar_sheets
from telemetry.simulate.stories import tell_stories
from telemetry.simulate.towers import downloads, tower_spells, true_passages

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
    """Writes a simulated study into a new or empty folder, and returns its truth.csv.

    The truth has a row for each fish: fish, fate, reach, stream, rkm, story. `noise` is 0 for flawless
    data, 1 for an ordinary season and 3 for a bad one, and leaves the stories as they are. `records` pads
    the season up to about that many tower records. `sonar` writes a sonar's sheets in place of the exact
    passage.csv. The same arguments give the same bytes.
    """
    _check(fish, seed, noise)
    faults = noise_at(noise)
    # Each stage has its own random numbers, so that a change to one leaves the others as they were.
    story_rng, tag_rng, tower_rng, flight_rng, run_rng, weir_rng, sonar_rng = np.random.default_rng(seed).spawn(7)
    by_tower_share = float(np.clip((records or 0) / fish / _RECORDS_BY_TOWER, *_BY_TOWER_SHARE))
    stories, legs = tell_stories(basin, fish, by_tower_share, story_rng)
    tagged = tag_fish(stories, tag_rng)
    spells = tower_spells(basin, tagged, legs, faults, records or 0, tower_rng)
    truth = tagged[["fish", "fate", "reach", "stream", "rkm", "story"]].round({"rkm": 2})
    daily = daily_run(tagged, run_rng)
    run, crossings = whole_run(basin, tagged, legs, daily, weir_rng)
    try:
        _make_folder(folder)
        files.write_settings(folder, basin, spells[spells["beacon"]], SPECIES if sonar else "")
        _write_towers(folder, spells, faults, tower_rng)
        flown = _write_flights(folder, flights(basin, tagged, legs, faults, flight_rng))
        tables = {
            "tags": files.tags_sheet(basin, tagged),
            "stations": files.stations_sheet(basin),
            "reaches": files.reaches_sheet(basin),
            "places": files.places_sheet(basin),
            "returns": files.returns_sheet(tagged),
            "surveys": files.surveys_sheet(flown),
            **(sonar_sheets(run, sonar_rng) if sonar else {"passage": files.passage_sheet(daily)}),
            **weir_sheets(basin, run, crossings, weir_rng),
            "truth": truth,
            "truth_passages": _passages(basin, tagged, true_passages(basin, legs, spells)),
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


def _write_towers(folder: Path, spells: pd.DataFrame, noise: Noise, rng: np.random.Generator) -> None:
    for number, (station, heard) in enumerate(spells.groupby("station")):
        for time, records in downloads(heard, noise, rng):
            path = folder / "stations" / station / f"{station}_{clock(time).item():%Y-%m-%d_%H%M}.csv"
            files.write_stationary(path, records, time, short_frequency=number % 2 == 1)


def _write_flights(folder: Path, logs: Iterable[pd.DataFrame]) -> list[tuple[str, float, float]]:
    flown = []
    for number, rows in enumerate(logs, start=1):
        survey = f"flight-{number:02d}"
        files.write_aerial(folder / "surveys" / survey / f"{survey}.csv", rows)
        flown.append((survey, rows["time"].min(), rows["time"].max()))
    return flown


def _passages(basin: Basin, fish: pd.DataFrame, passages: pd.DataFrame) -> pd.DataFrame:
    passed = pd.DatetimeIndex(clock(passages["passed"])).tz_localize(basin.timezone)
    return passages.assign(
        fish=fish["fish"].to_numpy()[passages["fish"]],
        passed=passed.map(pd.Timestamp.isoformat),
        detected=np.where(passages["detected"], "yes", "no"),
    )


def _true_run(fish: pd.DataFrame) -> pd.DataFrame:
    external = (fish["external_tag"] != "") & ~fish["radio"]
    days = pd.DataFrame({"fish": 1, "radio_tagged": fish["radio"], "external_tag_only": external})
    return days.groupby(typed(fish["day"]).rename("date")).sum().reset_index()
