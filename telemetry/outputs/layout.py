"""A table laid out as a report prints it: headings, subheadings, number formats and footnotes."""

from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from string import ascii_lowercase

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import ALL
from telemetry.analysis.table import Table
from telemetry.fates.season import Season

TEXT, DATE, TIME, P_VALUE = "@", "d mmm yyyy", "d mmm yyyy hh:mm", '[<0.001]"<0.001";0.000'

_HEADINGS = {
    "by": "Groups",
    "group": "",
    "n": "n",
    "se": "SE",
    "sd": "SD",
    "lower": "Lower 95%",
    "upper": "Upper 95%",
    "share": "Percent",
    "q1": "Lower quartile",
    "q3": "Upper quartile",
    "df": "df",
    "p": "P",
    "z": "z",
    "rkm": "rkm",
    "km": "km",
    "km_day": "km/day",
    "length": "Length (mm)",
}
_FLOAT_FORMATS = {"share": "0.0%", "p": P_VALUE, "rkm": "0.0", "km": "0.0", "length": "0"}
_LIKE_THEIR_ESTIMATE = ("se", "lower", "upper")
# Columns of the program's own words, which read better without underscores.
_OWN_WORDS = ("fate", "by")


@dataclass(frozen=True)
class PrintedColumn:
    """One column of a printed table: its heading, its Excel number format and its values."""

    heading: str
    format: str
    values: pd.Series

    @property
    def is_text(self) -> bool:
        return self.format == TEXT

    def texts(self) -> pd.Series:
        """The values as Excel shows them in this format."""
        if self.is_text:
            return self.values
        if self.format in (DATE, TIME):
            spelling = "%d %b %Y" + " %H:%M" * (self.format == TIME)
            return self.values.dt.strftime(spelling).str.lstrip("0").astype("str").fillna("")
        decimals = self.format.rpartition(".")[2].count("0") if "." in self.format else 0
        style = f"{{:z{',' * (',' in self.format)}.{decimals}{'%' if '%' in self.format else 'f'}}}"
        texts = self.values.map(style.format, na_action="ignore").astype("str").fillna("")
        return texts.mask(self.values < 0.001, "<0.001") if self.format == P_VALUE else texts


@dataclass(frozen=True)
class PrintedTable:
    """A table as it is printed, under a `label` such as "Table 3".

    `subheadings` are printed above the rows at these positions. A column headed "Note" holds footnote marks.
    """

    name: str
    label: str
    title: str
    columns: list[PrintedColumn]
    subheadings: dict[int, str]
    footnotes: list[str]
    is_appendix: bool


def lay_out(tables: dict[str, Table]) -> list[PrintedTable]:
    """Lay out the tables that could be made, numbered, with the appendices last."""
    made = {name: table for name, table in tables.items() if not table.missing}
    long = [name for name, table in made.items() if table.appendix or "fish" in table.rows]
    short = [name for name in made if name not in long]
    return [
        _printed_table(name, f"{word} {number}", made[name], names is long)
        for word, names in (("Table", short), ("Appendix", long))
        for number, name in enumerate(names, 1)
    ]


def made_from(season: Season) -> str:
    """A line that says which day, rulebook and version the results come from."""
    provisional = ", provisional" if season.fates["provisional"].any() else ""
    return (
        f"Fates on {season.as_of.day}{provisional}. Rulebook: {season.rulebook.name}. "
        f"river-telemetry {version('river-telemetry')}."
    )


def words(name: str) -> str:
    """A name in the program's own spelling as words: "never_detected" becomes "Never detected"."""
    return name[:1].upper() + name[1:].replace("_", " ")


def _printed_table(name: str, label: str, table: Table, is_appendix: bool) -> PrintedTable:
    rows, styles = table.rows.reset_index(drop=True), dict(table.styles)
    if table.across:
        rows, styles = _pivoted(rows, styles, *table.across)
    subheadings = {}
    if "group" in rows and "by" in rows:
        rows = rows.assign(group=rows["group"].mask(rows["by"] == ALL, "All"))
        starts = (rows["by"] != rows["by"].shift()) & (rows["by"] != ALL)
        subheadings = {int(row): words(by) for row, by in rows["by"][starts].items()}
        rows = rows.drop(columns="by")
    marks, footnotes = _footnotes(rows["note"].fillna("") if "note" in rows else pd.Series(dtype="str"))
    columns = _columns(rows.drop(columns="note", errors="ignore"), styles)
    if not is_appendix:
        columns = _without_repeats(columns, rows.index.isin(subheadings))
    if footnotes:
        columns.append(PrintedColumn("Note", TEXT, marks))
    return PrintedTable(name, label, table.title, columns, subheadings, [*footnotes, *table.notes], is_appendix)


def _pivoted(
    rows: pd.DataFrame, styles: dict[str, tuple[str, str]], across: str, value: str
) -> tuple[pd.DataFrame, dict[str, tuple[str, str]]]:
    """The rows with a column for each value of `across`, and the styles of those columns.

    The columns before `across` label the rows. Counts get a total.
    """
    labels = list(rows.columns[: rows.columns.get_loc(across)])
    order = rows.groupby(labels, sort=False, dropna=False).ngroup()
    codes, headings = pd.factorize(rows[across])
    cells = pd.DataFrame({"row": order, "column": codes, "value": rows[value]})
    wide = cells.pivot(index="row", columns="column", values="value")
    number_format = _columns(rows[[value]], styles)[0].format
    headings = [words(str(heading)) if across in _OWN_WORDS else str(heading) for heading in headings]
    if rows[value].dtype.kind == "i":
        wide[len(headings)] = wide.sum(axis=1)
        headings.append("Total")
    spread = {f"column {number}": (heading, number_format) for number, heading in enumerate(headings)}
    wide = wide.set_axis(list(spread), axis=1).reset_index(drop=True)
    return rows.loc[~order.duplicated(), labels].reset_index(drop=True).join(wide), styles | spread


def _columns(rows: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> list[PrintedColumn]:
    columns, of_estimate = [], "0.00"
    for name, values in rows.items():
        values, number_format = _typed(values)
        if number_format == "0.00":
            usual = of_estimate if name in _LIKE_THEIR_ESTIMATE else _FLOAT_FORMATS.get(name, number_format)
            number_format = of_estimate = styles.get(name, ("", usual))[1] or usual
        elif number_format == "#,##0":
            number_format = styles.get(name, ("", ""))[1] or ("0" if name == "code" else number_format)
        elif name in _OWN_WORDS:
            values = values.map(words)
        heading = styles[name][0] if name in styles else _HEADINGS.get(name, words(name))
        columns.append(PrintedColumn(heading, number_format, values))
    return columns


def _typed(values: pd.Series) -> tuple[pd.Series, str]:
    """The values as floats, times on the wall clock or text, and the plainest format for them."""
    values = values.infer_objects()
    known = values.dropna()
    if values.dtype.kind == "M":
        return values.dt.tz_localize(None), TIME
    if len(known) and isinstance(known.iloc[0], date):
        return pd.to_datetime(values), DATE
    if values.dtype.kind in "iuf":
        numbers = values.astype(float)
        return numbers.where(np.isfinite(numbers)), "0.00" if values.dtype.kind == "f" else "#,##0"
    if values.dtype.kind == "b":
        values = values.map({True: "yes", False: "no"})
    return values.astype("str").fillna(""), TEXT


def _without_repeats(columns: list[PrintedColumn], fresh: np.ndarray) -> list[PrintedColumn]:
    """The columns with repeats of their leading labels blanked. A label is printed again in a `fresh` row."""
    columns, repeated = list(columns), ~fresh
    for number, column in enumerate(columns):
        if not column.is_text:
            break
        repeated = repeated & (column.values == column.values.shift()).to_numpy()
        columns[number] = PrintedColumn(column.heading, TEXT, column.values.mask(repeated, ""))
    return columns


def _footnotes(notes: pd.Series) -> tuple[pd.Series, list[str]]:
    """Each row's footnote mark, and the footnotes."""
    distinct = [note for note in notes.unique() if note]
    marks = {note: ascii_lowercase[n % 26] * (n // 26 + 1) for n, note in enumerate(distinct)}
    footnotes = [f"{mark}  {note[:1].upper()}{note[1:].rstrip('.')}." for note, mark in marks.items()]
    return notes.map(marks).astype("str").fillna(""), footnotes
