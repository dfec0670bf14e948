"""Strata of length and time, and the run size within them, for a study and for a sheet of counts alike."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import date

import numpy as np
import pandas as pd

from telemetry.analysis.strata import in_periods, length_classes, tagging_strata
from telemetry.estimators.days import DAY
from telemetry.estimators.mark_recapture.assumptions import (
    ALPHA,
    Cut,
    effective_size,
    length_cuts,
    time_cut,
    travel_days,
    weighted_counts,
    with_trait,
)
from telemetry.estimators.mark_recapture.chapman import LEAST_RECAPTURES
from telemetry.estimators.mark_recapture.stratified import TOTAL, Darroch, Events, darroch, fish_in
from telemetry.study.settings import TableSettings

_TOO_FEW = f"No cut leaves {LEAST_RECAPTURES} recaptures on each side."


def unknown(events: Events, trait: str) -> str:
    """A sentence that names the events with no fish of known `trait`; empty if all have some."""
    names = [name for name, fish in vars(events).items() if with_trait(fish, trait).empty]
    return f"No {' or '.join(names)} fish has a known {trait}." if names else ""


def find_length_breaks(events: Events, settings: TableSettings) -> tuple[list[float], str]:
    """Search for strata of length. Returns the breaks in mm, and a note of what the search found.

    A weighted sample counts for no more than its effective size.
    """
    _, examined, recaptured = (with_trait(fish, "length") for fish in events.observed())
    marks = weighted_counts(recaptured, "length")
    unmarked = weighted_counts(examined, "length").sub(marks, fill_value=0).clip(lower=0)
    unmarked *= effective_size(examined) / fish_in(examined)
    cuts = length_cuts(marks, unmarked, settings.replicates, settings.seed)
    made = sorted((cut for cut in cuts if cut.p < ALPHA), key=lambda cut: cut.at)
    said = " ".join(_told(cut, f"{cut.at:g} mm") for cut in made or cuts)
    return [cut.at for cut in made], said or _TOO_FEW


def by_length(events: Events, breaks_mm: list[float]) -> Events:
    if not breaks_mm:
        return events.divided(lambda fish: pd.Series("all lengths", fish.index, dtype="str"))
    return events.divided(lambda fish: length_classes(fish["length"], breaks_mm))


def find_first_days(events: Events, settings: TableSettings, as_kenai: bool = False) -> tuple[list[date], str]:
    """The first day of the later of two strata of marking, and what the search found.

    The best cut is made even if it is not significant: a needless one costs precision, but a missed one biases.
    """
    marked, examined, recaptured = events.observed()
    start = marked["day"].min()
    marks, seen = (
        np.bincount((fish["day"] - start).dt.days.clip(lower=0), fish["count"] * fish["weight"])
        for fish in (marked, examined)
    )
    trips = _days_since(start, recaptured.dropna(subset="mark_day"))
    cut = time_cut(marks, seen, trips, settings.replicates, settings.seed, as_kenai)
    if cut is None:
        return [], _TOO_FEW
    first = start + int(cut.at) * DAY
    return [first.date()], _told(cut, f"{first.day} {first:%b}")


def in_time_strata(events: Events, settings: TableSettings) -> tuple[Events, int]:
    """Divide the events into strata of time. Returns them, and the days by which recapture lags marking.

    Every fish gains a `stratum`, and a recapture gains its `mark_stratum` too.
    """
    marks, examined, recaptures = events
    start = marks["day"].min()
    periods = tagging_strata(marks["day"], settings)
    periods = periods[periods["last"] >= start]
    dated = recaptures.dropna(subset="mark_day")
    lag = travel_days(*_days_since(start, dated)) if len(dated) else 0

    def stratum(days: pd.Series) -> pd.Series:
        return in_periods(days.clip(periods["first"].min(), periods["last"].max()), periods)

    examined, recaptures = (fish.assign(stratum=stratum(fish["day"] - lag * DAY)) for fish in (examined, recaptures))
    recaptures = recaptures.assign(mark_stratum=stratum(recaptures["mark_day"]))
    return Events(marks.assign(stratum=stratum(marks["day"])), examined, recaptures), lag


def summed(fish: pd.DataFrame, *keys: str) -> pd.Series:
    """The weighted number of fish for each value of the keys."""
    return (fish["count"] * fish["weight"]).groupby([fish[key] for key in keys], observed=False).sum()


def by_time(events: Events, first_days: Sequence[date], correction_cv: float = 0) -> tuple[pd.DataFrame, str]:
    """Darroch's estimate, with a row for each stratum of marking and TOTAL; and how recaptures were divided."""
    settings = TableSettings(strata=[events.marked["day"].min().date(), *first_days])
    (marks, examined, recaptures), lag = in_time_strata(events, settings)
    marked, seen, found = (summed(fish, "stratum") for fish in (marks, examined, recaptures))
    squared = recaptures.assign(weight=recaptures["weight"] ** 2)
    cells, squares = (summed(fish, "mark_stratum", "stratum").unstack() for fish in (recaptures, squared))
    # A recapture whose day of marking is unknown is shared out as the others of its stratum are.
    scale = (found / cells.sum().where(cells.sum() > 0)).fillna(1)
    cells, squares = cells * scale, squares * scale**2
    result = darroch(marked, seen, cells, (squares - cells).clip(lower=0), correction_cv)
    counts = pd.DataFrame({"marked": marked, "examined": seen, "recaptured": cells.sum(axis=1)})
    if (seen > 0).sum() < (marked > 0).sum():
        # Its strata are then those of recapture, which the rows are not.
        result = Darroch(result.total)
    days = f"{lag} day{'s' * (lag != 1)}"
    return darroch_table(counts, result), f"Strata of recapture start {days} later, the mean travel time."


def darroch_table(counts: pd.DataFrame, result: Darroch) -> pd.DataFrame:
    """`counts`, indexed by stratum, with each one's estimate and a TOTAL."""
    counts = pd.concat([counts.set_axis(counts.index.astype("str")), counts.sum().to_frame(TOTAL).T])
    estimates = pd.DataFrame({name: asdict(size) for name, size in {**result.strata, TOTAL: result.total}.items()}).T
    table = counts.join(estimates.infer_objects()).fillna({"note": ""}).rename(columns={"value": "estimate"})
    return table.rename_axis("stratum").reset_index()


def _days_since(start: pd.Timestamp, recaptured: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """The days from `start` to each recaptured fish's marking, and to its recapture."""
    marked_on, seen_on = ((recaptured[day] - start).dt.days.repeat(recaptured["count"]) for day in ("mark_day", "day"))
    return marked_on, seen_on


def _told(cut: Cut, place: str) -> str:
    """A sentence on a cut and its test."""
    test = f"chi-square {cut.statistic:.1f}, p = {cut.p:.2g} allowing for the search"
    return f"Cut at {place} ({test})." if cut.p < ALPHA else f"The best cut, at {place}, is not significant ({test})."
