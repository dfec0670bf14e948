"""The estimators for people who have only a table of counts."""

from pathlib import Path

import pandas as pd

from telemetry.analysis.counts import mark_recapture, sonar, survival, timing
from telemetry.analysis.counts.method import Method
from telemetry.errors import StudyError, UsageError, suggestion
from telemetry.study.folder import read_sheet_at
from telemetry.study.schema import load_schema

METHODS: dict[str, Method] = survival.METHODS | timing.METHODS | mark_recapture.METHODS | sonar.METHODS


def estimate(method: str, path: Path) -> pd.DataFrame:
    """Apply one of METHODS to a sheet. Raises StudyError if any row is faulty."""
    if method not in METHODS:
        raise UsageError(f'"{method}" is not one of {", ".join(METHODS)}.{suggestion(method, METHODS)}')
    chosen = METHODS[method]
    sheet = read_sheet_at(path, chosen.sheet, path.name)
    # An estimate from the rows that happened to be readable would look right and be wrong.
    faults = [str(problem) for problem in sheet.problems if problem.severity != "note"]
    for impossible, cure in chosen.impossible(sheet.rows):
        faults += [f"{path.name} line {line}: {cure}" for line in sheet.rows["line"][impossible]]
    if faults or sheet.rows.empty:
        raise StudyError(
            "\n".join([*faults, f"No estimate was made from {path.name}: it needs rows, all of them sound."])
        )
    return chosen.work_out(sheet.rows).round(6)


def method_list() -> pd.DataFrame:
    """Each method, with the columns that its sheet needs."""
    columns = [
        ", ".join(
            column.name if column.required else f"[{column.name}]" for column in load_schema(method.sheet).columns
        )
        for method in METHODS.values()
    ]
    return pd.DataFrame({"method": list(METHODS), "columns [optional]": columns})
