"""Run size by mark-recapture.

The composition of a run whose size is known by mark-recapture.

Run size by mark-recapture within strata of length, sex and time.

Whether a mark-recapture estimate's assumptions hold.

The mark-recapture estimate beside an independent one, such as sonar's.
"""

from dataclasses import asdict
from math import isnan

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.mark_recapture import stratification
from telemetry.analysis.mark_recapture.events import DROPPED, ENTERED, LEFT_OUT, NEVER_HEARD, UNDECIDED
from telemetry.analysis.mark_recapture.experiment import (
    TRAITS,
    Experiment,
    daily,
    experiment,
    in_strata,
    lacking,
    length_breaks,
    sampled,
    selectivities,
    time_breaks,
    unsampled,
)
from telemetry.analysis.mark_recapture.stratification import in_time_strata, summed
from telemetry.analysis.strata import length_classes, tagging_strata
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.estimators.comparisons import Independence
from telemetry.estimators.estimate import Estimate, agreement
from telemetry.estimators.mark_recapture import assumptions
from telemetry.estimators.mark_recapture.assumptions import FEW_RECAPTURES, effective_size, weighted_counts, with_trait
from telemetry.estimators.mark_recapture.chapman import Abundance, chapman, corrected_chapman
from telemetry.estimators.mark_recapture.stratified import (
    Events,
    chapman_in_strata,
    cv_of_corrections,
    fish_in,
    stratified_composition,
)
from telemetry.problems import Problem
from telemetry.study.settings import TableSettings

_ABUNDANCE_STYLES = {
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
        _abundance_row("corrected", *corrected, _corrected(cohort, data)),
        _abundance_row("uncorrected", *uncorrected, chapman(*uncorrected)),
    ]
    notes = [
        "N = (M + 1)(C + 1) / (R + 1) - 1, with 95% intervals. The corrected row discounts the marks for dropouts, and "
        "raises the recaptures for tags that were lost or missed; its error is from a bootstrap of all three "
        f"({cohort.settings.replicates:,} replicates, seed {cohort.settings.seed}). The uncorrected row has every "
        "mark and only the recaptures that crews saw, and is for comparison."
    ]
    return Table(title, pd.DataFrame(rows), [*notes, *_untested_notes(cohort, data), *data.notes], _ABUNDANCE_STYLES)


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
    by = "their fates" if cohort.season.settings.mark_recapture.checkpoint is None else "the checkpoint"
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


def _abundance_row(method: str, marked: float, examined: int, recaptured: float, run: Abundance) -> dict[str, object]:
    counts = {"method": method, "marked": float(marked), "examined": examined, "recaptured": float(recaptured)}
    limits = {"lower": run.lower, "upper": run.upper, "interval": "" if isnan(run.lower) else run.interval}
    return counts | {"estimate": run.value, "se": run.se, **limits, "note": run.note}


def _untested_notes(cohort: Cohort, data: Experiment) -> list[str]:
    if data.tally.radio_tagged:
        return []
    why = "No radio-tagged fish yet shows whether marks drop out"
    why = why if cohort.season.settings.mark_recapture.discount else "[mark_recapture] discount is false"
    return [f"{why}, so every mark is taken as valid. Dropouts would make the estimate too high."]


def _correction_notes(cohort: Cohort, data: Experiment) -> list[str]:
    settings, tally = cohort.season.settings.mark_recapture, data.tally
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


ABUNDANCE_TABLES = (abundance, valid_marks, recaptures_by_site)


_UNSELECTIVE = {"marked": ("I", "II"), "examined": ("I", "III")}


def run_composition(cohort: Cohort) -> Table:
    """The run by sex, age and length, from whichever event or strata the tests of selectivity allow."""
    title, found = "Composition of the run, allowing for selectivity", experiment(cohort)
    cases = {} if found.missing else {trait: result.case for trait, result in selectivities(found).items()}
    if not cases:
        return Table(title, missing=found.missing or lacking(found, "length"))
    sources, by, how = _source(cases)
    run = run_estimate(cohort)
    sizes = pd.DataFrame({"estimate": run.value, "se": run.se}, ["all"])
    if by:
        strata = in_strata(cohort, found, by)
        sizes = chapman_in_strata(strata).set_index("stratum").iloc[:-1]
    parts = {}
    for trait in ("sex", "age", "length"):
        events = strata if by else sampled(found, trait).divided(lambda fish: pd.Series("all", fish.index))
        samples = [with_trait(with_trait(getattr(events, event), trait), "stratum") for event in sources]
        if counts := [_effective_counts(fish) for fish in _classed(samples, trait, cohort)]:
            table = pd.concat(counts).groupby(level=0).sum().reindex(sizes.index, fill_value=0)
            parts[trait] = stratified_composition(table, sizes["estimate"], sizes["se"])
    rows = pd.concat(parts, names=["trait"]).reset_index("trait").reset_index(drop=True)
    notes = [how, *(f"Selectivity by {trait} could not be tested." for trait in TRAITS if trait not in cases)]
    if by and len(sizes) < 2:
        notes.append(f"There is only one stratum of {by}, so any selectivity remains in these shares.")
    if len(found.recaptures) < FEW_RECAPTURES:
        notes.append("With so few recaptures, the tests could have missed selectivity.")
    if "examined" in sources:
        notes += unsampled(found, next(iter(cases)))
    return Table(title, rows, [*notes, *found.notes], {"fish": ("Fish in the run", WHOLE_FISH)})


def _source(cases: dict[str, str]) -> tuple[list[str], str, str]:
    """The events whose fish give the composition, the trait to stratify by if any, and the same in words."""
    unsound = {event: [trait for trait in cases if cases[trait] not in sound] for event, sound in _UNSELECTIVE.items()}
    if sources := [event for event, traits in unsound.items() if not traits]:
        return sources, "", f"From the {' and the '.join(sources)} fish, among which no selectivity was found."
    by, *others = unsound["marked"]
    how = f"Neither event was shown to be unselective, so this is from the marked fish within strata of {by}."
    return ["marked"], by, how + "".join(f" It does not allow for selectivity by {trait}." for trait in others)


def _classed(samples: list[pd.DataFrame], trait: str, cohort: Cohort) -> list[pd.DataFrame]:
    """With a `class`, which has the same categories in each."""
    values = pd.concat([fish[trait] for fish in samples], keys=range(len(samples)))
    classes = length_classes(values, cohort.settings.length_classes) if trait == "length" else values.astype("category")
    return [fish.assign(**{"class": classes.loc[n]}) for n, fish in enumerate(samples) if len(fish)]


def _effective_counts(fish: pd.DataFrame) -> pd.DataFrame:
    """Strata by classes. Each stratum adds up to the size of a simple sample that is as precise."""
    strata = fish.groupby("stratum", observed=True)
    counts = {name: weighted_counts(part, "class") * effective_size(part) / fish_in(part) for name, part in strata}
    return pd.DataFrame(counts).T.reindex(columns=fish["class"].cat.categories).fillna(0)


_ABUNDANCE_STRATA_STYLES = {
    "marked": ("Valid marks (M')", "#,##0.0"),
    "examined": ("Examined (C)", WHOLE_FISH),
    "recaptured": ("Recaptures (R')", "#,##0.0"),
    "estimate": ("Run size", WHOLE_FISH),
}
_CORRECTED = (
    "Counts are corrected as in the pooled estimate. The errors and 95% intervals include the corrections' own, "
    "but not the choice of strata."
)


def abundance_by_length(cohort: Cohort) -> Table:
    """The run by Chapman's estimator within strata of length, which the data choose unless the settings do."""
    return _by_trait(cohort, "length")


def abundance_by_sex(cohort: Cohort) -> Table:
    """The run by Chapman's estimator for each sex."""
    return _by_trait(cohort, "sex")


def abundance_by_time(cohort: Cohort) -> Table:
    """The run by Darroch's estimator over strata of time, which the data choose unless the settings do."""
    title, found = "Size of the run by Darroch's estimator, in strata of time", experiment(cohort)
    if found.missing or found.recaptures["mark_day"].isna().all():
        return Table(title, missing=found.missing or "No recaptured fish has a known day of marking.")
    first_days, how = time_breaks(cohort, found)
    rows, lag = stratification.by_time(daily(found), first_days, cv_of_corrections(found.tally, found.weirs))
    if len(rows) < 3:
        return Table(title, missing=f"{how} The marks are all in one stratum of time.")
    use = (
        "Use it if every test of consistency rejects; otherwise the pooled estimate is the more precise. It does not "
        "allow for selectivity by size or sex."
    )
    return Table(title, rows, [f"{how} {lag}", use, _CORRECTED, *found.notes], _ABUNDANCE_STRATA_STYLES)


def _by_trait(cohort: Cohort, trait: str) -> Table:
    title, found = f"Size of the run by mark-recapture, in strata of {trait}", experiment(cohort)
    if missing := found.missing or lacking(found, trait):
        return Table(title, missing=missing)
    rows = chapman_in_strata(in_strata(cohort, found, trait), cv_of_corrections(found.tally, found.weirs))
    how = [length_breaks(cohort, found)[1]] if trait == "length" else []
    if len(rows) < 3:
        return Table(title, missing=" ".join([*how, f"The fish are all in one stratum of {trait}."]))
    use = (
        f"Use it if both events were selective by {trait} (case IV). Fish of unknown {trait} are shared among the "
        "strata as the others are, and the errors allow for that. It does not allow for changes through the season."
    )
    return Table(title, rows, [*how, use, *unsampled(found, trait), _CORRECTED, *found.notes], _ABUNDANCE_STRATA_STYLES)


ABUNDANCE_STRATA_TABLES = (abundance_by_length, abundance_by_sex, abundance_by_time, run_composition)


_RADIO_ONLY = "Only radio-tagged fish are counted as marks, since the crews differed in how many other marks they saw."
_UNEQUAL_CREWS = "The crews differed in how many marks they saw, which alone can make test II reject."


def consistency_tests(cohort: Cohort) -> Table:
    """Tests of whether one pooled mark-recapture estimate will do."""
    title, found = "Tests of consistency for the pooled estimate of run size", experiment(cohort)
    if found.missing:
        return Table(title, missing=found.missing)
    events, notes = _tested_marks(found)
    if events.recaptured.empty:
        return Table(title, missing="No marked fish has been recaptured.")
    first_days = cohort.season.settings.mark_recapture.time_strata
    events, lag = in_time_strata(
        events, cohort.settings.model_copy(update={"strata": first_days} if first_days else {})
    )
    rows, conclusion = assumptions.consistency_report(_consistency(events, cohort), len(events.recaptured))
    periods = ", ".join(events.marked["stratum"].cat.categories)
    notes.append(f"Counts are as observed. Periods of marking: {periods}. Those of recapture lag by {lag} d.")
    if undated := events.recaptured["mark_day"].isna().sum():
        notes.append(f"Tests I and III take recaptures with no known day of marking ({undated}) as never seen.")
    if cohort.season.as_of.season_open:
        notes.append("Recent marks may not have reached the sites, which alone can make tests I and III reject.")
    return Table(title, rows, [conclusion, *notes, *found.notes], {"statistic": ("Chi-square", "0.00")})


def selectivity_tests(cohort: Cohort) -> Table:
    """Tests of whether marking or recapture favoured fish of some size or sex."""
    title = "Tests for size and sex selectivity among marked (M), examined (C) and recaptured (R) fish"
    found = experiment(cohort)
    if found.missing:
        return Table(title, missing=found.missing)
    results = selectivities(found)
    if not results:
        return Table(title, missing=lacking(found, "length"))
    rows = [
        {"trait": trait, "test": name, **asdict(test), "case": result.case}
        for trait, result in results.items()
        for name, test in result.tests.items()
    ]
    notes = [
        *(f"{trait.capitalize()}: {result.conclusion}" for trait, result in results.items()),
        *(f"Not tested by {trait}. {lacking(found, trait)}" for trait in TRAITS if trait not in results),
        "The statistic is Kolmogorov-Smirnov's D for length, and chi-square for sex. Each site's sample is weighted "
        "by its count, and the size of C is that of a simple sample as precise.",
        *unsampled(found, next(iter(results))),
        *found.notes,
    ]
    styles = {
        "n_first": ("First sample", "#,##0"),
        "n_second": ("Second sample", "#,##0"),
        "statistic": ("Statistic", "0.000"),
    }
    columns = ["trait", "test", "n_first", "n_second", "statistic", "p", "case", "note"]
    return Table(title, pd.DataFrame(rows, columns=columns), notes, styles)


def _tested_marks(found: Experiment) -> tuple[Events, list[str]]:
    """Telemetry misses no site's recaptures more than another's, but the crews may."""
    events = daily(found).observed()
    if found.sites["detection"].nunique() < 2 or events.marked["radio"].all():
        return events, []
    marks, recaptures = (fish[fish["radio"]] for fish in (events.marked, events.recaptured))
    if (found.sites["station"] == "").any() or len(recaptures) < assumptions.FEW_RECAPTURES:
        return events, [_UNEQUAL_CREWS]
    return Events(marks, events.examined, recaptures), [_RADIO_ONLY]


def _consistency(events: Events, cohort: Cohort) -> dict[tuple[str, str], Independence]:
    def tested(totals: pd.Series, recaptured: pd.DataFrame | pd.Series) -> Independence:
        if not recaptured.to_numpy().any():
            return Independence("", note="no recapture has a known day of marking")
        counts = recaptured.reindex(totals.index, fill_value=0)
        return assumptions.consistency_test(totals, counts, cohort.settings.replicates, cohort.settings.seed)

    marks, examined, recaptures = events
    marked = summed(marks, "stratum")
    # Across a single site or period, a test would be empty or would repeat test III.
    ways = {name: key for name, key in (("sites", "site"), ("periods", "stratum")) if examined[key].nunique() > 1}
    results = {}
    for name, key in ways.items():
        results[assumptions.MIXING, name] = tested(
            marked, summed(recaptures, "mark_stratum", key).unstack(fill_value=0)
        )
    for name, key in ways.items():
        results[assumptions.EQUAL_PROPORTIONS, name] = tested(summed(examined, key), summed(recaptures, key))
    results[assumptions.COMPLETE_MIXING, "periods"] = tested(marked, summed(recaptures, "mark_stratum"))
    return results


ABUNDANCE_CHECKS_TABLES = (consistency_tests, selectivity_tests)


_HOW_TO_START = (
    "Under [tables], give independent_run = { estimate = 9800, se = 400 }, or set passage_counts_run = true if "
    "the passage, from passage.csv or the sonar sheets, counts the run and is not only an index."
)
_SONAR_COMPARISON_STYLES = {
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
        rows = [_sonar_comparison_row("whole run", None, run, other)]
        until = f", up to {cohort.season.as_of.day}" if cohort.season.as_of.season_open else ""
        notes.append(f"[tables] independent_run must be of the same fish: all that passed the tag site{until}.")
        return Table(title, pd.DataFrame(rows), [*notes, *found.notes], _SONAR_COMPARISON_STYLES)
    # External tags may have gone out on days when no radio tag did, and the count must cover those too.
    whole = _span(passage.days.index.to_series(), found.marks["day"])
    other = other if isnan(other.value) else passage.count(*whole)
    if isnan(other.value):
        return Table(title, missing=other.note)
    rows = [_sonar_comparison_row("whole run", whole, run, other)]
    notes += passage.notes[:1] if cohort.sonar else []
    if (within := passage.count(*marking)).value < other.value:
        rows.append(_sonar_comparison_row("days of marking", marking, run, within))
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
        _SONAR_COMPARISON_STYLES,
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
        rows.append(
            _sonar_comparison_row(
                row.stratum, span, Estimate(row.estimate, row.se, note=row.note), cohort.passage.count(*span)
            )
        )
    return rows


def _sonar_comparison_row(period: str, span: _Span | None, run: Estimate, other: Estimate) -> _Row:
    days = {"first": span[0].date(), "last": span[1].date()} if span else {}
    return {"period": period, **days, **agreement(run, other), "note": run.note}


def _span(*days: pd.Series) -> _Span:
    together = pd.concat(days)
    return together.min(), together.max()


SONAR_COMPARISON_TABLES = (sonar_comparison,)
