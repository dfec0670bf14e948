"""How fast fish travelled."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import DATE_ONLY, TOO_SHORT
from telemetry.analysis.cohort import ALL, UNKNOWN, Cohort
from telemetry.analysis.legs import UPSTREAM, legs
from telemetry.analysis.summaries import QUARTILES, comparison_table, summaries
from telemetry.analysis.table import Table
from telemetry.estimators.samples import compare

_OWN_GROUPINGS = ("tagging_week", "destination")
_NO_LEGS = "No fish has been timed at a station. Add stations and their downloads."
_KM = {"km": ("Distance (km)", "0.0")}
# Distances that differ by more than this share are not one stretch of river.
_SAME_DISTANCE = 0.1


def travel_times(cohort: Cohort) -> Table:
    """Each fish's days and km a day between successive stations, and from its release to each station."""
    title = "Travel time and migration rate of each radio-tagged fish"
    rows = legs(cohort)
    if rows["days"].isna().all():
        return Table(title, missing=_NO_LEGS)
    columns = ["origin", "station", "direction", "successive", "start", "end", "km", "days", "km_day", "note"]
    table = cohort.fish[["fish"]].join(rows[columns], how="right").reset_index(drop=True)
    return Table(title, table, _notes(cohort, rows), _KM | {"km_day": ("Rate (km/day)", "0.0")})


def migration_days(cohort: Cohort) -> Table:
    """Travel time through each section by group: mean and SE, and minimum, quartiles and maximum."""
    return _by_group(cohort, "days", "Travel time (days) of radio-tagged fish through each section of river")


def migration_rates(cohort: Cohort) -> Table:
    """Km a day through each section by group: mean and SE, and minimum, quartiles and maximum."""
    return _by_group(cohort, "km_day", "Migration rate (km/day) of radio-tagged fish through each section of river")


def migration_tests(cohort: Cohort) -> Table:
    """ANOVA and Kruskal-Wallis tests between groups, of travel time and of km a day in each section."""
    title = "Tests of whether travel time and migration rate differ between groups"
    rows = _in_sections(legs(cohort))
    if rows.empty:
        return Table(title, missing=_NO_LEGS)
    sections = rows.groupby("section", observed=True).indices
    measures = {"days": rows["days"].to_numpy(), "km/day": rows["km_day"].to_numpy()}
    tests = []
    for by, groups in cohort.groupings(*_OWN_GROUPINGS).items():
        codes = groups.cat.codes.mask(groups == UNKNOWN, -1).to_numpy()[rows.index]
        for section in rows["section"].cat.categories if by != ALL else ():
            part = sections[section]
            members = [part[codes[part] == code] for code in np.setdiff1d(codes[part], -1)]
            tests += [
                ({"by": by, "section": section, "measure": measure}, test)
                for measure, values in measures.items()
                for test in compare([values[member] for member in members])
            ]
    if not tests:
        return Table(title, missing="The fish form only one group. Name a grouping under [tables] groups.")
    notes = [
        "The statistic is F for ANOVA, and H, corrected for ties, for Kruskal-Wallis. Unknown groups are left out.",
        "Travel times are usually skewed, so prefer Kruskal-Wallis. P is not adjusted for the number of tests.",
    ]
    table = comparison_table(tests, ["by", "section", "measure"])
    return Table(title, table, [*notes, *_notes(cohort, rows)], {"df_within": ("df within groups", "0")}, appendix=True)


def _by_group(cohort: Cohort, measure: str, title: str) -> Table:
    rows = _in_sections(legs(cohort))
    if rows.empty:
        return Table(title, missing=_NO_LEGS)
    table = summaries(cohort, rows, measure, own=_OWN_GROUPINGS, within=["section"], means=["km"])
    table["note"] = table["note"].mask(table["n"] == 0, "no values; the table of each fish says why")
    notes = [QUARTILES, *_notes(cohort, rows), *_left_out(rows, measure), *_uneven(rows)]
    return Table(title, table, notes, _KM)


def _in_sections(rows: pd.DataFrame) -> pd.DataFrame:
    """The legs of every section in which some fish was timed: successive sections first, outward from the release."""
    way = (" (" + rows["direction"] + ")").mask(rows["direction"].isin([UPSTREAM, ""]), "")
    rows = rows.assign(section=rows["origin"] + " to " + rows["station"] + way, off_course=way != "")
    sections = rows.groupby("section").agg(
        successive=("successive", "any"), off_course=("off_course", "any"), km=("out_km", "median"), n=("days", "count")
    )
    order = sections[sections["n"] > 0].sort_values(["successive", "off_course", "km"], ascending=[False, True, True])
    rows = rows[rows["section"].isin(order.index)]
    return rows.astype({"section": pd.CategoricalDtype(order.index, ordered=True)})


def _notes(cohort: Cohort, rows: pd.DataFrame) -> list[str]:
    notes = ["Times run between first passages by live fish, and include any pause or detour. Km are along the river."]
    if rows["note"].isin([DATE_ONLY, TOO_SHORT]).any():
        notes.append("A date with no time counts as noon, so those travel times may be half a day out.")
    if quick := int(rows["note"].eq(TOO_SHORT).sum()):
        notes.append(f"Journeys too short for such a date to give a rate ({quick}) are the quickest, so rates err low.")
    if cohort.season.moment.season_open:
        notes.append("The season is open: slow fish have yet to arrive, so travel looks faster than it will.")
    return notes


def _left_out(rows: pd.DataFrame, measure: str) -> list[str]:
    blank = int(rows[measure].isna().sum())
    return [f"Journeys with no value: {blank} of {len(rows)}. The table of each fish says why."] if blank else []


def _uneven(rows: pd.DataFrame) -> list[str]:
    km = rows.groupby("section", observed=True)["km"].agg(["min", "max"])
    return [
        f"{section} is {low:.1f} to {high:.1f} km, depending on the fish: compare rates, not days."
        for section, low, high in km[km["max"] > km["min"] * (1 + _SAME_DISTANCE)].itertuples()
    ]


TABLES = (migration_days, migration_rates, migration_tests, travel_times)
