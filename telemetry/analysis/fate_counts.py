"""How many fish met each fate, and the list of them all."""

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.table import Table
from telemetry.fates.rulebook import ROLES

_NO_FISH = "No fish have been released."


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
        observations=season.case.value("observations").astype(int),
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
    """By role, then any fate that only a reviewer or no rule gave."""
    fates = cohort.season.rulebook.fates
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


TABLES = (fate_summary, fates_by_group, fates_by_stratum, fish_appendix)
