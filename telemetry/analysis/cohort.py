"""The tagged fish as the tables see them: their fates, their groups, and summaries of them by group."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from telemetry.analysis.daily_passage import DailyPassage, read_passage, sonar_passage
from telemetry.analysis.strata import in_periods, length_classes, tagging_strata, weeks
from telemetry.analysis.table import Table
from telemetry.arrays import Integers
from telemetry.errors import UsageError, choices
from telemetry.estimators.comparisons import Comparison, summarise
from telemetry.estimators.days import local_days
from telemetry.fates.season import Season
from telemetry.parsing.names import key
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

if TYPE_CHECKING:
    from telemetry.analysis.sonar.run import SonarRun

ALL, UNKNOWN = "all", "unknown"
# These groupings follow from whether a fish survived, so survival is not compared by them.
OUTCOME_GROUPINGS = ("fate", "destination", "area")
_USUAL_GROUPS = ("species", "sex", "length_class", "age")
# What `Cohort.fish` adds to the columns of `Study.fates`.
FISH_COLUMNS = {
    "area": "the area of its reach",
    "spawning": "its reach is a spawning reach",
    "dead": "its fate is a death",
    "tracked": "its row of the tag sheet is sound",
    "tagging_day": "the day of its release, with no zone",
    "stratum": "the tagging stratum of that day",
    "release_channel": "where it was released",
    "release_rkm": "where it was released",
    "species": "from the tag sheet",
    "sex": "from the tag sheet",
    "length": "from the tag sheet, in mm",
    "age": "from the tag sheet",
}

QUARTILES = "The central half of the fish lie between the quartiles."


class Cohort:
    """A season's fish, with the groups and the run by which its tables divide and weight them.

    `fish` is the season's fates, indexed by `fish_row`, with the columns of `FISH_COLUMNS` too. `strata` are the
    tagging strata, indexed by name, with the `first` and `last` day of each. `settings` are those under `[tables]`,
    and `mark_recapture` those of that name.
    """

    def __init__(self, season: Season, folder: Path) -> None:
        self.season, self.folder, self.settings = season, folder, season.settings.tables
        self.course, self.as_of, self.rulebook = season.course, season.as_of, season.rulebook
        self.fieldwork, self.mark_recapture = season.fieldwork, season.settings.mark_recapture
        self.river, self.reaches, self.timezone = season.river, season.reaches, season.settings.timezone
        fates, tags, reaches = season.fates, season.fish, season.reaches.table
        days = local_days(fates["released"])
        self.strata = tagging_strata(days, self.settings)
        self.fish = fates.assign(
            area=fates["reach"].map(reaches["area"]).fillna("").astype("str"),
            spawning=fates["reach"].isin(reaches.index[reaches["spawning"].astype(bool)]),
            dead=season.meaning(fates["fate"], "dead").astype(bool),
            tracked=tags["fault"] == "",
            tagging_day=days,
            stratum=in_periods(days, self.strata),
            release_channel=tags["channel"],
            release_rkm=tags["rkm"],
            **tags[["species", "sex", "length", "age"]],
        )
        self.expects_spawners = any(fate.role == "spawner" for fate in season.rulebook.fates.values())
        self.tables: dict[str, Table] = {}  # those made so far
        self.by: Sequence[str] | None = None
        self._grouped: dict[str, pd.Series] = {}

    def grouped_by(self, by: Sequence[str] | None) -> Self:
        """The same fish, with these groupings in place of each table's own."""
        if by is None:
            return self
        other = copy(self)
        other.sonar = self.sonar  # so that its days are worked out once
        other.tables = {}
        other.by = [self._grouping_named(name) for name in by]
        return other

    def groupings(self, *own: str) -> dict[str, pd.Series]:
        """The groupings for a table, by name: ALL, the table's `own`, and the study's.

        Each gives every fish an ordered category. One that was not asked for is left out unless it divides the fish.
        After `grouped_by`, there are only ALL and those that it named.
        """
        given = self.named_groupings()
        if self.by is not None:
            return {ALL: self.grouping(ALL)} | given
        usual = _USUAL_GROUPS if self.settings.groups is None else ()
        found = {name: self.grouping(name) for name in [ALL, *own, *usual, *given]}
        return {name: groups for name, groups in found.items() if name in (ALL, *given) or _divides(groups)}

    def named_groupings(self) -> dict[str, pd.Series]:
        """Only the groupings that were asked for, by `grouped_by` or in the settings."""
        given = [self._known[key(name)] for name in self.settings.groups or [] if key(name) in self._known]
        return {name: self.grouping(name) for name in (given if self.by is None else self.by)}

    def groups(self, rows: pd.DataFrame, *own: str) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
        """Yield each group's labels, `by` and `group`, with its part of `rows`.

        `rows` are indexed by `fish_row`. A group with no rows is skipped.
        """
        for by, groups in self.groupings(*own).items():
            for group, part in rows.groupby(groups.array[rows.index.to_numpy()], observed=True):
                yield {"by": by, "group": group}, part

    def grouping(self, name: str) -> pd.Series:
        """Each fish's group; UNKNOWN, which comes last, where it has none."""
        if name in self._grouped:
            return self._grouped[name]
        values = self._groupers[name]()
        if not isinstance(values.dtype, pd.CategoricalDtype):
            values = _in_order(values)
        if UNKNOWN not in values.cat.categories:
            values = values.cat.add_categories(UNKNOWN)
        return self._grouped.setdefault(name, values.fillna(UNKNOWN).cat.remove_unused_categories())

    @cached_property
    def sonar(self) -> "SonarRun | None":
        """The study's passage by sonar, or None if it has no sample periods. Only then are its estimators imported."""
        if not self.season.loaded.contents.has("sonar_samples"):
            return None
        from telemetry.analysis.sonar.run import SonarRun

        run = SonarRun(self.season, self.folder)
        return None if run.sheets.samples.blank else run

    @cached_property
    def passage(self) -> DailyPassage:
        """The run's daily passage, from the sonar or else from the passage sheet."""
        if self.sonar:
            return sonar_passage(self.sonar, self.season, self.strata)
        return read_passage(self.season, self.strata)

    @cached_property
    def problems(self) -> list[Problem]:
        """Faults in what only the tables use. Those of a sonar are in `sonar.problems`."""
        problems = [] if self.sonar else list(self.passage.problems)
        for name in self.settings.groups or []:
            if key(name) not in self._known:
                message = f"[tables] groups: {self._no_such(name)}"
                problems.append(Problem("error", "unknown_group", message, SETTINGS_FILE))
        return problems

    @cached_property
    def _groupers(self) -> dict[str, Callable[[], pd.Series]]:
        """For each grouping's name, a function that gives every fish's group."""
        fish, tags, reaches = self.fish, self.season.fish, self.season.reaches.table
        # A reviewer may name a reach that has since left the sheet.
        reach_names = list(dict.fromkeys([*reaches.index, *fish["reach"]]))
        area_names = list(dict.fromkeys([*reaches["area"], *reach_names]))
        spawned = fish["role"] == "spawner"
        columns = ["species", "sex", "age", *self.season.sheets["tags"].extra]
        return {
            ALL: lambda: pd.Series(ALL, fish.index, dtype="str"),
            "stratum": lambda: fish["stratum"],
            "tagging_week": lambda: weeks(fish["tagging_day"], self.settings),
            "tagging_year": lambda: fish["tagging_day"].dt.strftime("%Y"),
            "length_class": lambda: length_classes(fish["length"], self.settings.length_classes),
            "destination": lambda: _listed(fish["reach"].where(spawned), reach_names),
            "area": lambda: _listed(fish["area"].mask(fish["area"] == "", fish["reach"]).where(spawned), area_names),
            "fate": lambda: fish["fate"],
            "frequency": lambda: fish["frequency"],
            "release_stream": lambda: tags["stream"],
            "release_rkm": lambda: tags["rkm"].round(1).astype("str"),
        } | {name: tags[name].copy for name in columns}

    @cached_property
    def _known(self) -> dict[str, str]:
        """Each grouping's name, under the `key` of every name by which it may be asked for."""
        return {key("length"): "length_class", key("week"): "tagging_week"} | {key(n): n for n in self._groupers}

    def _grouping_named(self, name: str) -> str:
        if key(name) not in self._known:
            raise UsageError(self._no_such(name))
        return self._known[key(name)]

    def _no_such(self, name: str) -> str:
        return f'"{name}" is neither a grouping nor a column of the tag sheet.{choices(name, self._groupers)}'


def _divides(groups: pd.Series) -> bool:
    """Whether the fish fall in two groups or more, not counting UNKNOWN."""
    return bool(groups[groups != UNKNOWN].nunique() > 1)


def _listed(values: pd.Series, names: list[str]) -> pd.Series:
    """The values as categories in the order of `names`. An empty text becomes a blank."""
    return values.where(values != "").astype(pd.CategoricalDtype([name for name in names if name], ordered=True))


def _in_order(texts: pd.Series) -> pd.Series:
    """The texts as ordered categories, in which numbers sort as numbers.

    Spellings that differ only in case are one group, under the commonest.
    """
    texts = texts.astype("str").fillna("")
    spellings = texts[texts != ""].value_counts().index.to_series()
    spelling = spellings.groupby(spellings.str.casefold()).first().drop(UNKNOWN, errors="ignore")
    names = spelling.iloc[pd.to_numeric(spelling, errors="coerce").to_numpy(float).argsort(kind="stable")]
    return _listed(texts.str.casefold().map(spelling), list(names))


def summaries(
    cohort: Cohort,
    rows: pd.DataFrame,
    measure: str,
    *,
    own: Sequence[str],
    within: Sequence[str] = (),
    means: Sequence[str] = (),
) -> pd.DataFrame:
    """Summarise a measure, with a row for each group and each value of `within`. `rows` are indexed by `fish_row`.

    The columns that `means` names are averaged too, and come before the summary of `measure`.
    """
    values, others = rows[measure].to_numpy(float), {name: rows[name].to_numpy(float) for name in means}
    return pd.DataFrame(
        labels | {name: _mean(column[part]) for name, column in others.items()} | vars(summarise(values[part]))
        for labels, part in _parts(cohort, rows, own, within)
    )


def comparison_table(tests: Sequence[tuple[dict[str, str], Comparison]], labels: Sequence[str]) -> pd.DataFrame:
    """A table with a row for each test, after the `labels` that say what was tested."""
    columns = [*labels, *vars(Comparison("", 0))]
    table = pd.DataFrame([named | vars(test) for named, test in tests], columns=columns)
    return table.astype({"df": "Int64", "df_within": "Int64"})


def _parts(
    cohort: Cohort, rows: pd.DataFrame, own: Sequence[str], within: Sequence[str]
) -> Iterator[tuple[dict[str, str], Integers]]:
    """Yield the labels, and the positions in `rows`, of each group and each value of `within`."""
    cell = rows.groupby(list(within), observed=True).ngroup().to_numpy() if within else np.zeros(len(rows), int)
    names = rows[list(within)].to_numpy()
    for group, members in cohort.groups(pd.DataFrame({"row": np.arange(len(rows))}, rows.index), *own):
        positions = members["row"].to_numpy()
        positions = positions[np.argsort(cell[positions], kind="stable")]
        for part in np.split(positions, np.flatnonzero(np.diff(cell[positions])) + 1):
            yield group | dict(zip(within, names[part[0]], strict=True)), part


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan
