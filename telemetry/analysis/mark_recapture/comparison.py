"""The mark-recapture estimate beside an independent one, such as a sonar's."""

from math import isnan

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture.experiment import (
    Experiment,
    experiment,
    time_breaks,
)
from telemetry.analysis.mark_recapture.strata_tables import abundance_by_time
from telemetry.analysis.mark_recapture.tables import run_estimate
from telemetry.analysis.strata import tagging_strata
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.estimate import Estimate, agreement
from telemetry.study.settings import TableSettings

_HOW_TO_START = (
    "Under [tables], give independent_run = { estimate = 9800, se = 400 }, or set passage_counts_run = true if "
    "the passage, from passage.csv or the sonar sheets, counts the run and is not only an index."
)
_STYLES = {
    "estimate": ("Mark-recapture", WHOLE_FISH),
    "sonar": ("Independent", WHOLE_FISH),
    "sonar_se": ("SE", WHOLE_FISH),
}
_Span = tuple[pd.Timestamp, pd.Timestamp]
_Row = dict[str, object]


def sonar_comparison(cohort: Cohort) -> Table:
    """The mark-recapture estimate against sonar or another independent count, with z-tests by stratum of time."""
    title, found = "The mark-recapture estimate against an independent count of the run", experiment(cohort)
    other = None if found.missing else independent_run(cohort)
    if other is None:
        return Table(title, missing=found.missing or _HOW_TO_START)
    run = run_estimate(cohort)
    if isnan(run.value):
        return Table(title, missing=f"There is no mark-recapture estimate: {run.note}.")
    marking, passage = _span(found.marks["day"]), cohort.passage
    notes = ["z = (mark-recapture - independent) / the root of their summed variances, with a two-sided p."]
    if cohort.settings.independent_run:
        rows = [_row("whole run", None, run, other)]
        until = f", up to {cohort.as_of.day}" if cohort.as_of.season_open else ""
        notes.append(f"[tables] independent_run must be of the same fish: all that passed the tag site{until}.")
        return Table(title, pd.DataFrame(rows), [*notes, *found.notes], _STYLES)
    # External tags may have gone out on days when no radio tag did, and the count must cover those too.
    whole = _span(passage.days.index.to_series(), found.marks["day"])
    other = other if isnan(other.value) else passage.count(*whole)
    if isnan(other.value):
        return Table(title, missing=other.note)
    rows = [_row("whole run", whole, run, other)]
    notes += passage.notes[:1] if cohort.sonar else []
    if (within := passage.count(*marking)).value < other.value:
        rows.append(_row("days of marking", marking, run, within))
        notes.append(
            f"{1 - within.value / other.value:.1%} of the passage came before or after the days of marking. Those fish "
            "are in the estimate if they were examined: read the first row if the counts sheet covers the whole run, "
            "and the second if it was cut to the fish that passed during marking."
        )
    if strata := _by_time(cohort, found, whole):
        notes.append("The strata are Darroch's. The first and the last take in any passage before or after marking.")
    return Table(
        title,
        pd.DataFrame(rows + strata),
        [*notes, *filter(None, [other.note]), *found.notes],
        _STYLES,
    )


def independent_run(cohort: Cohort) -> Estimate | None:
    """The run past the tag site: the study's figure, or else the sum of a passage that counts the run.

    None if the study claims neither. Where the passage will not do, the value is NaN and `note` says why.
    """
    if figure := cohort.settings.independent_run:
        return Estimate(figure.estimate, figure.se)
    passage = cohort.passage
    if not passage.counts_run:
        return None
    if passage.missing:
        return Estimate(note=passage.missing)
    return passage.count(*_span(passage.days.index.to_series(), cohort.fish["tagging_day"]))


def _by_time(cohort: Cohort, found: Experiment, whole: _Span) -> list[_Row]:
    """A row for each of Darroch's strata of time, comparing its estimate with the passage on its days."""
    darroch = cohort.tables.get("abundance_by_time") or abundance_by_time(cohort)
    if darroch.missing:
        return []
    days = found.marks["day"]
    starts, _ = time_breaks(cohort, found)
    periods = tagging_strata(days, TableSettings(strata=[days.min().date(), *starts]))
    strata = darroch.rows.join(periods, on="stratum", how="inner")
    strata.loc[strata.index[0], "first"], strata.loc[strata.index[-1], "last"] = whole
    rows = []
    for row in strata.dropna(subset="estimate").itertuples():
        span = row.first, row.last
        rows.append(_row(row.stratum, span, Estimate(row.estimate, row.se, note=row.note), cohort.passage.count(*span)))
    return rows


def _row(period: str, span: _Span | None, run: Estimate, other: Estimate) -> _Row:
    days = {"first": span[0].date(), "last": span[1].date()} if span else {}
    return {"period": period, **days, **agreement(run, other), "note": run.note}


def _span(*days: pd.Series) -> _Span:
    together = pd.concat(days)
    return together.min(), together.max()
