"""The whole run: its radio tags, the fish with only an external tag or none, and the weirs that count them."""

from heapq import heappop, heappush

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers
from telemetry.simulate.basin import MAINSTEM, Basin
from telemetry.simulate.calendar import FIRST_TAGGING_DAY, LAST_TAGGING_DAY, SEASON_DAYS, typed
from telemetry.simulate.stories import tell_stories
from telemetry.simulate.tracks import crossings

CODES = 100
MORTALITY_CODE_OFFSET = 100
BEACON_KHZ = 164_305
MOST_FISH = 30_000  # more would need frequencies that share their last four digits

_LOWEST_KHZ = 163_310
_SPACING_KHZ = 20
_REDEPLOYED_SHARE = 0.7
_DAYS_TO_REDEPLOY = 3

# Fish and mean length by age in Tables 4 and 6 of Tanner and Sethi 2011, Alaska Fisheries Data Series 2011-9.
_AGES = pd.DataFrame(
    {"age": ["1.2", "1.3", "1.4", "2.2", "2.3"], "fish": [17, 138, 22, 3, 6], "mm": [716, 816, 862, 758, 819]}
)

_FISH_A_TAG = 48
_EXTERNAL_TAG_SHARE = 0.1
_STORIES = 600  # a story for each of the run's fish would take minutes, so they share these
_RADIO_FATES = ("recaptured", "never_detected")  # these tell only what became of a radio tag
_HANDLING_FATES = ("dropout", "tagging_mortality")  # no untagged fish meets these
_TIMING_SCATTER = 0.05  # as a share of the run
_TRAVEL_SCATTER = 0.15

_TAGS_SEEN = {"Crew A": 0.8, "Crew B": 0.7}
_MEASURED_SHARE = 0.3
_FLOOD_DAYS = (2, 4)
_FLOODS_BETWEEN = (FIRST_TAGGING_DAY + 10, FIRST_TAGGING_DAY + 40)


def tag_fish(fish: pd.DataFrame, returns: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Give each fish a tag and a description: frequency_khz, code, species, sex, length, age and external_tag."""
    count = len(fish)
    codes_each = int(np.clip(count / 16, 25, 80))
    frequencies = -(-count // codes_each)
    codes = rng.permuted(np.tile(np.arange(CODES), (frequencies, 1)), axis=1)
    turn, frequency = np.divmod(_tag_numbers(fish, returns, rng), frequencies)
    return fish.assign(
        frequency_khz=_LOWEST_KHZ + _SPACING_KHZ * frequency,
        code=codes[frequency, turn],
        species="Chinook",
        **_describe_fish(count, rng),
        external_tag=[f"FT{1001 + number}" for number in range(count)],
    )


def _describe_fish(count: int, rng: np.random.Generator) -> pd.DataFrame:
    ages = _AGES.sample(count, replace=True, weights="fish", random_state=rng)
    sexes = rng.choice(["F", "M"], count, p=[0.55, 0.45])
    lengths = rng.normal(ages["mm"], 50).round().astype(int)
    return pd.DataFrame({"sex": sexes, "length": lengths, "age": ages["age"].to_numpy()})


def _tag_numbers(fish: pd.DataFrame, returns: pd.DataFrame, rng: np.random.Generator) -> list[int]:
    """The number of each fish's tag: a new one, unless one that came back is ready to go out again."""
    numbers = []
    waiting: list[tuple[float, int]] = []
    unused = 0
    came_back = fish.index.isin(returns.index[returns["kind"] != "released"])
    for released, silent, in_hand in zip(fish["released"], fish["silent"], came_back, strict=True):
        if waiting and waiting[0][0] <= released:
            _, number = heappop(waiting)
        else:
            number, unused = unused, unused + 1
        numbers.append(number)
        if in_hand and rng.random() < _REDEPLOYED_SHARE:
            heappush(waiting, (silent + _DAYS_TO_REDEPLOY, number))
    return numbers


def daily_run(radio: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """The number of fish that pass the tagging site on each day.

    The crew falls behind at the peak, so there a radio tag stands for more fish.
    """
    days = np.arange(FIRST_TAGGING_DAY, LAST_TAGGING_DAY + 1)
    tags = pd.Series(radio["released"].astype(int).value_counts(), days).fillna(0)
    pace = tags.rolling(7, center=True, min_periods=1).mean() ** 1.3 + 0.01
    return np.maximum(tags, rng.poisson(pace / pace.sum() * len(radio) * _FISH_A_TAG)).astype(int)


def whole_run(
    basin: Basin, radio: pd.DataFrame, radio_crossings: pd.DataFrame, daily: pd.Series, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A table of every fish in the run, and one of their passages of the stations: fish (its row), station, passed.

    A fish has: day, radio, external_tag (blank if it has none), sex, length, age.
    """
    radio = radio.assign(day=radio["released"].astype(int), radio=True)
    others = _others(daily.sub(radio["day"].value_counts(), fill_value=0).astype(int), rng)
    passages = _borrowed_crossings(basin, others, rng)
    return (
        pd.concat([radio[others.columns], others], ignore_index=True),
        pd.concat([radio_crossings, passages.assign(fish=passages["fish"] + len(radio))]),
    )


def _others(daily: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    fish = _describe_fish(daily.sum(), rng).assign(day=daily.index.repeat(daily), radio=False, external_tag="")
    tagged = rng.random(len(fish)) < _EXTERNAL_TAG_SHARE
    fish.loc[tagged, "external_tag"] = [f"SP{1001 + number}" for number in range(tagged.sum())]
    return fish


def _borrowed_crossings(basin: Basin, fish: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The passages of the fish that have no radio tag: fish, station, passed.

    Each follows, at its own pace, one of a pool of stories from its part of the run. None is a radio-tagged fish's.
    """
    stories, legs, _ = tell_stories(basin, _STORIES, 0, rng)
    place = (fish.index.to_numpy() + 0.5) / len(fish) + rng.normal(0, _TIMING_SCATTER, len(fish))
    place = 1 - np.abs(1 - np.abs(place))
    stories = stories[~stories["fate"].isin(_RADIO_FATES)]
    unhandled = stories.index[~stories["fate"].isin(_HANDLING_FATES)]
    story = np.where(fish["external_tag"] != "", _at(place, stories.index), _at(place, unhandled))
    pace = rng.lognormal(0, _TRAVEL_SCATTER, len(fish))
    lived = pd.DataFrame({"fish": fish.index, "day": fish["day"], "story": story, "pace": pace})
    told = crossings(basin, legs).rename(columns={"fish": "story"}).join(stories["released"], on="story")
    lived = lived.merge(told, on="story")
    passed = lived["day"] + lived["released"] % 1 + (lived["passed"] - lived["released"]) * lived["pace"]
    return lived[["fish", "station"]].assign(passed=passed)


def _at(places: Floats, rows: pd.Index) -> Integers:
    return np.asarray(rows[(places * len(rows)).astype(int).clip(0, len(rows) - 1)])


def weir_sheets(
    basin: Basin, fish: pd.DataFrame, passages: pd.DataFrame, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """The weirs' sheets for the fish of `whole_run`. There are none if no fish passes a tributary's tower."""
    weirs = _weirs(basin, rng)
    passed = passages.merge(weirs, on="station").sort_values("passed")
    passed = passed[passed["passed"] < SEASON_DAYS]
    if passed.empty:
        return {}
    passed = passed.join(fish.drop(columns="day"), on="fish").assign(day=passed["passed"].astype(int))
    days = weirs.merge(pd.DataFrame({"day": range(FIRST_TAGGING_DAY, passed["day"].max() + 1)}), how="cross")
    examined = passed[_operating(passed)]
    seen = (examined["external_tag"] != "") & (rng.random(len(examined)) < examined["crew_group"].map(_TAGS_SEEN))
    measured = rng.random(len(examined)) < _MEASURED_SHARE
    return {
        "marks": _dated(fish[(fish["external_tag"] != "") & ~fish["radio"]], "external_tag", "sex", "length", "age"),
        "counts": _counts(days, examined),
        "recaptures": _dated(examined[seen], "site", "external_tag"),
        "lengths": _dated(examined[measured], "site", "sex", "length", "age"),
    }


def _weirs(basin: Basin, rng: np.random.Generator) -> pd.DataFrame:
    """A weir at each tributary's station. Each is under water once, from its `flooded` day until it is `mended`."""
    weirs = basin.stations.loc[basin.stations["channel"] != MAINSTEM, ["station"]]
    flooded = rng.integers(*_FLOODS_BETWEEN, len(weirs))
    return weirs.assign(
        site=weirs["station"] + " weir",
        crew_group=np.resize(list(_TAGS_SEEN), len(weirs)),
        flooded=flooded,
        mended=flooded + rng.integers(*_FLOOD_DAYS, len(weirs), endpoint=True),
    )


def _operating(rows: pd.DataFrame) -> pd.Series:
    return ~rows["day"].between(rows["flooded"], rows["mended"], inclusive="left")


def _counts(days: pd.DataFrame, examined: pd.DataFrame) -> pd.DataFrame:
    counts = days.join(examined.groupby(["site", "day"]).size().rename("examined"), on=["site", "day"])
    counts = counts.assign(
        examined=counts["examined"].fillna(0).where(_operating(days)).astype("Int64"),
        operating=np.where(_operating(days), "yes", "no"),
    )
    return _dated(counts, "site", "examined", "operating", "station", "crew_group")


def _dated(rows: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return rows.assign(date=typed(rows["day"]))[["date", *columns]]
