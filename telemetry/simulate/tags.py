"""The radio tags, and what the crew writes down about each fish."""

from heapq import heappop, heappush

import numpy as np
import pandas as pd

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


def tag_fish(fish: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Adds frequency_khz, code, species, sex, length, age and external_tag."""
    count = len(fish)
    codes_each = int(np.clip(count / 16, 25, 80))
    frequencies = -(-count // codes_each)
    codes = rng.permuted(np.tile(np.arange(CODES), (frequencies, 1)), axis=1)
    turn, frequency = np.divmod(_tag_numbers(fish, rng), frequencies)
    return fish.assign(
        frequency_khz=_LOWEST_KHZ + _SPACING_KHZ * frequency,
        code=codes[frequency, turn],
        species="Chinook",
        **describe_fish(count, rng),
        external_tag=[f"FT{1001 + number}" for number in range(count)],
    )


def describe_fish(count: int, rng: np.random.Generator) -> pd.DataFrame:
    ages = _AGES.sample(count, replace=True, weights="fish", random_state=rng)
    sexes = rng.choice(["F", "M"], count, p=[0.55, 0.45])
    lengths = rng.normal(ages["mm"], 50).round().astype(int)
    return pd.DataFrame({"sex": sexes, "length": lengths, "age": ages["age"].to_numpy()})


def _tag_numbers(fish: pd.DataFrame, rng: np.random.Generator) -> list[int]:
    """A new tag for each fish, unless one that came back is ready to go out again."""
    numbers = []
    waiting: list[tuple[float, int]] = []
    unused = 0
    for released, silent, returned_as in fish[["released", "silent", "returned_as"]].itertuples(index=False):
        if waiting and waiting[0][0] <= released:
            _, number = heappop(waiting)
        else:
            number, unused = unused, unused + 1
        numbers.append(number)
        if returned_as and rng.random() < _REDEPLOYED_SHARE:
            heappush(waiting, (silent + _DAYS_TO_REDEPLOY, number))
    return numbers
