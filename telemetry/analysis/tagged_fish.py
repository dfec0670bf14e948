"""The tagged fish: how many met each fate, their age, sex and length, and the list of them all."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import UNKNOWN, Cohort
from telemetry.analysis.table import Table
from telemetry.estimators.comparisons import summarise
from telemetry.estimators.shares import ANY, age_sex_shares
from telemetry.fates.rulebook import ROLES

_NO_FISH = "No fish have been released."

_TRAITS = ["sex", "age"]
_GROUPINGS = ("stratum", "area")
_SHARES_NOTE = (
    "Fish whose sex or age is unknown are left out of the shares that need it. Limits are exact 95% binomial limits."
)
_LENGTH_STYLES = {name: (f"{name.capitalize()} (mm)", "0") for name in ("mean", "min", "max")} | {"se": ("SE", "0.0")}


def fate_summary(cohort: Cohort) -> Table:
    """How many fish met each fate of the rulebook."""
    title, fish = "Fates of radio-tagged fish", cohort.fish
    if fish.empty:
        return Table(title, missing=_NO_FISH)
    rows = _counted(fish, _fate_names(cohort))
    rows.insert(1, "meaning", cohort.season.meaning(rows["fate"], "meaning"))
    total = pd.DataFrame({"fate": ["total"], "meaning": "", "n": len(fish), "share": 1.0})
    return Table(title, pd.concat([rows, total], ignore_index=True), _notes(cohort))


def fates_by_group(cohort: Cohort) -> Table:
    """The number and share of each group that met each fate."""
    return _by_group(cohort, "Fates of radio-tagged fish, by group")


def fates_by_stratum(cohort: Cohort) -> Table:
    """The number and share of each tagging stratum that met each fate."""
    return _by_group(cohort.grouped_by(["stratum"]), "Fates of radio-tagged fish, by tagging stratum")


def fish_appendix(cohort: Cohort) -> Table:
    """Every fish, with its tagging and its fate."""
    title, fish, season = "Tagging data and fate of each radio-tagged fish", cohort.fish, cohort.season
    if fish.empty:
        return Table(title, missing=_NO_FISH)
    traits = [name for name in ("species", "sex", "age", "length") if (fish[name].notna() & (fish[name] != "")).any()]
    rows = fish[["fish", "frequency", "code", "stratum", *traits, "fate", "reach", "rkm", "decided_by"]].assign(
        stratum=fish["stratum"].astype("str"),
        fate_date=fish["fate_time"].dt.date,
        observations=season.value("observations").astype(int),
    )
    rows.insert(4, "tagged", fish["tagging_day"].dt.date)
    reach = "The reach is a [spawner's spawning|migrant's lowest] reach, and the last known reach of any other fish."
    notes = [cohort.course.say(reach), *_notes(cohort)]
    return Table(title, rows.sort_values("tagged", kind="stable").reset_index(drop=True), notes)


def _by_group(cohort: Cohort, title: str) -> Table:
    if cohort.fish.empty:
        return Table(title, missing=_NO_FISH)
    met = [name for name in _fate_names(cohort) if name in set(cohort.fish["fate"])]
    parts = [_counted(fish, met).assign(**labels) for labels, fish in cohort.groups(cohort.fish[["fate"]])]
    rows = pd.concat(parts, ignore_index=True)[["by", "group", "fate", "n", "share"]]
    return Table(title, rows, _notes(cohort), across=("fate", "n"))


def _fate_names(cohort: Cohort) -> list[str]:
    """The rulebook's fates in order of role, then any other that a fish has, from a reviewer or from no rule."""
    fates = cohort.rulebook.fates
    by_role = sorted(fates, key=lambda name: ROLES.index(fates[name].role))
    return list(dict.fromkeys([*by_role, *cohort.fish["fate"].unique()]))


def _counted(fish: pd.DataFrame, fates: list[str]) -> pd.DataFrame:
    n = fish["fate"].value_counts().reindex(fates, fill_value=0).to_numpy()
    return pd.DataFrame({"fate": fates, "n": n, "share": n / len(fish)})


def _notes(cohort: Cohort) -> list[str]:
    fish = cohort.fish
    counts = {
        "Fates that are still provisional: {}.": fish["provisional"].sum(),
        "Fates decided by a reviewer: {}.": (fish["decided_by"] == "reviewer").sum(),
        "Fish that cannot be tracked, for a fault on the tag sheet: {}. They enter no estimate.": (
            ~fish["tracked"]
        ).sum(),
    }
    return [words.format(count) for words, count in counts.items() if count]


def age_sex_composition(cohort: Cohort) -> Table:
    """The share of the tagged fish of each sex, each age, and each sex and age."""
    title, fish = "Age and sex composition of tagged fish", _traits(cohort)
    if (fish[_TRAITS] == UNKNOWN).all(axis=None):
        return Table(title, missing="No tagged fish has a sex or an age. Add either column to the tag sheet.")
    sexes, ages = (fish[name].cat.categories for name in _TRAITS)
    cells = pd.DataFrame({"cell": fish["sex"].cat.codes.astype(int) * len(ages) + fish["age"].cat.codes})
    shares = []
    for labels, part in cohort.groups(cells, *_GROUPINGS):
        counts = np.bincount(part["cell"], minlength=len(sexes) * len(ages)).reshape(len(sexes), -1)
        shares += [labels | share for share in age_sex_shares(pd.DataFrame(counts, sexes, ages))]
    rows = _without_echoes(pd.DataFrame(shares))
    return Table(title, rows, [_SHARES_NOTE])


def length_composition(cohort: Cohort) -> Table:
    """The mean length of the tagged fish, with its error and range, by sex and age."""
    title, fish = "Length of tagged fish, by sex and age", _traits(cohort)
    # A length of 0 is a way to write "not measured".
    fish = fish[fish["length"] > 0]
    if fish.empty:
        return Table(title, missing="No tagged fish has a length. Add that column to the tag sheet.")
    classes = pd.concat([fish.assign(sex=ANY, age=ANY), fish.assign(age=ANY), fish.assign(sex=ANY), fish])
    classes = classes[(classes[_TRAITS] != UNKNOWN).all(axis=1)]
    for name in _TRAITS:
        classes[name] = pd.Categorical(classes[name], pd.Index([ANY, *fish[name].cat.categories]).unique())
    lengths = [
        labels | {"sex": sex, "age": age} | vars(summarise(lengths_mm))
        for labels, part in cohort.groups(classes, *_GROUPINGS)
        for (sex, age), lengths_mm in part.groupby(_TRAITS, observed=True)["length"]
    ]
    rows = pd.DataFrame(lengths).drop(columns=["q1", "median", "q3"])
    return Table(title, _without_echoes(rows), styles=_LENGTH_STYLES)


def _traits(cohort: Cohort) -> pd.DataFrame:
    """Each tracked fish's length, and its sex and age as categories that end with UNKNOWN."""
    fish = cohort.fish.loc[cohort.fish["tracked"], ["length"]]
    for name in _TRAITS:
        values = cohort.grouping(name).loc[fish.index].cat.remove_unused_categories()
        fish[name] = values.cat.set_categories([*values.cat.categories.drop(UNKNOWN, errors="ignore"), UNKNOWN])
    return fish


def _without_echoes(rows: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that divide a group of one sex by sex, or a group of one age by age."""
    echo = ((rows["by"] == "sex") & (rows["sex"] != ANY)) | ((rows["by"] == "age") & (rows["age"] != ANY))
    return rows[~echo].reset_index(drop=True)
