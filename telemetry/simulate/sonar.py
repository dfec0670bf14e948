"""The sheets of a sonar at the tag site: its samples and fish, the test nets' catch, and an index of the run."""

import numpy as np
import pandas as pd

from telemetry.simulate.calendar import FIRST_TAGGING_DAY, HOUR, LAST_TAGGING_DAY, MINUTE, typed

SPECIES = "Chinook"

_DAYS = np.arange(FIRST_TAGGING_DAY, LAST_TAGGING_DAY + 1)
_HOURS = np.arange(_DAYS[0] * 24, (_DAYS[-1] + 1) * 24)  # since the season's start
_TIDE_HOURS = 12.42
_TIDES = pd.DataFrame({"tide": ["falling", "low", "rising"], "ends": [0.45, 0.7, 1], "pace": [1, 0.6, 1.8]})
_LEFT_BANK_SHARE = 0.6
_STRATA = pd.DataFrame({"stratum": ["3-18 m", "18-33 m"], "start_minute": [0, 20]})
_NEAREST_M, _STRATUM_M, _SAMPLE_MINUTES = 3, 15, 20

_SOCKEYE_A_CHINOOK, _FEWEST_SOCKEYE_A_DAY, _SOCKEYE_LENGTH_MM = 0.8, 100, (550, 35)
_DOWNSTREAM_SHARE = 0.05  # of the sockeye
_SONAR_ERROR_MM = 50

_MISSING_DAYS, _BANK_OUTAGES, _BANK_OUT_HOURS, _CENSORED_HOURS = 3, 2, 7, 8
_MILLING_FISH = 60  # in an hour that is censored for them

_NETTED_SHARE, _DRIFTS, _DRIFT_MINUTES = 0.06, 8, 10
_INDEX_Q, _INDEX_PHI, _INDEX_SIGMA = 0.01, 0.5, 0.2


def sonar_sheets(run: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """From the fish of `whole_run`, among which sockeye swim."""
    daily = run["day"].value_counts().reindex(_DAYS, fill_value=0)
    sockeye = _sockeye(rng.poisson(daily * _SOCKEYE_A_CHINOOK + _FEWEST_SOCKEYE_A_DAY), rng)
    upstream = pd.concat([run[["day", "length", "age"]].assign(species=SPECIES), sockeye], ignore_index=True)
    downstream = sockeye.sample(frac=_DOWNSTREAM_SHARE, random_state=rng)
    swimming = pd.concat([upstream.assign(direction="up"), downstream.assign(direction="down")], ignore_index=True)
    samples = _samples(rng)
    milling = sockeye.sample(_CENSORED_HOURS * _MILLING_FISH, random_state=rng).assign(
        direction="up", hour=samples.loc[samples["censored"], "hour"].unique().repeat(_MILLING_FISH)
    )
    passing = pd.concat([swimming.assign(hour=_hours_of(swimming["day"], rng)), milling], ignore_index=True)
    return {
        "sonar_samples": _samples_sheet(samples),
        "sonar_fish": _tracked(passing, samples, rng),
        "netting": _netting(upstream, rng),
        "indices": _index(daily, rng),
    }


def _sockeye(daily: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    lengths = rng.normal(*_SOCKEYE_LENGTH_MM, daily.sum()).round().astype(int)
    return pd.DataFrame({"day": _DAYS.repeat(daily), "length": lengths, "age": "", "species": "sockeye"})


def _tides(hours: np.ndarray) -> pd.DataFrame:
    return _TIDES.iloc[np.searchsorted(_TIDES["ends"], hours / _TIDE_HOURS % 1)]


def _hours_of(days: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """An hour of each fish's day. Most come in on a rising tide."""
    pace = _tides(_HOURS)["pace"].to_numpy().reshape(-1, 24)
    days_gone = (pace / pace.sum(axis=1, keepdims=True)).cumsum()
    return np.asarray(_HOURS[np.searchsorted(days_gone[:-1], days - _DAYS[0] + rng.random(len(days)))])


def _samples(rng: np.random.Generator) -> pd.DataFrame:
    """Every hour, bank and stratum, but for the days on which high water keeps the sonar out of the river."""
    flooded = rng.choice(_DAYS[10:-10]) + np.arange(_MISSING_DAYS)
    hours = _HOURS[~np.isin(_HOURS // 24, flooded)]
    samples = pd.DataFrame({"hour": hours, "tide": _tides(hours)["tide"].to_numpy()})
    samples = samples.merge(pd.DataFrame({"bank": ["left", "right"]}), how="cross").merge(_STRATA, how="cross")
    out_hours = np.add.outer(rng.choice(hours, _BANK_OUTAGES), np.arange(_BANK_OUT_HOURS))
    out = (samples["bank"] == "right") & samples["hour"].isin(out_hours.ravel())
    censored = samples["hour"].isin(rng.choice(hours, _CENSORED_HOURS, replace=False))
    return samples.assign(minutes=np.where(out, 0, _SAMPLE_MINUTES), censored=censored)


def _samples_sheet(samples: pd.DataFrame) -> pd.DataFrame:
    time = typed(samples["hour"] * HOUR + samples["start_minute"] * MINUTE, "%Y-%m-%d %H:%M")
    sheet = samples.assign(time=time, censored=np.where(samples["censored"], "yes", ""))
    return sheet[["time", "bank", "stratum", "minutes", "tide", "censored"]]


def _tracked(fish: pd.DataFrame, samples: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Those that pass while their bank and stratum are being sampled. Chinook swim farther out than sockeye."""
    across = rng.beta(np.where(fish["species"] == SPECIES, 2.5, 1.2), 2) * len(_STRATA)
    fish = fish.assign(
        bank=np.where(rng.random(len(fish)) < _LEFT_BANK_SHARE, "left", "right"),
        stratum=_STRATA["stratum"].to_numpy()[across.astype(int)],
        range_m=(_NEAREST_M + across * _STRATUM_M).round(1),
        minute=rng.integers(60, size=len(fish)),
        length=rng.normal(fish["length"], _SONAR_ERROR_MM).round(-1).astype(int),
    ).merge(samples, on=["hour", "bank", "stratum"])
    fish = fish[(fish["minute"] - fish["start_minute"]).between(0, fish["minutes"], inclusive="left")]
    fish = fish.assign(time=typed(fish["hour"] * HOUR + fish["minute"] * MINUTE, "%Y-%m-%d %H:%M"))
    return fish.sort_values("time", kind="stable")[["time", "bank", "stratum", "direction", "range_m", "length"]]


def _netting(fish: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The nets take every species and size alike. An empty drift has its row too."""
    caught = fish[rng.random(len(fish)) < _NETTED_SHARE]
    caught = caught.assign(drift=rng.integers(_DRIFTS, size=len(caught)) + 1, count=1)
    drifts = pd.MultiIndex.from_product([_DAYS, range(1, _DRIFTS + 1)], names=["day", "drift"]).to_frame(index=False)
    rows = drifts.merge(caught, how="left").fillna({"count": 0}).astype({"count": int, "length": "Int64"})
    rows = rows.assign(date=typed(rows["day"]), minutes=_DRIFT_MINUTES)
    return rows[["date", "drift", "minutes", "species", "count", "length", "age"]]


def _index(daily: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    covariance = _INDEX_SIGMA**2 / (1 - _INDEX_PHI**2) * _INDEX_PHI ** np.abs(np.subtract.outer(_DAYS, _DAYS))
    errors = rng.multivariate_normal(np.zeros(len(_DAYS)), covariance, method="cholesky")
    values = (_INDEX_Q * daily * np.exp(errors)).round(3)
    return pd.DataFrame({"date": typed(daily.index.to_series()), "index": "test fishery", "value": values})
