"""Checking the rows of the sheets that only the tables use."""

from collections.abc import Iterable

import pandas as pd

from telemetry.errors import StudyError, choices
from telemetry.estimators.days import local_days
from telemetry.estimators.labels import one_spelling
from telemetry.fates.as_of import default_day
from telemetry.fates.season import Season
from telemetry.parsing.names import listed_name
from telemetry.problems import Problem, Severity
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import empty_sheet

# For each kind of fault, which rows have it, and its cure.
Faults = list[tuple[pd.Series, str]]


def twice(rows: pd.DataFrame, *key: str) -> tuple[pd.Series, str]:
    """The rows that repeat an earlier one in these columns, and what to say of them."""
    return rows.duplicated(list(key)), f"an earlier row has the same {' and '.join(key)}. Keep one."


def muddled(rows: pd.DataFrame, *key: str) -> Faults:
    """The rows that repeat an earlier `key`, or spell one of its names in another way, making two stocks of one."""
    faults = [twice(rows, *key)]
    for name, names in rows[list(key)].select_dtypes("str").items():
        first = names.groupby(names.str.normalize("NFKC").str.casefold().str.rstrip(".")).transform("first")
        faults.append((names != first, f"an earlier row spells this {name} in another way. Spell them alike."))
    return faults


class Entries:
    """A sheet's rows, each with its `day`, and the faults found in them so far."""

    def __init__(self, season: Season, name: str, when: str = "date") -> None:
        self.unreadable = ""
        try:
            sheet = season.loaded.contents.sheet(name)
        except StudyError as fault:
            sheet, self.unreadable = empty_sheet(name, season.settings), str(fault)
        self.file, self.given, self.problems = sheet.file or f"{name}.csv", sheet.given, list(sheet.problems)
        self.rows = sheet.rows.assign(day=local_days(sheet.rows[when]).astype("datetime64[s]"))

    def keep_until(self, season: Season) -> None:
        """Drop the rows dated after the season's day, and warn of dates outside the study's start and end."""
        rows, first, last = self.rows, season.settings.start, default_day(season.settings)
        message = f"this and any other row dated after {last} is left out. Check the dates, or the study's end."
        self.report(rows[rows["day"] > pd.Timestamp(last)].head(1), "outside_season", message, "warning")
        message = f"this is dated before the study's start, {first}, but counts. Check it, and any like it."
        self.report(rows[rows["day"] < pd.Timestamp(first)].head(1), "outside_season", message, "warning")
        self.rows = rows[~(rows["day"] > pd.Timestamp(season.as_of.day))]

    def report(self, rows: pd.DataFrame, kind: str, message: str, severity: Severity = "error") -> None:
        """Add a problem for each row, whose columns fill the message's braces."""
        self.problems += [
            Problem(severity, kind, message.format_map(row), self.file, int(row["line"]))
            for row in rows.to_dict("records")
        ]

    def report_setting(self, kind: str, message: str, severity: Severity = "error") -> None:
        """Add a problem for a mark-recapture setting that does not fit this sheet."""
        self.problems.append(Problem(severity, kind, f"[mark_recapture] {message}", SETTINGS_FILE))

    def unify(self, *columns: str) -> None:
        """Give one spelling to the names in these columns that differ only in case."""
        self.rows = one_spelling(self.rows, *columns)

    def spell(self, column: str, known: Iterable[str], what: str) -> None:
        """Spell a column's names as `known` does. Report any name that is not known, and drop its rows."""
        known, rows = list(known), self.rows
        spellings = {name: listed_name(name, known) for name in rows[column].unique()}
        rows = rows.assign(**{column: rows[column].map(spellings).astype("str")})
        unknown = (rows[column] != "") & ~rows[column].isin(known)
        first = rows[unknown].drop_duplicates(column)
        first = first.assign(hint=[choices(name, known) for name in first[column]])
        self.report(first, f"unknown_{column}", f'"{{{column}}}" is not {what}.{{hint}}')
        self.rows = rows[~unknown]
