"""The files of a simulated study: study.toml, the crew's sheets, ATS downloads, and a sonar's sheets."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike
from pyarrow import csv

from telemetry.arrays import Integers
from telemetry.simulate.basin import DOWNSTREAM_ANTENNA, MAINSTEM, UPSTREAM_ANTENNA, Basin, with_position
from telemetry.simulate.calendar import END, FIRST_TAGGING_DAY, HOUR, LAST_TAGGING_DAY, MINUTE, START, clock, typed
from telemetry.simulate.run import MORTALITY_CODE_OFFSET
from telemetry.study.settings import SETTINGS_FILE

_DECIMALS = {"rkm": 2, "latitude": 5, "longitude": 5}

_TITLE = "Advanced Telemetry Systems' R4500C Series Receiver-Data Logger"
_STATIONARY_HEADER = "Yr,Day,Hr,Mn,Ant,Fr,Sig,Code,NumDet,NumMort,DataInd,Data"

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


def write_csv(path: Path, table: pd.DataFrame) -> None:
    table.round(_DECIMALS).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def write_settings(folder: Path, basin: Basin, beacons: pd.DataFrame, sonar_species: str = "") -> None:
    """Write study.toml, and the river's files that it names. `sonar_species` is "" for a study without sonar."""
    river = basin.river_settings.model_dump(exclude_defaults=True)
    reference = beacons[["frequency_khz", "code"]].drop_duplicates().itertuples(index=False)
    lines = [
        f"name = {_toml(basin.name)}",
        f"timezone = {_toml(basin.timezone)}",
        f"start = {START}",
        f"end = {END}",
        'rulebook = "standard"',
        "",
        "[river]",
        *(f"{key} = {_toml(value)}" for key, value in river.items()),
        "",
        "[tags]",
        f"reference = {_toml([[khz / 1000, code] for khz, code in reference])}",
        f"mortality_code_offset = {MORTALITY_CODE_OFFSET}",
        "",
        "[tables]",
        "passage_counts_run = true",
        "",
        "[mark_recapture]",
        "length_strata = [800]",
    ]
    if sonar_species:
        lines += ["", "[sonar]", f"species = {_toml(sonar_species)}", 'apportionment = "net_catch"']
    (folder / SETTINGS_FILE).write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    for name, content in basin.river_files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def stations_sheet(basin: Basin) -> pd.DataFrame:
    stations = with_position(basin.river, basin.stations)
    paired = stations["antennas"] == 2
    return stations[["station", "stream", "rkm", "latitude", "longitude"]].assign(
        upstream_antenna=np.where(paired, str(UPSTREAM_ANTENNA), ""),
        downstream_antenna=np.where(paired, str(DOWNSTREAM_ANTENNA), ""),
    )


def reaches_sheet(basin: Basin) -> pd.DataFrame:
    return basin.reaches.drop(columns="spawners").assign(spawning=np.where(basin.reaches["spawning"], "yes", "no"))


def places_sheet(basin: Basin) -> pd.DataFrame:
    return with_position(basin.river, basin.places)[["place", "latitude", "longitude", "kind"]]


def tags_sheet(basin: Basin, fish: pd.DataFrame) -> pd.DataFrame:
    tags = with_position(basin.river, fish.assign(channel=MAINSTEM, rkm=basin.release_rkm)).assign(
        frequency=_megahertz(fish), released=typed(fish["released"], "%Y-%m-%d %H:%M")
    )
    described = ["species", "sex", "length", "age", "external_tag"]
    return tags[["fish", "frequency", "code", "released", "latitude", "longitude", *described]]


def returns_sheet(fish: pd.DataFrame, returns: pd.DataFrame) -> pd.DataFrame:
    """The returns sheet. Fish are named in each of the three ways in turn, and positions are given in both."""
    returned = returns.join(fish[["fish", "frequency_khz", "code", "external_tag"]])
    returned = returned.sort_values("time", ignore_index=True)
    named_by = returned.index % 3
    by_rkm = (returned["place"] == "") & (returned.index % 2 == 0)
    by_degrees = (returned["place"] == "") & ~by_rkm
    # A crew notes the hour of a release, but a fisher gives only the day.
    date = typed(returned["time"]).where(returned["kind"] != "released", typed(returned["time"], "%Y-%m-%d %H:%M"))
    return pd.DataFrame(
        {
            "date": date,
            "kind": returned["kind"],
            "fish": returned["fish"].where(named_by == 0),
            "frequency": _megahertz(returned).where(named_by == 1),
            "code": returned["code"].astype("Int64").where(named_by == 1),
            "external_tag": returned["external_tag"].where(named_by == 2),
            "place": returned["place"],
            "stream": returned["stream"].where(by_rkm),
            "rkm": returned["rkm"].where(by_rkm),
            "latitude": returned["latitude"].where(by_degrees),
            "longitude": returned["longitude"].where(by_degrees),
            "date_known": np.where(returned["date_known"], "", "no"),
        }
    )


def surveys_sheet(flown: list[tuple[str, float, float]]) -> pd.DataFrame:
    """The surveys sheet, from each flight's name, take-off and landing."""
    surveys = pd.DataFrame(flown, columns=["survey", "start", "end"])
    return surveys[["survey"]].assign(kind="aerial", start=typed(surveys["start"]), end=typed(surveys["end"]))


def passage_sheet(daily: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"date": typed(daily.index.to_series()), "passage": daily})


def _megahertz(fish: pd.DataFrame) -> pd.Series:
    return (fish["frequency_khz"] / 1000).map("{:.3f}".format)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def write_stationary(path: Path, records: pd.DataFrame, downloaded: float, *, short_frequency: bool) -> None:
    """Write a tower's records as an R4500C download. With `short_frequency`, only the last four digits are logged."""
    titles = [
        _TITLE,
        f"Csv Data File: C:\\Simulated\\{path.name}",
        f" Generated: {clock(downloaded).item():%m/%d/%Y}",
        "Program: ATSWinRec_R4500C,Version: simulated,Source:PC",
        " " * 50,
        " " * 50,
    ]
    head = [title + "," * (_STATIONARY_HEADER.count(",") - title.count(",")) for title in titles]
    khz = records["frequency_khz"].to_numpy()
    nothing = pa.repeat("NA", len(records))
    columns = [
        *_stamps(records["time"])[:-1],
        records["antenna"],
        khz % 10_000 if short_frequency else khz,
        *(records[name] for name in ["signal", "code", "decodes", "mortality_decodes"]),
        nothing,
        nothing,
    ]
    _write(path, [*head, _STATIONARY_HEADER], columns, [])


def write_aerial(path: Path, rows: pd.DataFrame) -> None:
    """Write a flight as an ATSWinRec_C download of 11 fields, in which the code also carries the mortality state."""
    head = [
        _TITLE,
        "Generated By: ATSWinRec_C (simulated)",
        f"Data File: C:\\Simulated\\{path.name}",
        f"Generated: {clock(rows['time'].max()).item():%m/%d/%Y}",
        "",
        "",
        "Year,Day,Hour,Minute,Second,Frequency,Code,Signal,Latitude,Longitude,Age",
    ]
    code = rows["code"] + MORTALITY_CODE_OFFSET * rows["mortality"]
    columns = [
        *_stamps(rows["time"]),
        *(pa.array(field).cast("string").fill_null("NA") for field in (rows["frequency_khz"], code, rows["signal"])),
        rows["latitude"].round(5),
        rows["longitude"].round(5),
        np.ones(len(rows), dtype=int),
    ]
    foot = [f"This file contains {len(rows)} Aerial targets", "This file contains 0 Stationary targets"]
    _write(path, head, columns, foot)


def _stamps(times: ArrayLike) -> list[Integers]:
    """Two-digit year, day of the year, hour, minute and second."""
    stamped = clock(times)
    new_year = stamped.min().astype("datetime64[Y]")  # a season lies within one year
    minutes, second = np.divmod((stamped - new_year).astype(np.int64), 60)
    hours, minute = np.divmod(minutes, 60)
    days, hour = np.divmod(hours, 24)
    return [np.full(len(stamped), new_year.item().year % 100), days + 1, hour, minute, second]


def _write(path: Path, head: list[str], columns: list[object], foot: list[str]) -> None:
    table = pa.table(columns, names=[str(number) for number in range(len(columns))])
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write("".join(f"{line}\n" for line in head).encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))
        file.write("".join(f"{line}\n" for line in foot).encode())


def sonar_sheets(run: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """A sonar's samples and fish, the test nets' catch and an index, for the fish of `whole_run` and some sockeye."""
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
    """Draw the hour, since the season's start, at which each fish passes on its day. A rising tide is likeliest."""
    pace = _tides(_HOURS)["pace"].to_numpy().reshape(-1, 24)
    days_gone = (pace / pace.sum(axis=1, keepdims=True)).cumsum()
    return np.asarray(_HOURS[np.searchsorted(days_gone[:-1], days - _DAYS[0] + rng.random(len(days)))])


def _samples(rng: np.random.Generator) -> pd.DataFrame:
    """The sonar's samples: each hour, bank and stratum, except on days when high water keeps it out of the river."""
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
    """The sonar_fish sheet: the fish that pass while their bank and stratum are being sampled.

    Chinook swim farther out than sockeye.
    """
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
    """The netting sheet. The nets take every species and size alike, and an empty drift has its row too."""
    caught = fish[rng.random(len(fish)) < _NETTED_SHARE]
    caught = caught.assign(drift=rng.integers(_DRIFTS, size=len(caught)) + 1, count=1)
    drifts = pd.MultiIndex.from_product([_DAYS, range(1, _DRIFTS + 1)], names=["day", "drift"]).to_frame(index=False)
    rows = drifts.merge(caught, how="left").fillna({"count": 0}).astype({"count": int, "length": "Int64"})
    rows = rows.assign(date=typed(rows["day"]), minutes=_DRIFT_MINUTES)
    return rows[["date", "drift", "minutes", "species", "count", "length", "age"]]


def _index(daily: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """The indices sheet: a test fishery's daily index, proportional to the run, with AR(1) errors in its logarithm."""
    covariance = _INDEX_SIGMA**2 / (1 - _INDEX_PHI**2) * _INDEX_PHI ** np.abs(np.subtract.outer(_DAYS, _DAYS))
    errors = rng.multivariate_normal(np.zeros(len(_DAYS)), covariance, method="cholesky")
    values = (_INDEX_Q * daily * np.exp(errors)).round(3)
    return pd.DataFrame({"date": typed(daily.index.to_series()), "index": "test fishery", "value": values})
