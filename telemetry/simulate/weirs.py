"""The sheets of a mark-recapture experiment, with a weir at each tributary's tower."""

import numpy as np
import pandas as pd

from telemetry.simulate.basin import MAINSTEM, Basin
from telemetry.simulate.calendar import FIRST_TAGGING_DAY, SEASON_DAYS
from telemetry.simulate.sheets import typed

_TAGS_SEEN = {"Crew A": 0.8, "Crew B": 0.7}
_MEASURED_SHARE = 0.3
_FLOOD_DAYS = (2, 4)
_FLOODS_BETWEEN = (FIRST_TAGGING_DAY + 10, FIRST_TAGGING_DAY + 40)


def weir_sheets(
    basin: Basin, fish: pd.DataFrame, crossings: pd.DataFrame, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    """From `whole_run`. There are none if no fish passes a tributary's tower."""
    weirs = _weirs(basin, rng)
    passed = crossings.merge(weirs, on="station").sort_values("passed")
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
    """Each is under water once, from its `flooded` day until it is `mended`."""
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
