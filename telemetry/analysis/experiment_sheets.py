"""The sheets of a mark-recapture experiment, and the sites and days on which fish were examined."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from telemetry.analysis.strata import local_days
from telemetry.analysis.upstream import at_or_above, station_places
from telemetry.errors import StudyError, suggestion
from telemetry.fates.moment import default_day
from telemetry.fates.season import Season
from telemetry.problems import Problem, Severity
from telemetry.study.folder import load_sheet
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import empty_sheet
from telemetry.study.sources import listed_name

WEIR = "weir"
_OF_A_SITE = ["kind", "station", "crew_group"]
_POOLED_GROUP = "weirs"


class Entries:
    """A sheet's rows, each with its `day`, and the faults found in them so far."""

    def __init__(self, season: Season, folder: Path, name: str) -> None:
        self.unreadable = ""
        try:
            sheet = load_sheet(folder, name, season.settings)
        except StudyError as fault:
            sheet, self.unreadable = empty_sheet(name, season.settings), str(fault)
        self.file, self.given, self.problems = sheet.file or f"{name}.csv", sheet.given, list(sheet.problems)
        self.rows = sheet.rows.assign(day=local_days(sheet.rows["date"]).astype("datetime64[s]"))

    def keep_until(self, season: Season) -> None:
        """Drops the rows that are dated after the season's day."""
        rows, first, last = self.rows, season.settings.start, default_day(season.settings)
        message = f"this and any other row dated after {last} is left out. Check the dates, or the study's end."
        self.report(rows[rows["day"] > pd.Timestamp(last)].head(1), "outside_season", message, "warning")
        message = f"this is dated before the study's start, {first}, but counts. Check it, and any like it."
        self.report(rows[rows["day"] < pd.Timestamp(first)].head(1), "outside_season", message, "warning")
        self.rows = rows[~(rows["day"] > pd.Timestamp(season.moment.day))]

    def report(self, rows: pd.DataFrame, kind: str, message: str, severity: Severity = "error") -> None:
        """A problem for each row, whose columns fill the message's braces."""
        self.problems += [
            Problem(severity, kind, message.format_map(row), self.file, int(row["line"]))
            for row in rows.to_dict("records")
        ]

    def report_setting(self, kind: str, message: str, severity: Severity = "error") -> None:
        self.problems.append(Problem(severity, kind, f"[mark_recapture] {message}", SETTINGS_FILE))

    def spell(self, column: str, known: Iterable[str], what: str) -> None:
        """Spells a column's names as they are known, and drops the rows of any that is not."""
        known, rows = list(known), self.rows
        spellings = {name: listed_name(name, known) for name in rows[column].unique()}
        rows = rows.assign(**{column: rows[column].map(spellings).astype("str")})
        unknown = (rows[column] != "") & ~rows[column].isin(known)
        first = rows[unknown].drop_duplicates(column)
        first = first.assign(hint=[suggestion(name, known) for name in first[column]])
        self.report(first, f"unknown_{column}", f'"{{{column}}}" is not {what}.{{hint}}')
        self.rows = rows[~unknown]


def read_sites(season: Season, counts: Entries) -> pd.DataFrame:
    """Indexed by site: its `kind`, `station`, `crew_group` and `last_day`, and whether it is `used` for the estimate.

    What is said of a site holds all season, on whichever row it is written. Each row of `counts` gains `out`,
    and `counted`: whether its fish were examined for marks.
    """
    for column in ("site", "crew_group"):
        counts.rows[column] = counts.rows.groupby(counts.rows[column].str.casefold())[column].transform("first")
    last_days = counts.rows.groupby("site", sort=False)["day"].max()
    counts.spell("station", season.work.sites["station"], "in the stations sheet")
    rows = counts.rows
    rows["out"] = ~(rows["operating"].fillna(True) & rows["reader_operating"].fillna(True)).astype(bool)
    rows["counted"] = ~rows["out"] & rows["examined"].notna()
    message = "an earlier row has the same site and date. Keep one row for each site and day."
    counts.report(rows[rows.duplicated(["site", "day"])], "duplicate_day", message)
    sites = pd.DataFrame({column: _of_each_site(counts, column) for column in _OF_A_SITE})
    sites = sites.reindex(last_days.index).fillna("").astype("str")
    sites["kind"] = sites["kind"].replace("", WEIR)
    usual_group = sites.index.to_series().mask(sites["kind"] == WEIR, _POOLED_GROUP)
    sites["crew_group"] = sites["crew_group"].mask(sites["crew_group"] == "", usual_group)
    sites = sites.assign(last_day=last_days, used=sites.index.isin(_used(season, counts, list(sites.index))))
    _check_series(season, counts, sites[sites["used"]])
    return sites


def _of_each_site(counts: Entries, column: str) -> pd.Series:
    given = counts.rows[counts.rows[column] != ""].drop_duplicates(["site", column])
    message = f'{column} is "{{{column}}}", but an earlier row gives {{site}} another. Give each site one.'
    counts.report(given[given.duplicated("site")], "bad_value", message)
    return given.drop_duplicates("site").set_index("site")[column]


def _used(season: Season, counts: Entries, names: list[str]) -> list[str]:
    asked = [listed_name(name, names) for name in season.settings.mark_recapture.sites]
    for name in (name for name in asked if name not in names):
        counts.report_setting("unknown_site", f'sites: "{name}" is not in {counts.file}.{suggestion(name, names)}')
    return asked or names


def _check_series(season: Season, counts: Entries, sites: pd.DataFrame) -> None:
    """Every fish at a site above a weir has been examined already."""
    placed = sites.reset_index().join(station_places(season), on="station", how="inner")
    pairs = placed[placed["kind"] == WEIR].merge(placed, how="cross", suffixes=("", "_above"))
    pairs = pairs[pairs["site"] != pairs["site_above"]]
    pairs = pairs[at_or_above(season, pairs["channel_above"], pairs["rkm_above"], pairs["channel"], pairs["rkm"])]
    for lower, upper in zip(pairs["site"], pairs["site_above"], strict=True):
        message = f"sites: fish pass {lower} to reach {upper}, and would be counted twice. List only one of the two."
        counts.report_setting("sites_in_series", message)
