"""The share of the live fish in each reach, on each survey and in each season."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.residents.occasions import NO_SEASONS, NO_SURVEYS, RELEASE, seasons, skipped_notes, surveys
from telemetry.analysis.residents.positions import IN_SEASON, in_seasons, live_positions, on_surveys
from telemetry.analysis.table import Table
from telemetry.estimators.proportion import exact_limits

_NO_REACH = "outside any reach"
_NOTE = (
    "Shares are of the live fish that were found, so they assume that fish are as easily found in one reach as in "
    "another. Errors are binomial. The CSV file has the counts, and exact 95% limits."
)


def reach_by_survey(cohort: Cohort) -> Table:
    """The number and share of live fish in each reach, at release and on each survey."""
    title, rows = "Percent (SE) of live fish in each reach, by survey", on_surveys(cohort, live_positions(cohort))
    if not ((rows["kind"] == "fix") & (rows["channel"] >= 0)).any():
        return Table(title, missing=NO_SURVEYS)
    unplaced = (rows["channel"] < 0).sum()
    notes = [f"Releases and fixes with no position are left out ({unplaced:,})."] if unplaced else []
    return _shares(title, cohort, rows[rows["channel"] >= 0], "survey", [RELEASE, *surveys(cohort).index], notes)


def reach_by_season(cohort: Cohort) -> Table:
    """The number and share of live fish in each reach, in each season."""
    title, positions = "Percent (SE) of live fish in each reach, by season", live_positions(cohort)
    if seasons(cohort).empty:
        return Table(title, missing=NO_SEASONS)
    rows = in_seasons(cohort, positions[positions["channel"] >= 0])
    if rows.empty:
        return Table(title, missing="No live fish has been found within the dates of a season.")
    return _shares(title, cohort, rows, "season", list(seasons(cohort).index), [IN_SEASON])


def _shares(title: str, cohort: Cohort, rows: pd.DataFrame, unit: str, order: list[str], notes: list[str]) -> Table:
    """Each occasion that found some of a group has a row for every reach that ever held a fish."""
    reach = rows["reach"].replace("", _NO_REACH)
    reaches = pd.Index([*cohort.season.work.reaches.table.index, _NO_REACH]).unique()
    reaches, occasions = reaches[reaches.isin(reach)], pd.Index(order).unique()
    cells = pd.DataFrame({"cell": occasions.get_indexer(rows["occasion"]) * len(reaches) + reaches.get_indexer(reach)})
    parts = []
    for group, part in cohort.groups(cells.set_axis(rows["who"])):
        counts = np.bincount(part["cell"], minlength=len(occasions) * len(reaches))
        found = counts.reshape(len(occasions), -1).sum(axis=1).repeat(len(reaches))
        labels = {unit: occasions.repeat(len(reaches)), "found": found, "reach": np.tile(reaches, len(occasions))}
        parts.append(pd.DataFrame(group | labels | {"n": counts}))
    table = pd.concat(parts).query("found > 0").reset_index(drop=True)
    n, others = table["n"], table["found"] - table["n"]
    share, (lower, upper) = n / table["found"], exact_limits(n, others)
    se = np.sqrt(share * (1 - share) / table["found"])
    table = table.assign(
        share=share,
        se=se,
        lower=np.where(n > 0, lower, 0.0),
        upper=np.where(others > 0, upper, 1.0),
        printed=[f"{100 * value:.1f} ({100 * error:.1f})" for value, error in zip(share, se, strict=True)],
    )
    return Table(title, table, [_NOTE, *notes, *skipped_notes(cohort)], across=("reach", "printed"))


TABLES = (reach_by_survey, reach_by_season)
