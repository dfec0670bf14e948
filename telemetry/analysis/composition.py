"""Age, sex and length."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import UNKNOWN, Cohort
from telemetry.analysis.table import Table
from telemetry.estimators.composition import ANY, age_sex_shares
from telemetry.estimators.samples import summarise

_TRAITS = ["sex", "age"]
_GROUPINGS = ("stratum", "area")
_SHARES_NOTE = (
    "Fish whose sex or age is unknown are left out of the shares that need it. Limits are exact 95% binomial limits."
)
_LENGTH_STYLES = {name: (f"{name.capitalize()} (mm)", "0") for name in ("mean", "min", "max")} | {"se": ("SE", "0.0")}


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
    """A group of one sex needs no division by sex, nor one of one age by age."""
    echo = ((rows["by"] == "sex") & (rows["sex"] != ANY)) | ((rows["by"] == "age") & (rows["age"] != ANY))
    return rows[~echo].reset_index(drop=True)


TABLES = (age_sex_composition, length_composition)
