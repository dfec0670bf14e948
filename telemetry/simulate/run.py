"""The whole run: the fish with a radio tag, those with only an external tag, and the untagged."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers
from telemetry.simulate.basin import Basin
from telemetry.simulate.calendar import FIRST_TAGGING_DAY, LAST_TAGGING_DAY
from telemetry.simulate.spells import crossings
from telemetry.simulate.stories import tell_stories
from telemetry.simulate.tags import describe_fish

_FISH_A_TAG = 48
_EXTERNAL_TAG_SHARE = 0.1
_STORIES = 600  # a story for each of the run's fish would take minutes, so they share these
_RADIO_FATES = ("recaptured", "never_detected")  # these tell only what became of a radio tag
_HANDLING_FATES = ("dropout", "tagging_mortality")  # no untagged fish meets these
_TIMING_SCATTER = 0.05  # as a share of the run
_TRAVEL_SCATTER = 0.15


def daily_run(radio: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """Fish past the tag site, by day. The crew falls behind at the peak, so there a radio tag stands for more fish."""
    days = np.arange(FIRST_TAGGING_DAY, LAST_TAGGING_DAY + 1)
    tags = pd.Series(radio["released"].astype(int).value_counts(), days).fillna(0)
    pace = tags.rolling(7, center=True, min_periods=1).mean() ** 1.3 + 0.01
    return np.maximum(tags, rng.poisson(pace / pace.sum() * len(radio) * _FISH_A_TAG)).astype(int)


def whole_run(
    basin: Basin, radio: pd.DataFrame, radio_legs: pd.DataFrame, daily: pd.Series, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every fish, and its crossings of the stations: fish (its row), station, passed.

    A fish has: day, radio, external_tag (blank if it has none), sex, length, age.
    """
    radio = radio.assign(day=radio["released"].astype(int), radio=True)
    others = _others(daily.sub(radio["day"].value_counts(), fill_value=0).astype(int), rng)
    passages = _borrowed_crossings(basin, others, rng)
    return (
        pd.concat([radio[others.columns], others], ignore_index=True),
        pd.concat([crossings(basin, radio_legs), passages.assign(fish=passages["fish"] + len(radio))]),
    )


def _others(daily: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    fish = describe_fish(daily.sum(), rng).assign(day=daily.index.repeat(daily), radio=False, external_tag="")
    tagged = rng.random(len(fish)) < _EXTERNAL_TAG_SHARE
    fish.loc[tagged, "external_tag"] = [f"SP{1001 + number}" for number in range(tagged.sum())]
    return fish


def _borrowed_crossings(basin: Basin, fish: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each fish lives, at its own pace, a story from its part of the run. None is that of a radio-tagged fish."""
    stories, legs = tell_stories(basin, _STORIES, 0, rng)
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
