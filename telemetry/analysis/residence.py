"""How long fish stayed in each reach."""

import numpy as np
import pandas as pd

from telemetry.analysis import home_range, movement
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.stays import stays
from telemetry.analysis.summaries import QUARTILES, summaries
from telemetry.analysis.table import Table
from telemetry.study.times import DAY_S

_BASES = ("stations", "release to station", "minimum")
_NO_STAYS = "No fish has been heard alive in a reach. Add station downloads or surveys."
_NOTES = (
    'Basis "stations": stations on the boundaries timed each entry and exit. "Release to station": the fish was '
    'released in the reach. "Minimum": only the time between observations in the reach, which is 0 for a single fix.',
    "Time after death is left out, as are station records that may be noise. A date with no time counts as noon.",
)


def residence_times(cohort: Cohort) -> Table:
    """Each fish's days alive in each reach: timed by stations where they bound it, and otherwise a minimum."""
    title = "Residence time (days) of each radio-tagged fish in each reach"
    rows = _residences(cohort)
    if rows.empty:
        return Table(title, missing=_NO_STAYS)
    rows = rows.assign(**{name: cohort.season.times(rows[name]).array for name in ("first", "last")})
    table = cohort.fish[["fish"]].join(rows.astype({"reach": "str", "basis": "str"}), how="right")
    notes = [*_NOTES, "Days at most runs from the last observation before each stay to the first after it, or death."]
    return Table(title, table.reset_index(drop=True), notes)


def residence_by_group(cohort: Cohort) -> Table:
    """Days in each reach by group, with stays that stations timed kept apart from minimums."""
    title = "Residence time (days) of radio-tagged fish in each reach"
    rows = _residences(cohort)
    if rows.empty:
        return Table(title, missing=_NO_STAYS)
    notes = [*_NOTES, QUARTILES]
    if cohort.season.moment.season_open:
        notes.append("The season is open: long stays are not over, so residence looks shorter than it will.")
    table = summaries(cohort, rows, "days", own=("tagging_week", "destination"), within=["reach", "basis"])
    return Table(title, table, notes)


def _residences(cohort: Cohort) -> pd.DataFrame:
    """A fish's stays in one reach are added up. Indexed by `who`."""
    rows = stays(cohort)
    rows = rows.assign(
        days=(rows["last"] - rows["first"]) / DAY_S,
        days_at_most=(rows["latest"] - rows["earliest"]) / DAY_S,
        timed=(rows["timed_in"] | rows["released"]) & rows["timed_out"],
        open_start=rows["earliest"].isna(),
        open_end=rows["latest"].isna(),
    )
    each = rows.groupby(["who", "reach"], sort=False)
    total, some = each[["days", "days_at_most"]].sum(), each[["released", "open_start", "open_end"]].any()
    timed = each["timed"].all()
    basis = np.select([timed & ~some["released"], timed], _BASES[:2], _BASES[2])
    table = pd.DataFrame(
        {
            "first": each["first"].min(),
            "last": each["last"].max(),
            "stays": each.size(),
            "basis": pd.Series(basis, timed.index, pd.CategoricalDtype(_BASES, ordered=True)),
            "days": total["days"],
            "days_at_most": total["days_at_most"].mask(some["open_start"] | some["open_end"]),
            "note": np.select(
                [some["open_end"], some["open_start"]], ["not known to have left or died", "its arrival is unknown"], ""
            ),
        }
    )
    reaches = pd.CategoricalDtype(cohort.season.work.reaches.table.index, ordered=True)
    return table.reset_index("reach").astype({"reach": reaches})


TABLES = (residence_by_group, residence_times, *movement.TABLES, *home_range.TABLES)
