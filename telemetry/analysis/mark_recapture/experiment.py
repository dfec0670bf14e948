"""A study's mark-recapture experiment: the cleaned and corrected data that its tables start from, and its strata.

The strata are those of the settings, or else those that one search of the data finds.
"""

from dataclasses import dataclass, field
from datetime import date
from functools import partial

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture import stratification
from telemetry.analysis.mark_recapture.events import (
    DROPPED,
    ENTERED,
    as_weirs,
    by_site,
    outage_problems,
    read_marks,
    read_recaptures,
    read_sites,
    stated_tests,
    with_telemetry,
)
from telemetry.analysis.mark_recapture.stratification import summed, unknown
from telemetry.analysis.row_checks import Entries
from telemetry.estimators.mark_recapture.assumptions import Selectivity, selectivity, with_trait
from telemetry.estimators.mark_recapture.chapman import Marks, Weir, detection
from telemetry.estimators.mark_recapture.stratified import Events
from telemetry.once import once
from telemetry.problems import Problem

_HOW_TO_START = (
    "Add counts.csv, with the fish examined each day at weirs or fish wheels, and recaptures.csv, with the marked "
    "fish among them."
)
_PROVISIONAL = (
    "The season is open, so these figures are provisional. They are of the fish that have passed the tag site so "
    "far, and so err low for the whole run. They err high while dropouts have yet to show, and if the fish still "
    "on their way to the sites were tagged at a higher rate than those examined so far."
)
_AS_IF_CHECKED = 10**9  # a stated rate of tag loss is taken as exact
_MARKS = ["day", "length", "sex", "age", "radio", "weight"]
_RECAPTURES = ["site", "day", "mark_day", "length", "sex", "radio", "weight"]
_SAMPLES = ["site", "day", "length", "sex", "age", "weight"]

TRAITS = ("length", "sex")


@dataclass(frozen=True)
class Experiment:
    """The marked, examined and recaptured fish of a study, corrected by its radio tags.

    If `missing` says why there is no experiment, the frames are empty. `notes` belong under every table.

    `marks` has a row for each marked fish; its `weight` is its chance of being a valid mark. `examined` has
    a row for each site and day that counts. `recaptures` has a row for each fish seen or known by telemetry to
    have passed; its `weight` is the marks that it stands for. `samples` are the measured fish; the `weight` of
    one is the examined fish that it stands for. Days have no zone, and an unknown sex or age is "".

    `sites` has each site's totals and its `detection`. `outcomes` counts the radio-tagged fish by whether they
    entered the experiment. `tally` and `weirs` are the same counts as the estimators take them.
    """

    missing: str = ""
    problems: list[Problem] = field(default_factory=list)
    notes: tuple[str, ...] = ()
    marks: pd.DataFrame = field(default_factory=partial(pd.DataFrame, columns=_MARKS))
    examined: pd.DataFrame = field(default_factory=partial(pd.DataFrame, columns=["site", "day", "examined"]))
    recaptures: pd.DataFrame = field(default_factory=partial(pd.DataFrame, columns=_RECAPTURES))
    samples: pd.DataFrame = field(default_factory=partial(pd.DataFrame, columns=_SAMPLES))
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    outcomes: dict[str, int] = field(default_factory=dict)
    tally: Marks = field(default_factory=partial(Marks, 0))
    weirs: list[Weir] = field(default_factory=list)


@once
def experiment(cohort: Cohort) -> Experiment:
    """Read and correct the study's experiment."""
    if not cohort.season.loaded.contents.has("counts"):
        return Experiment(_HOW_TO_START)
    counts, recaptures = (Entries(cohort.season, name) for name in ("counts", "recaptures"))
    # Files with these names may have nothing to do with marks, and are then no fault.
    if not recaptures.given and not counts.given & {"marked", "station"}:
        return Experiment(counts.unreadable or recaptures.unreadable or _HOW_TO_START)
    if counts.unreadable:
        return Experiment(counts.unreadable, [Problem("warning", "unreadable_sheet", counts.unreadable)])
    marks = Entries(cohort.season, "marks")
    sheets = (counts, recaptures, marks)
    if unreadable := [Problem("error", "unreadable_sheet", s.unreadable) for s in sheets if s.unreadable]:
        return _faulty(unreadable)
    if "examined" not in counts.given:
        return _faulty([Problem("error", "missing_column", 'there is no column "examined". Add it.', counts.file)])
    return _from_sheets(cohort, *sheets)


def _from_sheets(cohort: Cohort, counts: Entries, recaptures: Entries, marks: Entries) -> Experiment:
    """Build the experiment from its three sheets, stopping at the first stage that finds errors."""
    all_sites = read_sites(cohort.season, counts)
    for sheet in (counts, recaptures, marks):
        sheet.keep_until(cohort.season)
    fish = read_marks(cohort, marks)
    # Until a sheet's own faults are mended, checking another against it would only repeat them.
    if _has_errors(found := _found_in(counts, marks, recaptures)):
        return _faulty(found)
    seen, sites = read_recaptures(recaptures, counts, fish, all_sites), all_sites[all_sites["used"]]
    tag_loss = _tag_loss(cohort, recaptures, seen)
    tests = stated_tests(cohort, counts, list(all_sites["crew_group"].unique()))
    if _has_errors(found := _found_in(counts, marks, recaptures)):
        return _faulty(found)
    rows = with_telemetry(cohort, counts, sites, fish, seen[seen["site"].isin(sites.index)])
    found = _found_in(counts, marks, recaptures)
    found += outage_problems(cohort, counts, all_sites) + _recaptured_dropouts(cohort, fish, rows)
    outcomes, fish = fish["outcome"][fish["outcome"] != ""].value_counts().to_dict(), fish[fish["is_mark"]]
    weirs = as_weirs(sites := by_site(counts, sites, rows), tests)
    sites = sites.assign(detection=detection(weirs))
    if missing := _why_no_estimate(fish, sites):
        return Experiment(missing, found)
    tally = Marks(len(fish), *_dropouts(cohort, outcomes), *tag_loss)
    samples, of_lengths = _samples(cohort, list(all_sites.index), sites)
    days = counts.rows[counts.rows["counted"] & counts.rows["site"].isin(sites.index)]
    return Experiment(
        problems=found + of_lengths,
        notes=(_PROVISIONAL,) if cohort.as_of.season_open else (),
        marks=_weighted_marks(fish, tally),
        examined=days[["site", "day", "examined"]].astype({"examined": int}).reset_index(drop=True),
        recaptures=_weighted_recaptures(rows, fish, sites["detection"] * tally.retention),
        samples=samples,
        sites=sites,
        outcomes=outcomes,
        tally=tally,
        weirs=weirs,
    )


def _found_in(*sheets: Entries) -> list[Problem]:
    return [problem for sheet in sheets for problem in sheet.problems]


def _has_errors(problems: list[Problem]) -> bool:
    return any(problem.severity == "error" for problem in problems)


def _faulty(problems: list[Problem]) -> Experiment:
    """An experiment that is missing because its sheets have errors.

    An estimate from the rows that happened to be sound would look right and be wrong.
    """
    errors = [problem for problem in problems if problem.severity == "error"]
    others = f" Errors in all: {len(errors)}; see problems.csv." if len(errors) > 1 else ""
    return Experiment(f"{errors[0]}{others}", problems)


def _why_no_estimate(marks: pd.DataFrame, sites: pd.DataFrame) -> str:
    if marks.empty:
        return "No fish have been marked."
    if not sites["examined"].sum():
        return "No fish have been examined for marks."
    blind = sites[(sites["detection"] == 0) & ((sites["others_seen"] > 0) | (not marks["radio"].all()))]
    if len(blind):
        return (
            f"The crews at {', '.join(blind.index)} saw none of the radio-tagged fish that passed, so the other marks "
            "that they missed cannot be estimated. List those that they saw in recaptures.csv, give the sites the "
            "crew_group of others, or set [mark_recapture] detection."
        )
    return ""


def _dropouts(cohort: Cohort, outcomes: dict[str, int]) -> tuple[int, int]:
    """The radio-tagged fish that either entered the experiment or dropped out, and those that dropped out."""
    entered, dropped = outcomes.get(ENTERED, 0), outcomes.get(DROPPED, 0)
    return (entered + dropped, dropped) if cohort.mark_recapture.discount else (0, 0)


def _weighted_marks(marks: pd.DataFrame, tally: Marks) -> pd.DataFrame:
    """The marks, each with its chance of being valid as its `weight`: 1 or 0 where a radio tag showed which."""
    known = {ENTERED: 1.0, DROPPED: 0.0} if tally.radio_tagged else {}
    weights = marks["outcome"].map(known).astype(float).fillna(tally.valid / tally.tagged)
    return marks.assign(weight=weights)[_MARKS].reset_index(drop=True)


def _tag_loss(cohort: Cohort, recaptures: Entries, seen: pd.DataFrame) -> tuple[int, int]:
    """The fish checked by a second mark, at any site, and those that had lost their tag."""
    if (given := cohort.mark_recapture.tag_loss) is not None:
        return _AS_IF_CHECKED, int(given * _AS_IF_CHECKED)
    lost, checked = int(seen["tag_lost"].sum()), int(seen["tag_lost"].count())
    if lost and lost == checked:
        message = "tag_lost is never no, so every tag would seem lost. Write no for each checked fish that had its tag."
        recaptures.report(recaptures.rows.dropna(subset="tag_lost").head(1), "bad_value", message)
    return checked, lost


def _weighted_recaptures(rows: pd.DataFrame, marks: pd.DataFrame, chance_seen: pd.Series) -> pd.DataFrame:
    """The recaptures, each with the marks that it stands for as its `weight`: 1 if telemetry showed it.

    Length and sex are as at marking, so that a fish is in one stratum at both events.
    """
    mark = marks.reindex(rows["mark"]).set_axis(rows.index)
    rows = rows.assign(
        mark_day=mark["day"],
        length=mark["length"].fillna(rows["length"]),
        sex=mark["sex"].mask(mark["sex"] == "").fillna(rows["sex"]).fillna("").astype("str"),
        radio=rows["tracked"] | rows["radio"].fillna(False).astype(bool),
        weight=(1 / rows["site"].map(chance_seen).astype(float)).mask(rows["tracked"], 1.0),
    )
    return rows[_RECAPTURES].sort_values("day", kind="stable", ignore_index=True)


def _recaptured_dropouts(cohort: Cohort, marks: pd.DataFrame, rows: pd.DataFrame) -> list[Problem]:
    """A warning for each fish that counts as a dropout, and yet was recaptured."""
    rows = rows.join(marks[["fish", "outcome"]], on="mark").drop_duplicates("mark")
    message = "fish {} counts as a dropout, but reached {} on {:%Y-%m-%d}. Review its fate, or check the recapture."
    return [
        Problem("warning", "recaptured_dropout", message.format(row.fish, row.site, row.day), fish=row.fish)
        for row in rows[(rows["outcome"] == DROPPED) & cohort.mark_recapture.discount].itertuples()
    ]


def _samples(cohort: Cohort, known: list[str], sites: pd.DataFrame) -> tuple[pd.DataFrame, list[Problem]]:
    """The measured fish, weighted to stand for their site's examined fish, and the problems of their sheet.

    There are no fish if the sheet has errors. The pooled estimate does not need them.
    """
    lengths = Entries(cohort.season, "lengths")
    lengths.keep_until(cohort.season)
    if lengths.unreadable:
        lengths.problems.append(Problem("warning", "unreadable_sheet", lengths.unreadable))
    lengths.spell("site", known, "a site of the counts sheet")
    rows = lengths.rows[lengths.rows["site"].isin(sites.index) & (not _has_errors(lengths.problems))]
    # A fish with no date may have been measured on a day that is still to come.
    finished = sites.index[sites["last_day"] <= pd.Timestamp(cohort.as_of.day)]
    rows = rows[rows["day"].notna() | rows["site"].isin(finished)]
    weights = rows["site"].map(sites["examined"] / rows["site"].value_counts()).astype(float)
    return rows.assign(weight=weights)[_SAMPLES].reset_index(drop=True), lengths.problems


def selectivities(found: Experiment) -> dict[str, Selectivity]:
    """The tests of selectivity, for each trait that is known at both events."""
    samples = {trait: sampled(found, trait).observed() for trait in TRAITS if not lacking(found, trait)}
    return {trait: selectivity(s.marked, s.examined, s.recaptured, trait) for trait, s in samples.items()}


def daily(found: Experiment) -> Events:
    """The experiment as `Events`, with the examined fish counted by site and day."""
    examined = found.examined.assign(count=found.examined["examined"], weight=1.0)
    return Events(found.marks.assign(count=1), examined, found.recaptures.assign(count=1))


def sampled(found: Experiment, trait: str) -> Events:
    """The events, with the examined fish as the samples of known `trait`, weighted to stand for all of them."""
    marks, examined, recaptures = daily(found)
    samples = with_trait(found.samples.assign(count=1), trait)
    counts, sizes = summed(examined, "site"), samples["site"].value_counts()
    weights = counts / sizes * counts.sum() / max(counts[sizes.index].sum(), 1)
    if trait in recaptures and len(samples):
        recaptures = recaptures.assign(**{trait: recaptures[trait].where(recaptures["site"].isin(sizes.index))})
    return Events(marks, samples.assign(weight=samples["site"].map(weights).astype(float)), recaptures)


def lacking(found: Experiment, trait: str) -> str:
    """Why the events cannot be compared or divided by `trait`; empty if they can."""
    cure = "It comes from tags.csv and marks.csv for marked fish, and from lengths.csv for examined fish."
    if found.recaptures.empty:
        return "No marked fish has been recaptured."
    return (why := unknown(sampled(found, trait), trait)) and f"{why} {cure}"


def unsampled(found: Experiment, trait: str) -> list[str]:
    """A footnote that names the sites with no sample of `trait`, if there are any."""
    sites = found.sites.index[found.sites["examined"] > 0].difference(sampled(found, trait).examined["site"].unique())
    note = f"With no sample of {trait}, the fish of {', '.join(sites)} are taken to be like the rest."
    return [note] if len(sites) else []


def in_strata(cohort: Cohort, found: Experiment, trait: str) -> Events:
    """The events, with each fish's `stratum` of length or sex."""
    events = sampled(found, trait)
    if trait == "length":
        return stratification.by_length(events, length_breaks(cohort, found)[0])
    return events.divided(lambda fish: fish[trait])


@once
def length_breaks(cohort: Cohort, found: Experiment) -> tuple[list[float], str]:
    """The breaks between strata of length, in mm, and how they were chosen."""
    if given := cohort.mark_recapture.length_strata:
        return given, "The strata are from [mark_recapture] length_strata."
    return stratification.find_length_breaks(sampled(found, "length"), cohort.settings)


@once
def time_breaks(cohort: Cohort, found: Experiment) -> tuple[list[date], str]:
    """The first day of each stratum of marking but the earliest, and how they were chosen."""
    if given := cohort.mark_recapture.time_strata:
        return given, "The strata are from [mark_recapture] time_strata."
    return stratification.find_first_days(daily(found), cohort.settings)
