"""A table of results, with what a report prints around it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

WHOLE_FISH = "#,##0"


@dataclass(frozen=True)
class Table:
    """One table of results, with its caption, footnotes and formats.

    `rows` is tidy and unrounded, with shares from 0 to 1. A blank statistic has its reason under `note`.

    A grouped table starts with the columns `by` and `group`. `styles` gives a column's heading and its
    number format ("0.0", "#,##0", "0.0%") where the usual ones will not do. `notes` are footnotes.
    `missing` says why the study's data allow no such table, and what would.

    In print, `across` names a column to spread across the page and the one that fills its cells. An `appendix`
    is too long for the body of a report, as is any table with a row for each fish.
    """

    title: str
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: Sequence[str] = ()
    styles: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    missing: str = ""
    across: tuple[str, str] | None = None
    appendix: bool = False
