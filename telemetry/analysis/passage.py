"""The daily passage or catch rate, by which tags are weighted to stand for the run."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from telemetry.analysis.strata import DAY, in_periods, local_days
from telemetry.errors import StudyError
from telemetry.estimators.agreement import independent_sum
from telemetry.estimators.estimate import Estimate
from telemetry.fates.season import Season
from telemetry.problems import Problem
from telemetry.study.folder import load_sheet


@dataclass(frozen=True)
class Passage:
    """`days` is indexed by day, with `passage` and its `se`. `of_strata` is the sum over each tagging stratum.

    Where nothing can be weighted both are empty, and `missing` says why. `notes` belong under any weighted table.
    `counts_run` is whether the passage is a count of the run, and not only an index of it.
    """

    days: pd.DataFrame
    of_strata: pd.Series
    problems: list[Problem]
    missing: str = ""
    notes: tuple[str, ...] = ()
    counts_run: bool = False

    def count(self, first: pd.Timestamp, last: pd.Timestamp) -> Estimate:
        """The fish that passed from one day to another. The days' errors are independent, and a blank is none."""
        days = self.days.reindex(pd.date_range(first, last))
        if len(lacking := days.index[days["passage"].isna()]):
            gap = f"The passage sheet has no count for {lacking[0]:%Y-%m-%d} (days without: {len(lacking)})"
            return Estimate(note=f"{gap}, so its sum would be too low. Estimate those days, or write 0.")
        exact = (days["se"].isna() & (days["passage"] > 0)).sum()
        note = f"Days of the passage sheet with no se ({exact}) are taken as exact." if exact else ""
        return replace(independent_sum(days["passage"], days["se"].fillna(0)), note=note)


def read_passage(season: Season, folder: Path, strata: pd.DataFrame) -> Passage:
    return replace(_read(season, folder, strata), counts_run=season.settings.tables.passage_counts_run)


def _read(season: Season, folder: Path, strata: pd.DataFrame) -> Passage:
    try:
        sheet = load_sheet(folder, "passage", season.settings)
    except StudyError as fault:
        return _none("The passage sheet cannot be read.", [Problem("error", "unreadable_sheet", str(fault))])
    rows = sheet.rows.assign(day=local_days(sheet.rows["date"]))
    message = "an earlier row has the same date. Keep one row a day."
    twice = rows["line"][rows.duplicated("day")]
    problems = [*sheet.problems, *(Problem("error", "duplicate_day", message, sheet.file, line) for line in twice)]
    # Weights from the rows that happened to be readable would look right and be wrong.
    if any(problem.severity == "error" for problem in problems):
        return _none(f"{sheet.file} has errors. Correct them to weight the tags.", problems)
    rows = rows[rows["day"] <= pd.Timestamp(season.moment.day)].dropna(subset="passage")
    if rows.empty:
        return _none("Add passage.csv, with the daily passage or catch rate at the tag site.", problems)
    if strata.empty:
        return _none("No fish have been released.", problems)
    return _over_strata(rows.set_index("day")[["passage", "se"]].sort_index(), strata, sheet.file, problems)


def _over_strata(days: pd.DataFrame, strata: pd.DataFrame, file: str, problems: list[Problem]) -> Passage:
    of_day = days["passage"].groupby(in_periods(days.index.to_series(), strata), observed=False)
    counted, length = of_day.size().set_axis(strata.index), (strata["last"] - strata["first"]) / DAY + 1
    # A catch rate is seldom measured every day, so a day with none takes its stratum's mean.
    sums = of_day.mean().set_axis(strata.index) * length
    if not sums.sum() > 0 or not counted.all():
        bare = ", ".join(strata.index[counted == 0]) or "the days of tagging"
        message = f"there is no passage for {bare}, so nothing is weighted. Add those days, or change the strata."
        return _none(f"{file}: {message}", [*problems, Problem("warning", "passage_gap", message, file)])
    notes = []
    if lacking := int((length - counted).sum()):
        message = f"days of tagging with no passage ({lacking}) take the mean of their stratum."
        problems = [*problems, Problem("warning", "passage_gap", f"{message} Write 0 if no fish passed.", file)]
        notes.append(message.capitalize())
    beyond = days["passage"].sum() - of_day.sum().sum()
    if (outside := beyond / (beyond + sums.sum())) >= 0.0005:
        notes.append(f"{outside:.1%} of the passage came before or after the tagging strata, and is not represented.")
    return Passage(days, sums, problems, notes=tuple(notes))


def _none(why: str, problems: list[Problem]) -> Passage:
    return Passage(pd.DataFrame(columns=["passage", "se"], dtype=float), pd.Series(dtype=float), problems, why)
