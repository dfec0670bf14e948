"""Mark-recapture from sheets of counts: run size, strata, tests of assumptions, and planning."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial
from math import hypot
from typing import Any

import pandas as pd

from telemetry.analysis.cohort import ALL
from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.counts.timing import crossed
from telemetry.analysis.mark_recapture import stratification
from telemetry.analysis.row_checks import Faults, muddled, twice
from telemetry.estimators.comparisons import Independence
from telemetry.estimators.days import local_days
from telemetry.estimators.estimate import Estimate, agreement, independent_sum, regression
from telemetry.estimators.labels import one_spelling
from telemetry.estimators.mark_recapture import assumptions
from telemetry.estimators.mark_recapture.assumptions import selectivity
from telemetry.estimators.mark_recapture.chapman import (
    SEED,
    Abundance,
    Marks,
    Weir,
    chapman,
    corrected_chapman,
    corrected_recaptures,
    detection,
    kuskokwim_2015,
    rounded_up,
    total,
)
from telemetry.estimators.mark_recapture.planning import Stock, tags_needed, timing_bias
from telemetry.estimators.mark_recapture.stratified import (
    TOTAL,
    Events,
    chapman_in_strata,
    darroch,
    skewed_estimate,
    stratified_composition,
)
from telemetry.study.settings import TableSettings

_RESULTS = ["estimate", "se", "lower", "upper", "interval", "note"]
# In the order of the fields of Marks and of Weir.
_MARK_COUNTS = ["marked", "radio_tagged", "radio_dropped", "tags_checked", "tags_lost"]
_WEIR_COUNTS = ["examined", "tags_seen", "radio_passed", "radio_seen", "radio_unwatched"]

_EVENTS = ("marked", "examined", "recaptured")
_TOTALS = {"marked": "mark_stratum", "examined": "recapture_stratum"}

_OF_A_SCENARIO = ["weir_run", "other_run", "weir_peak", "other_peak", "sd_days"]


def _given(rows: pd.DataFrame, column: str) -> pd.Series:
    """The values of a column that are not blank."""
    return rows[column][rows[column].notna() & (rows[column] != "")]


def _setting(rows: pd.DataFrame, column: str, default: Any) -> Any:
    """A value for the whole sheet, which any row may give."""
    return next(iter(_given(rows, column)), default)


def _level_and_seed(rows: pd.DataFrame) -> tuple[float, int]:
    return int(_setting(rows, "level", 95)) / 100, int(_setting(rows, "seed", SEED))


def _results(estimates: dict[str, Abundance], label: str, level: float) -> pd.DataFrame:
    """The estimates as a table, with their names under `label` and each interval's level and kind."""
    table = estimate_table({**estimates}, "estimate", label)
    table["interval"] = [f"{level * 100:g}% {kind}" if kind else "" for kind in table["interval"]]
    return table[[label, *_RESULTS]]


def _chapman(rows: pd.DataFrame) -> pd.DataFrame:
    """Chapman's estimate for each row's stratum, and their total."""
    interval, (level, seed) = _setting(rows, "interval", "auto"), _level_and_seed(rows)
    strata = {}
    for row in rows.itertuples():
        size = chapman(row.marked, row.examined, row.recaptured, interval, level, seed)
        if (row.marked % 1 or row.recaptured % 1) and not size.note:
            size = replace(size, note="the interval takes corrected counts as exact")
        strata[row.stratum or "all"] = size
    return _results({**strata, TOTAL: total(list(strata.values()))}, "stratum", level)


def _marks(rows: pd.DataFrame) -> Marks:
    return Marks(*(int(_setting(rows, column, 0)) for column in _MARK_COUNTS))


def _weirs(rows: pd.DataFrame, as_printed: bool = False) -> pd.DataFrame:
    """Each weir's corrected recaptures, and the run size. `as_printed` follows the 2015 Kuskokwim report."""
    marks, (level, seed) = _marks(rows), _level_and_seed(rows)
    crews = rows["crew_group"].str.normalize("NFKC").str.casefold().str.strip(" .")
    counts = rows[_WEIR_COUNTS].fillna(0).astype(int).assign(crew_group=crews)
    weirs = [Weir(*row) for row in counts.itertuples(index=False)]
    recaptures = corrected_recaptures(marks, weirs)
    if as_printed:
        recaptures = rounded_up(recaptures)
    size = (kuskokwim_2015 if as_printed else corrected_chapman)(marks, weirs, level, seed)
    sites = {
        "weir": [*rows["weir"].replace("", "all"), TOTAL],
        "marked": [*[None] * len(weirs), round(marks.valid) if as_printed else marks.valid],
        "examined": [*counts["examined"], counts["examined"].sum()],
        "detection": [*detection(weirs), None],
        "recaptured": [*recaptures, sum(recaptures)],
    }
    table = pd.DataFrame(sites).merge(_results({TOTAL: size}, "weir", level), how="left")
    return table.fillna({"interval": "", "note": ""})


def _common_faults(rows: pd.DataFrame, label: str, settings: Sequence[str]) -> Faults:
    """Rows that repeat a `label`, that are a total, or that contradict one of the whole sheet's `settings`."""
    summed = rows[label].str.casefold().str.fullmatch(r"(grand )?totals?:?|sum|all|pooled")
    faults = [
        twice(rows, label),
        (summed & ((len(rows) > 1) | (rows[label] == TOTAL)), "a total would be counted twice. Remove this row."),
    ]
    for column in (*settings, "level", "seed"):
        differs = _given(rows, column) != _setting(rows, column, "")
        cure = f"{column} is for the whole sheet, and an earlier row has another value. Give it once."
        faults.append((differs.reindex(rows.index, fill_value=False), cure))
    return faults


def _impossible_strata(rows: pd.DataFrame) -> Faults:
    return [
        (rows["recaptured"] > rows["marked"], "more fish were recaptured than marked. Correct one."),
        (rows["recaptured"] > rows["examined"], "more fish were recaptured than examined. Correct one."),
        *_common_faults(rows, "stratum", ["interval"]),
    ]


def _impossible_weirs(rows: pd.DataFrame) -> Faults:
    """The rows of a sheet of weirs that cannot be right. A fault of the whole sheet is laid to its first row."""
    counts, marks = rows[_WEIR_COUNTS].fillna(0), _marks(rows)
    passed, first = counts["radio_passed"], rows["line"] == rows["line"].min()
    blank = {column: _given(rows, column).empty for column in _MARK_COUNTS}
    whole_sheet = {
        "marked is missing. Give the number of fish marked, on any one row.": blank["marked"],
        "give radio_tagged and radio_dropped together, or neither.": blank["radio_tagged"] != blank["radio_dropped"],
        "give tags_checked and tags_lost together, or neither.": blank["tags_checked"] != blank["tags_lost"],
        "radio_tagged is more than marked, which includes them. Correct one.": marks.radio_tagged > marks.tagged,
        "radio_dropped is more than radio_tagged. Correct one.": marks.radio_dropped > marks.radio_tagged,
        "tags_lost is more than tags_checked. Correct one.": marks.lost > marks.checked,
        "more radio-tagged fish passed the weirs than went on upriver. Correct radio_passed or radio_dropped.": (
            0 < marks.radio_tagged < passed.sum() + marks.radio_dropped
        ),
        "more tags passed the weirs than fish were marked. Correct one.": (
            0 < marks.tagged < passed.sum() + counts["tags_seen"].sum()
        ),
    }
    return [
        *((first & wrong, cure) for cure, wrong in whole_sheet.items()),
        ((passed > 0) & rows["radio_seen"].isna(), "radio_seen is blank. Give how many of radio_passed the crew saw."),
        (
            counts["radio_seen"] + counts["radio_unwatched"] > passed,
            "radio_seen and radio_unwatched come to more than radio_passed. Correct one.",
        ),
        (counts["tags_seen"] + passed > counts["examined"], "more tags passed than fish were examined. Correct one."),
        *_common_faults(rows, "weir", _MARK_COUNTS),
    ]


def _crossed_recoveries(rows: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.DataFrame]:
    """The fish marked and examined by stratum, and the recaptures by both, in the order of the sheet."""
    rows = rows.replace({stratum: {"": ALL} for stratum in _TOTALS.values()})
    marked, examined = (rows.groupby(stratum, sort=False)[total].first() for total, stratum in _TOTALS.items())
    cells = rows.pivot(index="mark_stratum", columns="recapture_stratum", values="recaptured")
    return marked, examined, cells.reindex(marked.index, columns=examined.index).fillna(0)


def _impossible_recoveries(rows: pd.DataFrame, needs_totals: bool = True) -> Faults:
    """The rows of a sheet of recoveries by stratum that cannot be right."""
    faults = muddled(rows, "group", *_TOTALS.values())
    for total_column, stratum in _TOTALS.items():
        strata, first = rows.groupby(["group", stratum]), ~rows.duplicated(["group", stratum])
        given = strata[total_column].transform("first")
        needed = needs_totals or rows[total_column].notna().any()
        faults += [
            (rows[stratum].str.casefold() == TOTAL, "a total would be counted twice. Remove the row."),
            ((rows[stratum] == "") & (rows[stratum] != "").any(), f"the {stratum} is blank. Add it."),
            (
                rows[total_column].notna() & (rows[total_column] != given),
                f"its {stratum} has another figure for {total_column}. Give one.",
            ),
            (first & given.isna() & needed, f"its {stratum} has no figure for {total_column}. Add it."),
            (
                first & (strata["recaptured"].transform("sum") > given),
                f"its {stratum} has more recaptured than {total_column}.",
            ),
        ]
    return faults


def events_of(rows: pd.DataFrame) -> Events:
    """A sheet's rows as the marked, examined and recaptured fish."""
    fish = rows.assign(
        count=rows["count"].fillna(1).astype("int64"),
        weight=rows["weight"].fillna(1),
        day=local_days(rows["date"]),
        mark_day=local_days(rows["mark_date"]),
    )
    fish = fish[fish["count"] * fish["weight"] > 0]
    return Events(*(fish[fish["event"] == event] for event in _EVENTS))


def _impossible_events(rows: pd.DataFrame, trait: str = "count") -> Faults:
    """A fault on the first row if one of the three events has no fish, or none with a known `trait`."""
    events, first = events_of(rows), pd.Series(rows.index == rows.index.min(), rows.index)
    absent = [name for name, fish in vars(events).items() if fish.empty]
    if absent:
        return [(first, f"the sheet has no {' or '.join(absent)} fish. Add them.")]
    lacking = stratification.unknown(events, trait)
    return [(first & bool(lacking), f"{lacking} Add the column, or its values.")]


def _darroch(rows: pd.DataFrame) -> pd.DataFrame:
    """Darroch's estimate for each group and its strata, and the sum if there are several groups."""
    tables = {}
    for group, part in rows.groupby(rows["group"].replace("", ALL), sort=False):
        marked, examined, cells = _crossed_recoveries(part)
        at_marking = (marked > 0).sum() <= (examined > 0).sum()
        strata = pd.DataFrame(index=(marked if at_marking else examined).index)
        table = stratification.darroch_table(strata, darroch(marked, examined, cells))
        table.insert(0, "event", ["marking" if at_marking else "recapture"] * len(strata) + [""])
        tables[group] = table
    if len(tables) > 1:
        tables[TOTAL] = _sum_of_groups(pd.concat([table.tail(1) for table in tables.values()]))
    return pd.concat(tables, names=["group"]).reset_index("group").reset_index(drop=True)


def _sum_of_groups(totals: pd.DataFrame) -> pd.DataFrame:
    size = Estimate(note="a group has no estimate")
    if totals["estimate"].notna().all():
        size = skewed_estimate(totals["estimate"].sum(), hypot(*totals["se"]), 0)
    return pd.DataFrame([{"event": "", "stratum": TOTAL, **asdict(size)}]).rename(columns={"value": "estimate"})


def _length_strata(rows: pd.DataFrame) -> pd.DataFrame:
    """Chapman's estimate within the strata of length that the data choose."""
    events = events_of(rows)
    breaks_mm, found = stratification.find_length_breaks(events, TableSettings())
    return _noted(chapman_in_strata(stratification.by_length(events, breaks_mm)), found)


def _time_strata(rows: pd.DataFrame, as_kenai: bool = False) -> pd.DataFrame:
    """Darroch's estimate over the strata of time that the data choose."""
    events = events_of(rows)
    first_days, found = stratification.find_first_days(events, TableSettings(), as_kenai)
    table, lag = stratification.by_time(events, first_days)
    return _noted(table, f"{found} {lag}" if first_days else found)


def _noted(table: pd.DataFrame, note: str) -> pd.DataFrame:
    """Put a note on the table's last row, which is the total."""
    table.loc[table.index[-1], "note"] = f"{note} {table['note'].iloc[-1]}".strip()
    return table


def _impossible_dates(rows: pd.DataFrame) -> Faults:
    day, mark_day, recaptured = local_days(rows["date"]), local_days(rows["mark_date"]), rows["event"] == "recaptured"
    marks = events_of(rows).marked.groupby("day")["count"].sum()
    found = rows["count"].fillna(1).where(recaptured, 0).groupby(mark_day).transform("sum").fillna(0)
    return [
        (day.isna(), "the date is blank. Add it."),
        (recaptured & mark_day.isna(), "a recaptured fish needs its mark_date. Add it."),
        (recaptured & (day < mark_day), "the fish was recaptured before it was marked. Correct a date."),
        (
            recaptured & (found > marks.reindex(mark_day).fillna(0).to_numpy()),
            "more fish of this mark_date were recaptured than were marked on it. Correct a date or a count.",
        ),
        *_impossible_events(rows),
    ]


def _composition(rows: pd.DataFrame) -> pd.DataFrame:
    strata = rows.groupby("stratum", sort=False)[["abundance", "abundance_se"]].first()
    return stratified_composition(crossed(rows, "stratum", "class"), strata["abundance"], strata["abundance_se"])


def _impossible_classes(rows: pd.DataFrame) -> Faults:
    figures = rows.groupby("stratum")[["abundance", "abundance_se"]].transform("nunique")
    wrong = (figures != 1).any(axis=1) & ~rows.duplicated("stratum")
    too_few = rows["abundance"] < rows.groupby("stratum")["count"].transform("sum")
    return [
        (wrong, "this stratum needs one abundance and one abundance_se."),
        (too_few, "the abundance is less than the stratum's sample. Correct one."),
        *muddled(rows, "stratum", "class"),
    ]


def _consistency(rows: pd.DataFrame) -> pd.DataFrame:
    groups = rows.groupby(rows["group"].replace("", ALL), sort=False)
    tests = {name: _consistency_of(*_crossed_recoveries(part)) for name, part in groups}
    return pd.concat(tests, names=["group"]).reset_index("group").reset_index(drop=True)


def _consistency_of(marked: pd.Series, examined: pd.Series, cells: pd.DataFrame) -> pd.DataFrame:
    """One group's three tests of consistency, and a row for their conclusion."""

    def tested(totals: pd.Series, recaptured: pd.DataFrame | pd.Series) -> Independence:
        if totals.isna().any():
            return Independence("", note=f"the sheet does not give the fish {totals.name}")
        return assumptions.consistency_test(totals, recaptured)

    # With one stratum of recapture, the first test would only repeat the third.
    mixing = tested(marked, cells) if len(examined) > 1 else Independence("", note="needs two strata of recapture")
    results = {
        (assumptions.MIXING, "both"): mixing,
        (assumptions.EQUAL_PROPORTIONS, "recapture strata"): tested(examined, cells.sum()),
        (assumptions.COMPLETE_MIXING, "marking strata"): tested(marked, cells.sum(axis=1)),
    }
    table, conclusion = assumptions.consistency_report(results, int(cells.sum().sum()))
    last = pd.DataFrame([{"test": "conclusion", "across": "", "result": "", "note": conclusion}])
    return pd.concat([table, last])


def _corrected(rows: pd.DataFrame) -> Faults:
    """The faults of a sheet for the tests of consistency, which refuse corrected (fractional) counts too."""
    fractions = (rows[["marked", "examined", "recaptured"]] % 1 > 0).any(axis=1)
    cure = "a count is not whole. Give the fish that were seen: corrected counts would overstate the evidence."
    return [(fractions, cure), *_impossible_recoveries(rows, needs_totals=False)]


def _selectivity(rows: pd.DataFrame) -> pd.DataFrame:
    """The tests of selectivity and their conclusion, for each trait that the sheet gives."""
    events, tests = events_of(rows).observed(), []
    for trait in _traits(rows):
        found = selectivity(events.marked, events.examined, events.recaptured, trait)
        tests += [{"trait": trait, "test": name, **asdict(test), "case": ""} for name, test in found.tests.items()]
        tests.append({"trait": trait, "test": "conclusion", "case": found.case, "note": found.conclusion})
    return pd.DataFrame(tests, columns=["trait", "test", "n_first", "n_second", "statistic", "p", "case", "note"])


def _traits(rows: pd.DataFrame) -> list[str]:
    return [trait for trait in ("length", "sex") if (rows[trait].notna() & (rows[trait] != "")).any()]


def _untestable(rows: pd.DataFrame) -> Faults:
    """The faults of a sheet for the tests of selectivity, which need a length or a sex."""
    nothing = pd.Series((rows.index == rows.index.min()) & (not _traits(rows)), rows.index)
    return [(nothing, "no row has a length or a sex. Add either column."), *_impossible_events(rows)]


def _tags_needed(rows: pd.DataFrame) -> pd.DataFrame:
    plans = rows[["run", "examined", "precision", "confidence", "dropout", "radio_tags"]].astype(float)
    plans = plans.fillna({"confidence": 0.95, "dropout": 0, "radio_tags": float("inf")})
    needed = pd.DataFrame([asdict(tags_needed(**plan)) for plan in plans.to_dict("records")], rows.index)
    return rows[["scenario"]].join([plans.drop(columns="radio_tags"), needed.astype({"tags": "Int64"})])


def _timing_bias(rows: pd.DataFrame) -> pd.DataFrame:
    found = []
    for scenario, spells in _spells(rows).groupby("scenario", sort=False):
        weir_run, other_run, weir_peak, other_peak, sd_days = spells[_OF_A_SCENARIO].iloc[0]
        stocks = Stock(int(weir_run), weir_peak, sd_days), Stock(int(other_run), other_peak, sd_days)
        found.append({"scenario": scenario, **timing_bias(*stocks, spells)})
    return pd.DataFrame(found)


def _spells(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of a tagging plan, each a spell of days. One with no `last_day` lasts a day."""
    return one_spelling(rows, "scenario").assign(last_day=rows["last_day"].fillna(rows["first_day"]))


def _sonar_tests(rows: pd.DataFrame) -> pd.DataFrame:
    """A z-test of each estimate against its sonar count, and of their sums where a group has several strata."""
    tests = []
    for group, strata in one_spelling(rows, "group").groupby("group", sort=False):
        for row in strata.itertuples():
            pair = Estimate(row.estimate, row.se), Estimate(row.sonar, row.sonar_se)
            tests.append({"group": group or "all", "stratum": row.stratum or "all", **agreement(*pair)})
        if len(strata) > 1:
            estimate = independent_sum(strata["estimate"], strata["se"])
            sonar = independent_sum(strata["sonar"], strata["sonar_se"])
            tests.append({"group": group or "all", "stratum": TOTAL, **agreement(estimate, sonar)})
    return pd.DataFrame(tests)


def _sonar_regression(rows: pd.DataFrame) -> pd.DataFrame:
    years = one_spelling(rows, "group").groupby("group")[["estimate", "sonar"]].sum()
    return regression(years["estimate"], years["sonar"])


def _impossible_plans(rows: pd.DataFrame) -> Faults:
    return [(rows["examined"] >= rows["run"], "the fish examined are not fewer than the run. Correct one.")]


def _impossible_spells(rows: pd.DataFrame) -> Faults:
    rows = _spells(rows)
    spells = rows.dropna(subset="first_day").sort_values("first_day")
    overlaps = spells["first_day"] <= spells.groupby("scenario")["last_day"].shift()
    first = rows.groupby("scenario")[_OF_A_SCENARIO].transform("first")
    cure = "{} differs from that on the scenario's first row. Give it one, or name another scenario."
    return [
        (rows["tags"].isna() == rows["tag_rate"].isna(), "give either tags or tag_rate."),
        ((rows["last_day"] < rows["first_day"]).fillna(False), "last_day is before first_day. Correct one."),
        (overlaps.reindex(rows.index).fillna(False), "another spell of this scenario has some of these days."),
        *(((rows[name] != first[name]).fillna(False), cure.format(name)) for name in _OF_A_SCENARIO),
    ]


def _impossible_compared_strata(rows: pd.DataFrame) -> Faults:
    rows = one_spelling(rows, "group")
    sums = rows["stratum"].str.casefold().isin([TOTAL, "totals", "all", "sum", ""])
    cure = "this row would be added to the other strata of its group. Remove it if it is their total, or name it."
    return [twice(rows, "group", "stratum"), (sums & rows.duplicated("group", keep=False), cure)]


def _impossible_tests(rows: pd.DataFrame) -> Faults:
    no_error = rows[["se", "sonar_se"]].isna().any(axis=1)
    return [
        *_impossible_compared_strata(rows),
        (no_error, "give se and sonar_se: the roots of the variances, or 0 if exact."),
    ]


def _impossible_years(rows: pd.DataFrame) -> Faults:
    no_year = rows["group"] == ""
    return [(no_year, "give the year.")] if no_year.any() else _impossible_compared_strata(rows)


METHODS = {
    "chapman": Method("mark_recapture", _chapman, _impossible_strata),
    "chapman-weirs": Method("weirs", _weirs, _impossible_weirs),
    "chapman-kuskokwim-2015": Method("weirs", partial(_weirs, as_printed=True), _impossible_weirs),
    "consistency": Method("recoveries", _consistency, _corrected),
    "selectivity": Method("event_samples", _selectivity, _untestable),
    "darroch": Method("recoveries", _darroch, _impossible_recoveries),
    "length-strata": Method("event_samples", _length_strata, lambda rows: _impossible_events(rows, "length")),
    "time-strata": Method("event_samples", _time_strata, _impossible_dates),
    "time-strata-kenai": Method("event_samples", partial(_time_strata, as_kenai=True), _impossible_dates),
    "composition-stratified": Method("stratum_classes", _composition, _impossible_classes),
    "sonar-comparison": Method("sonar_pairs", _sonar_tests, _impossible_tests),
    "sonar-regression": Method("sonar_pairs", _sonar_regression, _impossible_years),
    "tags-needed": Method("precision", _tags_needed, _impossible_plans),
    "timing-bias": Method("tagging_plan", _timing_bias, _impossible_spells),
}
