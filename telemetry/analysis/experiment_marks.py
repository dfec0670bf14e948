"""The marked fish, and the share of them that went on upriver to be recaptured."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.entries import Entries
from telemetry.analysis.runs import MIGRATING, UNHEARD, fish_runs, least_fallback_km, why_no_run
from telemetry.analysis.tagging import at_checkpoint, named_checkpoint, outage_hides_survival
from telemetry.errors import choices

ENTERED, DROPPED, UNDECIDED, NEVER_HEARD, LEFT_OUT = "entered", "dropped", "undecided", "never_heard", "left_out"
NUMBERS = ["fish", "external_tag", "pit"]
_UNDER_WAY_KM = 1.0


def read_marks(cohort: Cohort, marks: Entries) -> pd.DataFrame:
    """A row for each fish of the tag sheet, under its `who`, and then for each of the marks sheet.

    `radio` is whether it can be tracked, `outcome` is one of the names above for such a fish, and `is_mark`
    is false for a fish that the settings, or the lack of a date, keep out of the experiment.
    """
    fish, settings = cohort.fish, cohort.season.settings.mark_recapture
    studied = _of_the_species(cohort, marks) & fish["tagging_day"].notna()
    tagged = cohort.season.fish[[*NUMBERS, "frequency_khz", "code", "length", "sex", "age"]].assign(
        day=fish["tagging_day"].astype("datetime64[s]"),
        radio=fish["tracked"],
        outcome=_outcomes(cohort, marks).where(fish["tracked"] & studied, ""),
        is_mark=studied & settings.radio_marks,
    )
    others = one_row_a_fish(marks, NUMBERS)
    others = _not_listed_before(marks, others, tagged)[[*NUMBERS, "day", "length", "sex", "age"]]
    others = others.assign(frequency_khz=0, code=0, radio=False, outcome="", is_mark=True)
    return pd.concat([tagged, others], ignore_index=True)


def one_row_a_fish(entries: Entries, numbers: list[str]) -> pd.DataFrame:
    rows = entries.rows.assign(count=entries.rows["count"].fillna(1).astype(int))
    crowded = (rows[numbers] != "").any(axis=1) & (rows["count"] > 1)
    message = "count is {count}, but the row names one fish. Give each numbered fish its own row."
    entries.report(rows[crowded], "bad_value", message)
    return rows.loc[rows.index.repeat(rows["count"].mask(crowded, 1))].reset_index(drop=True)


def plain_numbers(numbers: pd.Series) -> pd.Series:
    """Without case, spaces, or the zeros that Excel drops."""
    return numbers.astype("str").str.casefold().str.replace(r"\s|^0+\B", "", regex=True)


def _not_listed_before(marks: Entries, rows: pd.DataFrame, tagged: pd.DataFrame) -> pd.DataFrame:
    """A crew's list of marks often holds its radio-tagged fish too: the same tag on the same day is one fish."""
    same = np.zeros(len(rows), dtype=bool)
    for column in ("external_tag", "pit"):
        ours, theirs = (pd.MultiIndex.from_arrays([plain_numbers(t[column]), t["day"]]) for t in (rows, tagged))
        same |= ours.isin(theirs) & (rows[column] != "").to_numpy()
    message = f"this fish is on the tag sheet too, and counts once. So it is with {same.sum()} in all."
    marks.report(rows[same].head(1), "radio_tagged_mark", message, "note")
    rows = rows[~same]
    for column in NUMBERS:
        numbers = plain_numbers(rows[column][rows[column] != ""])
        twice = numbers.duplicated() | numbers.isin(plain_numbers(tagged[column]))
        message = f'{column} "{{{column}}}" is on an earlier row or on the tag sheet. List each fish once.'
        marks.report(rows.loc[numbers.index[twice]], "duplicate_mark", message)
    return rows


def _of_the_species(cohort: Cohort, marks: Entries) -> pd.Series:
    asked, species = cohort.season.settings.mark_recapture.species, cohort.fish["species"].str.casefold()
    known = sorted(set(cohort.season.work.fish["species"].str.casefold()) - {""})
    if asked and asked.casefold() not in known:
        marks.report_setting("unknown_species", f'species: no tagged fish is "{asked}".{choices(asked, known)}')
    elif not asked and len(known) > 1:
        marks.report_setting("unknown_species", f"species: the tag sheet has {', '.join(known)}. Name the one counted.")
    return (species == asked.casefold()) | (not asked)


def _outcomes(cohort: Cohort, marks: Entries) -> pd.Series:
    settings, runs = cohort.season.settings.mark_recapture, fish_runs(cohort)
    outcomes = _by_fate(cohort, runs) if settings.checkpoint is None else _by_checkpoint(cohort, runs, marks)
    return outcomes.replace(NEVER_HEARD, DROPPED) if settings.never_heard == "dropped_out" else outcomes


def _by_fate(cohort: Cohort, runs: pd.DataFrame) -> pd.Series:
    """A fish caught or dead above the tag site stays a mark: the same befalls unmarked fish."""
    fish, role = cohort.fish, cohort.fish["role"]
    run, by_rule = runs["outcome"].reindex(fish.index), fish["decided_by"] != "reviewer"
    under_way = (role == "censored") & (cohort.season.case.value("km_onward") >= _UNDER_WAY_KM)
    behind_km = cohort.course.sign * (fish["release_rkm"] - fish["rkm"])
    ended_behind = (behind_km >= least_fallback_km(cohort)) & (not why_no_run(cohort))
    cases = [
        ((run == MIGRATING) & ~under_way & by_rule, UNDECIDED),
        (run == UNHEARD, NEVER_HEARD),
        ((role == "tagging_loss") | ((role == "left_out") & fish["dead"]), DROPPED),
        (role == "left_out", LEFT_OUT),
        (ended_behind & ((role == "harvest") | ((role == "censored") & by_rule & ~under_way)), DROPPED),
    ]
    return pd.Series(np.select([holds for holds, _ in cases], [name for _, name in cases], ENTERED), fish.index, "str")


def _by_checkpoint(cohort: Cohort, runs: pd.DataFrame, marks: Entries) -> pd.Series:
    """As the table of tagging mortality counts them."""
    season = cohort.season
    checkpoint = named_checkpoint(season, season.settings.mark_recapture.checkpoint or "")
    if isinstance(checkpoint, str) or not (ahead := checkpoint.lies_ahead_of(season, runs)).any():
        behind = cohort.course.say("no fish was released [below|above] it. Name one [upstream|downstream].")
        fault = checkpoint if isinstance(checkpoint, str) else behind
        if len(runs):
            marks.report_setting("unknown_checkpoint", f"checkpoint: {fault}")
        return pd.Series(LEFT_OUT, cohort.fish.index, "str")
    fish = at_checkpoint(cohort, checkpoint, runs[ahead])
    if outage_hides_survival(fish):
        message = (
            f"checkpoint: {fish['perhaps_passed'].sum()} fish fell silent while {checkpoint.name} was out. They count "
            "as dropped out, so the run size may be too low. Name another checkpoint, or decide their fates."
        )
        marks.report_setting("checkpoint_outage", message, "warning")
    cases = [fish[name] for name in ("stopped", "n", "migrating", "never_heard")]
    outcomes = pd.Series(np.select(cases, [DROPPED, ENTERED, UNDECIDED, NEVER_HEARD], LEFT_OUT), fish.index, "str")
    return outcomes.reindex(cohort.fish.index, fill_value=LEFT_OUT)
