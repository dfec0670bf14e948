"""Dividing fish by when they were tagged, and by length."""

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from telemetry.estimators.days import DAY
from telemetry.study.settings import WEEKDAYS, TableSettings

_MOST_LENGTH_CLASSES = 6
_CLASS_WIDTHS_MM = (10, 20, 50, 100, 200, 500, 1000)


def week_starts(days: pd.Series, settings: TableSettings) -> pd.Series:
    return days - (days.dt.day_of_week - WEEKDAYS.index(settings.week_starts)) % 7 * DAY


def weeks(days: pd.Series, settings: TableSettings) -> pd.Series:
    """The calendar week of each day, named and in order."""
    starts = week_starts(days, settings)
    first = pd.Series(starts.dropna().unique()).sort_values()
    return in_periods(days, _periods(first, first + 6 * DAY))


def tagging_strata(days: pd.Series, settings: TableSettings) -> pd.DataFrame:
    """Periods that follow one another and hold every release day: `first` and `last`, indexed by name."""
    days = days.dropna()
    if days.empty:
        return _periods(days, days)
    starts = _given(settings.strata, days) if settings.strata else _merged_weeks(days, settings)
    last = max(days.max(), pd.Timestamp(settings.strata_end or days.max()))
    first = pd.Series([start for start in starts if start <= last], dtype=days.dtype)
    return _periods(first, (first.shift(-1) - DAY).fillna(last))


def in_periods(days: pd.Series, periods: pd.DataFrame) -> pd.Series:
    """The name of the period that holds each day, or a blank."""
    spans = pd.IntervalIndex.from_arrays(periods["first"], periods["last"], closed="both")
    # The units must match, and in pandas 3.0 `last` may have a finer one than `first`.
    codes = spans.get_indexer(days.astype(spans.dtype.subtype))
    return pd.Series(pd.Categorical.from_codes(codes, periods.index, ordered=True), days.index)


def length_classes(lengths_mm: pd.Series, breaks_mm: list[float]) -> pd.Series:
    """Each length's class. One on a break is in the class above. With no breaks, the classes are of a round width."""
    if not breaks_mm and lengths_mm.notna().any():
        # One mistyped length should not set the width.
        low, high = lengths_mm.quantile([0.02, 0.98])
        fits = (width for width in _CLASS_WIDTHS_MM if high // width - low // width < _MOST_LENGTH_CLASSES)
        width = next(fits, high)
        breaks_mm = list(np.arange(low // width + 1, max(high // width, low // width + 1) + 1) * width)
    edges = sorted(set(breaks_mm)) or [0.0]
    inner = [f"{low:g} to under {high:g} mm" for low, high in pairwise(edges)]
    names = [f"under {edges[0]:g} mm", *inner, f"{edges[-1]:g} mm and over"]
    return pd.cut(lengths_mm, [-np.inf, *edges, np.inf], right=False, labels=names)


def _given(starts: list[date], days: pd.Series) -> list[pd.Timestamp]:
    """The first day of each stratum, from the settings. Fish tagged before the first make a stratum of their own."""
    given = sorted({pd.Timestamp(start) for start in starts})
    return [days.min(), *given] if days.min() < given[0] else given


def _merged_weeks(days: pd.Series, settings: TableSettings) -> list[pd.Timestamp]:
    """The first day of each stratum, where weeks are joined until they hold `stratum_fish` fish.

    They are joined from the start of tagging, so that next week's fish leave the early strata alone.
    """
    counts = week_starts(days, settings).value_counts().sort_index()
    starts, held = [days.min()], 0
    for week, count in counts.items():
        if held >= settings.stratum_fish:
            starts.append(week)
            held = 0
        held += count
    return starts if held >= settings.stratum_fish else starts[:-1] or starts


def _periods(first: pd.Series, last: pd.Series) -> pd.DataFrame:
    with_year = pd.concat([first, last]).dt.year.nunique() > 1
    names = [_period_name(start, end, with_year) for start, end in zip(first, last, strict=True)]
    return pd.DataFrame({"first": first.to_numpy(), "last": last.to_numpy()}, pd.Index(names, dtype="str"))


def _period_name(first: pd.Timestamp, last: pd.Timestamp, with_year: bool) -> str:
    """A period's name, such as "1 Jul to 7 Jul". It always has a word, since Excel takes "Jul 1-7" for a date."""
    start, end = (f"{day.day} {day:%b}" + (f" {day.year}" if with_year else "") for day in (first, last))
    return f"{start} only" if first == last else f"{start} to {end}"
