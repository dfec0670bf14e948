"""The review queue as a workbook, and the decisions typed into it."""

import hashlib
import io
from pathlib import Path
from typing import Any

import pandas as pd

from telemetry.errors import FormatError, UsageError
from telemetry.fates.season import Season
from telemetry.meeting.deciding import entry
from telemetry.parsing.grid import NoTableError
from telemetry.parsing.workbook import is_workbook, workbook_grids
from telemetry.problems import Problem
from telemetry.study.folder import read_file

_SHOWN = {"rank": 6, "fish": 12, "fate": 19, "reach": 19, "reason": 45, "why_review": 60}
_TO_FILL = {"confirm": 9, "new_fate": 19, "new_reach": 19, "why": 35, "by": 12}
_SHEET = "Review"


def review_workbook(season: Season, queue: pd.DataFrame) -> bytes:
    import xlsxwriter

    book = xlsxwriter.Workbook(
        saved := io.BytesIO(), {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    )
    sheet, lists = book.add_worksheet(_SHEET), book.add_worksheet("Choices")
    wrapped = {"text_wrap": True, "valign": "top"}
    to_fill = book.add_format(
        {**wrapped, "bg_color": "#FFF8DC", "num_format": "@", "border": 1, "border_color": "#D0D0D0"}
    )
    widths = {**_SHOWN, **_TO_FILL, "mark": 0}
    sheet.write_row(0, 0, list(widths), book.add_format({"bold": True, "bottom": 1}))
    marks = [_mark(season, season.who(fish)) for fish in queue["fish"]]
    table = queue.assign(**dict.fromkeys(_TO_FILL, ""), mark=marks)
    for column, (name, width) in enumerate(widths.items()):
        sheet.set_column(column, column, width or None, options={"hidden": not width})
        sheet.write_column(1, column, table[name].tolist(), to_fill if name in _TO_FILL else book.add_format(wrapped))
    choices = {
        "confirm": ["yes"],
        "new_fate": list(season.rulebook.fates),
        "new_reach": list(season.work.reaches.table.index),
    }
    for number, (name, options) in enumerate(choices.items()):
        lists.write_column(0, number, options)
        column, letter = list(widths).index(name), "ABC"[number]
        source = f"=Choices!${letter}$1:${letter}${len(options)}"
        sheet.data_validation(1, column, max(len(queue), 1), column, {"validate": "list", "source": source})
    lists.hide()
    sheet.freeze_panes(1, 2)
    sheet.autofilter(0, 0, len(queue), len(widths) - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    book.close()
    return saved.getvalue()


def read_decisions(season: Season, path: Path, by: str) -> tuple[list[dict[str, Any]], list[Problem]]:
    """The entries to log, and the rows that were refused."""
    rows, entries, problems = _rows(path), [], []
    filled = rows[(rows[["confirm", "new_fate", "new_reach", "why"]] != "").any(axis=1)]
    for row in filled.itertuples():
        try:
            if (filled["fish"] == row.fish).sum() > 1:
                raise UsageError("This fish is decided on more than one row. Keep one.")
            made, said = _entry(season, row, by), ["fish", "fate", "reach", "why"]
            if row.mark == _mark(season, season.who(row.fish)):
                entries.append(made)
            # Logging a row changes its fish's mark, so a row that was read before comes this way too.
            elif not (season.decisions[said] == [made[key] for key in said]).all(axis=1).any():
                raise UsageError("This fish has changed since the workbook was written. Look at it again in a new one.")
        except UsageError as refusal:
            message = f"fish {row.fish} was not decided. {refusal}"
            problems.append(Problem("error", "refused_decision", message, path.name, row.Index + 2, row.fish))
    return entries, problems


def _entry(season: Season, row: Any, by: str) -> dict[str, Any]:
    if row.confirm.casefold() not in ("", "no", "yes", "y", "x", "true"):
        raise UsageError(f'"{row.confirm}" under confirm should be yes or blank.')
    confirm, fate, reach = row.confirm.casefold() not in ("", "no"), row.new_fate, row.new_reach
    shown = season.fates.loc[season.who(row.fish)]
    if confirm and not (fate or reach) and shown["decided_by"] == "reviewer":
        # What is confirmed is what the row shows, which here is a reviewer's verdict and not the rules'.
        confirm, fate, reach = False, shown["fate"], shown["reach"]
    return entry(season, row.fish, row.why, row.by or by, fate=fate, reach=reach, confirm=confirm)


def _rows(path: Path) -> pd.DataFrame:
    """The rows that hold anything, each indexed by its line less two."""
    columns = ["fish", *_TO_FILL, "mark"]
    try:
        data = read_file(path)
        grids = workbook_grids(data) if is_workbook(data) else []
        lines: list[list[str]] = next((grid.load().to_pylist() for grid in grids if grid.worksheet == _SHEET), [])
    except NoTableError:
        lines = []
    except FormatError as fault:
        raise FormatError(f"{path.name}: {fault}") from None
    header, rows = lines[0] if lines else [], lines[1:]
    if not set(columns) <= set(header):
        raise FormatError(
            f"{path.name} is not a review workbook with its first row intact. Write one with `telemetry queue`."
        )
    places = [header.index(name) for name in columns]
    filled = {index: [row[place].strip() for place in places] for index, row in enumerate(rows) if any(row)}
    return pd.DataFrame(list(filled.values()), list(filled), columns, dtype="str")


def _mark(season: Season, who: int) -> str:
    """Changes with a fish's fate, reach, observations or decisions."""
    state = [
        *season.fates.loc[who, ["fish", "fate", "reach"]],
        season.evidence[who],
        *season.decisions["id"][season.decisions["who"] == who],
    ]
    return "m" + hashlib.sha256("\n".join(map(str, state)).encode()).hexdigest()[:16]
