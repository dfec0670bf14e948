"""The tables of run size by mark-recapture, and of the corrections that radio tags make to it."""

from math import isnan

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture.events import DROPPED, ENTERED, LEFT_OUT, NEVER_HEARD, UNDECIDED
from telemetry.analysis.mark_recapture.experiment import (
    Experiment,
    experiment,
)
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.mark_recapture.chapman import Abundance, chapman, corrected_chapman
from telemetry.problems import Problem

_STYLES = {
    "marked": ("Marked (M)", "#,##0.0"),
    "examined": ("Examined (C)", WHOLE_FISH),
    "recaptured": ("Recaptured (R)", "#,##0.0"),
    "estimate": ("Run size", WHOLE_FISH),
}
_MARK_STYLES = {
    "radio_tagged": ("Radio-tagged", WHOLE_FISH),
    "not_known": ("Not known", WHOLE_FISH),
    "entered": ("Went upriver", WHOLE_FISH),
    "dropped": ("Dropped out", WHOLE_FISH),
    "share": ("Share upriver", "0.0%"),
    "marked": ("All marks (M)", WHOLE_FISH),
    "valid": ("Valid marks (M')", "#,##0.0"),
}
_SITE_STYLES = {
    "examined": ("Examined (C)", WHOLE_FISH),
    "radio_passed": ("Radio tags passed", WHOLE_FISH),
    "radio_seen": ("Of those, seen", WHOLE_FISH),
    "detection": ("Detection by crew group", "0.00"),
    "others_seen": ("Other marks seen", WHOLE_FISH),
    "recaptured": ("Recaptures (R')", "#,##0.0"),
}
_NOT_KNOWN = {UNDECIDED: "still on their way", NEVER_HEARD: "never heard", LEFT_OUT: "left out"}


def abundance(cohort: Cohort) -> Table:
    """The run past the tag site by Chapman's estimator, with and without the corrections from radio tags."""
    title, data = "Size of the run at the tag site, by mark-recapture", experiment(cohort)
    if data.missing:
        return Table(title, missing=data.missing)
    examined, seen = int(data.sites["examined"].sum()), int(data.sites[["radio_seen", "others_seen"]].sum(axis=None))
    corrected = data.tally.valid, examined, data.recaptures["weight"].sum()
    uncorrected = data.tally.tagged, examined, seen
    rows = [
        _row("corrected", *corrected, _corrected(cohort, data)),
        _row("uncorrected", *uncorrected, chapman(*uncorrected)),
    ]
    notes = [
        "N = (M + 1)(C + 1) / (R + 1) - 1, with 95% intervals. The corrected row discounts the marks for dropouts, and "
        "raises the recaptures for tags that were lost or missed; its error is from a bootstrap of all three "
        f"({cohort.settings.replicates:,} replicates, seed {cohort.settings.seed}). The uncorrected row has every "
        "mark and only the recaptures that crews saw, and is for comparison."
    ]
    return Table(title, pd.DataFrame(rows), [*notes, *_untested_notes(cohort, data), *data.notes], _STYLES)


def valid_marks(cohort: Cohort) -> Table:
    """The marks, discounted by the share of radio-tagged fish that dropped out."""
    title, data = "Marked fish that went upriver and were available for recapture", experiment(cohort)
    if data.missing:
        return Table(title, missing=data.missing)
    tally, fish = data.tally, data.outcomes
    row = {
        "radio_tagged": sum(fish.values()),
        "entered": fish.get(ENTERED, 0),
        "dropped": fish.get(DROPPED, 0),
        "not_known": sum(fish.get(outcome, 0) for outcome in _NOT_KNOWN),
        "share": tally.valid / tally.tagged,
        "marked": tally.tagged,
        "valid": tally.valid,
    }
    by = "their fates" if cohort.mark_recapture.checkpoint is None else "the checkpoint"
    notes = [f"M' = M x the share of radio-tagged fish that went upriver, judged by {by}."]
    if kinds := [f"{words} ({fish[outcome]})" for outcome, words in _NOT_KNOWN.items() if outcome in fish]:
        notes.append(f"The share is without fish {', '.join(kinds)}, which are discounted like the other marks.")
    if tally.radio_tagged and NEVER_HEARD in fish:
        share = row["entered"] / (tally.radio_tagged + fish[NEVER_HEARD])
        notes.append(f'With never_heard = "dropped_out" under [mark_recapture], the share would be {share:.1%}.')
    return Table(title, pd.DataFrame([row]), [*notes, *_untested_notes(cohort, data), *data.notes], _MARK_STYLES)


def recaptures_by_site(cohort: Cohort) -> Table:
    """Fish examined and recaptured at each site, corrected for the tags that were lost or that crews missed."""
    title, data = "Fish examined and marks recaptured at each site", experiment(cohort)
    if data.missing:
        return Table(title, missing=data.missing)
    recaptured = data.recaptures.groupby("site")["weight"].sum().reindex(data.sites.index, fill_value=0.0)
    rows = data.sites.assign(recaptured=recaptured).reset_index()[["site", "crew_group", "days_out", *_SITE_STYLES]]
    total = rows.drop(columns=["site", "crew_group", "detection"]).agg(["sum"]).assign(site="total", crew_group="")
    notes = [
        "R' = radio tags passed + other marks seen / (detection x retention). Radio tags passed are known from "
        "telemetry, and detection is the share of them that the crew group saw. Days when a site or its reader was "
        "out are in neither the fish examined nor the recaptures."
    ]
    notes += _correction_notes(cohort, data)
    return Table(title, pd.concat([rows, total], ignore_index=True), [*notes, *data.notes], _SITE_STYLES)


def run_estimate(cohort: Cohort) -> Estimate:
    """The corrected estimate. If there is none, its note says why."""
    data = experiment(cohort)
    return Estimate(note=data.missing) if data.missing else _corrected(cohort, data)


def problems(cohort: Cohort) -> list[Problem]:
    return experiment(cohort).problems


def _corrected(cohort: Cohort, data: Experiment) -> Abundance:
    return corrected_chapman(data.tally, data.weirs, seed=cohort.settings.seed, replicates=cohort.settings.replicates)


def _row(method: str, marked: float, examined: int, recaptured: float, run: Abundance) -> dict[str, object]:
    counts = {"method": method, "marked": float(marked), "examined": examined, "recaptured": float(recaptured)}
    limits = {"lower": run.lower, "upper": run.upper, "interval": "" if isnan(run.lower) else run.interval}
    return counts | {"estimate": run.value, "se": run.se, **limits, "note": run.note}


def _untested_notes(cohort: Cohort, data: Experiment) -> list[str]:
    if data.tally.radio_tagged:
        return []
    why = "No radio-tagged fish yet shows whether marks drop out"
    why = why if cohort.mark_recapture.discount else "[mark_recapture] discount is false"
    return [f"{why}, so every mark is taken as valid. Dropouts would make the estimate too high."]


def _correction_notes(cohort: Cohort, data: Experiment) -> list[str]:
    settings, tally = cohort.mark_recapture, data.tally
    notes = [
        f"The detection of {group} is from the settings: {test.seen} seen of {test.passed}."
        for group, test in settings.detection.items()
    ]
    if settings.tag_loss is not None:
        notes.append(f"Retention is {tally.retention:.1%}, from the settings, and is taken as exact.")
    elif tally.checked:
        notes.append(f"Retention is {tally.retention:.1%}: {tally.lost} of {tally.checked} checked had lost a tag.")
    else:
        notes.append("No fish was checked for a lost tag, so retention is taken as 100%.")
    return notes
