"""Tables and lines as compact JSON, which maps/packing.js unpacks."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.outputs.plan import Plan

_DECIMALS = 5  # of a degree: about a metre


def packed(table: pd.DataFrame) -> dict[str, Any]:
    """By column, with each text given once. Times become minutes on the study's clock, and blanks null."""
    return {str(name): _column(column) for name, column in table.items()}


def packed_places(rows: pd.DataFrame, plan: Plan, *columns: str) -> dict[str, Any]:
    """Some columns of rows that have positions, with their stream, rkm, x and y."""
    x, y = plan.points(rows)
    places = {"rkm": rows["rkm"].round(3), "x": x.round(_DECIMALS), "y": y.round(_DECIMALS)}
    return packed(rows[[*columns, "stream"]].assign(**places))


def packed_lines(lines: pd.Series, *, with_rkm: bool = False) -> list[list[int]]:
    """Each line as whole steps from one vertex to the next: x, y and perhaps rkm, in hundred-thousandths."""
    vertices, line = shapely.get_coordinates(lines.to_numpy(), include_z=with_rkm, return_index=True)
    whole = np.round(vertices * 10**_DECIMALS).astype(np.int64)
    starts = np.flatnonzero(np.diff(line, prepend=-1))
    steps = np.diff(whole, axis=0, prepend=0)
    steps[starts] = whole[starts]
    return [part.ravel().tolist() for part in np.split(steps, starts[1:])]


def _column(column: pd.Series) -> object:
    if column.dtype.kind == "M":
        column = ((column.dt.tz_localize(None) - pd.Timestamp(0)) // pd.Timedelta(minutes=1)).astype("Int64")
    if column.dtype.kind == "b":
        column = column.astype(int)
    if column.dtype.kind in "iuf":
        return column.astype(object).where(column.notna(), None).tolist()
    codes, texts = pd.factorize(column.astype("str").fillna(""))
    return {"texts": texts.tolist(), "codes": codes.tolist()}
