"""The daily passage or catch rate, by which tags are weighted to stand for the run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import pandas as pd

from telemetry.analysis.strata import in_periods
from telemetry.errors import StudyError
from telemetry.estimators.days import DAY, local_days
from telemetry.estimators.estimate import Estimate, independent_sum
from telemetry.fates.season import Season
from telemetry.problems import Problem

if TYPE_CHECKING:
    from telemetry.analysis.sonar.run import SonarRun

_FILL_SONAR = "Add indices.csv, with an index of abundance on those days."


@dataclass(frozen=True)
class DailyPassage:
    """The run's daily passage at the tag site, or an index of it.

    `days` is indexed by day, with `passage` and its `se`. `of_strata` is the sum over each tagging stratum.

    Where nothing can be weighted both are empty, and `missing` says why. `notes` belong under any weighted table.
    `counts_run` is whether the passage is a count of the run, and not only an index of it. `sonar_total` sums some of
    the days, if they are a sonar's.
    """

    days: pd.DataFrame
    of_strata: pd.Series
    problems: list[Problem]
    missing: str = ""
    notes: tuple[str, ...] = ()
    counts_run: bool = False
    sonar_total: Callable[[pd.Index], Estimate] | None = None

    def count(self, first: pd.Timestamp, last: pd.Timestamp) -> Estimate:
        """The fish that passed from `first` to `last`, both included; blank if any of those days has no count.

        A passage sheet's errors are taken as independent, and a day with no `se` as exact.
        """
        days = self.days.reindex(pd.date_range(first, last))
        if len(lacking := days.index[days["passage"].isna()]):
            source = "sonar" if self.sonar_total else "passage sheet"
            cure = _FILL_SONAR if self.sonar_total else "Estimate those days, or write 0."
            gap = f"The {source} has no count for {lacking[0]:%Y-%m-%d} (days without: {len(lacking)})"
            return Estimate(note=f"{gap}, so its sum would be too low. {cure}")
        if self.sonar_total:
            return self.sonar_total(days.index)
        exact = (days["se"].isna() & (days["passage"] > 0)).sum()
        note = f"Days of the passage sheet with no se ({exact}) are taken as exact." if exact else ""
        return replace(independent_sum(days["passage"], days["se"].fillna(0)), note=note)


def read_passage(season: Season, strata: pd.DataFrame) -> DailyPassage:
    """The daily passage from the study's passage sheet."""
    return replace(_read(season, strata), counts_run=season.settings.tables.passage_counts_run)


def sonar_passage(sonar: "SonarRun", season: Season, strata: pd.DataFrame) -> DailyPassage:
    """The daily passage from the sonar's upstream counts, moved to the days when those fish were at the tag site.

    It is taken as a count of the run unless `passage_counts_run` is set to false.
    """
    lag, settings = sonar.settings.lag_days, season.settings.tables
    if sonar.missing or strata.empty:
        found = _none(sonar.missing or "No fish have been released.", [])
    else:
        days = sonar.days[["passage", "se"]].shift(lag, freq="D").loc[: pd.Timestamp(season.as_of.day)]
        found = _over_strata(days, strata, sonar.file, [], _FILL_SONAR)
        moved = f", moved by {lag:+} day{'s' * (abs(lag) != 1)} to the tag site" if lag else ""
        found = replace(found, notes=(f"The passage is the sonar's, of {sonar.subject}{moved}.", *found.notes))
    counts_run = settings.passage_counts_run or "passage_counts_run" not in settings.model_fields_set
    return replace(found, counts_run=counts_run, sonar_total=lambda days: sonar.total(days - lag * DAY))


def unused_sheet(season: Season) -> list[Problem]:
    """For a study with a sonar, a warning if its passage sheet has anything in it."""
    with suppress(StudyError):
        if season.loaded.contents.sheet("passage").rows.empty:
            return []
    message = "the sonar sheets give the passage, so this sheet is not used. Remove it, or remove them to use it."
    return [Problem("warning", "unused_sheet", message, season.loaded.contents.label("passage"))]


def _read(season: Season, strata: pd.DataFrame) -> DailyPassage:
    try:
        sheet = season.loaded.contents.sheet("passage")
    except StudyError as fault:
        return _none("The passage sheet cannot be read.", [Problem("error", "unreadable_sheet", str(fault))])
    rows = sheet.rows.assign(day=local_days(sheet.rows["date"]))
    message = "an earlier row has the same date. Keep one row a day."
    twice = rows["line"][rows.duplicated("day")]
    problems = [*sheet.problems, *(Problem("error", "duplicate_day", message, sheet.file, line) for line in twice)]
    # Weights from the rows that happened to be readable would look right and be wrong.
    if any(problem.severity == "error" for problem in problems):
        return _none(f"{sheet.file} has errors. Correct them to weight the tags.", problems)
    rows = rows[rows["day"] <= pd.Timestamp(season.as_of.day)].dropna(subset="passage")
    if rows.empty:
        return _none(
            "Add passage.csv, with the daily passage or catch rate at the tag site, or sonar sheets.", problems
        )
    if strata.empty:
        return _none("No fish have been released.", problems)
    days = rows.set_index("day")[["passage", "se"]].sort_index()
    return _over_strata(days, strata, sheet.file, problems, "Write 0 if no fish passed.")


def _over_strata(
    days: pd.DataFrame, strata: pd.DataFrame, file: str, problems: list[Problem], cure: str
) -> DailyPassage:
    """The daily passage with its sum over each tagging stratum, or why tags cannot be weighted by it.

    `cure` ends the warning about days that have no passage.
    """
    of_day = days["passage"].groupby(in_periods(days.index.to_series(), strata), observed=False)
    counted, length = of_day.count().set_axis(strata.index), (strata["last"] - strata["first"]) / DAY + 1
    # A catch rate is seldom measured every day, so a day with none takes its stratum's mean.
    sums = of_day.mean().set_axis(strata.index) * length
    if not sums.sum() > 0 or not counted.all():
        bare = ", ".join(strata.index[counted == 0]) or "the days of tagging"
        message = f"there is no passage for {bare}, so nothing is weighted. Add those days, or change the strata."
        return _none(f"{file}: {message}", [*problems, Problem("warning", "passage_gap", message, file)])
    notes = []
    if lacking := int((length - counted).sum()):
        message = f"days of tagging with no passage ({lacking}) take the mean of their stratum."
        problems = [*problems, Problem("warning", "passage_gap", f"{message} {cure}", file)]
        notes.append(message.capitalize())
    beyond = days["passage"].sum() - of_day.sum().sum()
    if (outside := beyond / (beyond + sums.sum())) >= 0.0005:
        notes.append(f"{outside:.1%} of the passage came before or after the tagging strata, and is not represented.")
    return DailyPassage(days, sums, problems, notes=tuple(notes))


def _none(why: str, problems: list[Problem]) -> DailyPassage:
    """An empty passage, which is missing for this reason."""
    return DailyPassage(pd.DataFrame(columns=["passage", "se"], dtype=float), pd.Series(dtype=float), problems, why)
