"""Tables as the JSON that a map reads: GeoJSON for folium's layers, and columns for the page's own scripts."""

import json
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.outputs.river_plan import RiverPlan

Json = dict[str, Any]

DECIMALS = 5  # of a degree: about a metre


def placed(rows: pd.DataFrame, plan: RiverPlan, *columns: str) -> pd.DataFrame:
    """Some columns of rows that have positions, followed by their stream, rkm, x and y."""
    x, y = plan.points(rows)
    return rows[[*columns, "stream"]].assign(rkm=rows["rkm"].round(3), x=x.round(DECIMALS), y=y.round(DECIMALS))


def with_points(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with a `geometry` in place of x and y.

    A row with no position gets an empty geometry. Leaflet would drop a null one, and the panel must name that fish.
    """
    points = np.where(rows["x"].isna(), shapely.MultiPoint(), shapely.points(rows[["x", "y"]].to_numpy(float)))
    return rows.drop(columns=["x", "y"]).assign(geometry=points)


def feature_collection(rows: pd.DataFrame) -> Json:
    """GeoJSON of rows that have a `geometry`. The other columns become properties, with times on the study's clock."""
    flat = shapely.transform(rows["geometry"].to_numpy(object), lambda xy: xy.round(DECIMALS))
    columns = {str(name): _property_values(column) for name, column in rows.drop(columns="geometry").items()}
    features = [
        {
            "type": "Feature",
            "id": row,
            "geometry": json.loads(geometry),
            "properties": {name: values[row] for name, values in columns.items()},
        }
        for row, geometry in enumerate(shapely.to_geojson(flat))
    ]
    return {"type": "FeatureCollection", "features": features}


def table_json(table: pd.DataFrame) -> Json:
    """A table by column, in the form that the review page's /api/pictures returns and maps/rows.js reads.

    Each text is given once, with a code for each row. Times are minutes since 1970 on the study's clock, yes and no
    are 1 and 0, and a blank number is null.
    """
    return {str(name): _column_json(column) for name, column in table.items()}


def _property_values(column: pd.Series) -> list[Any]:
    if column.dtype.kind == "M":
        return _with_nulls(column.dt.strftime("%Y-%m-%dT%H:%M"))
    return _with_nulls(column if column.dtype.kind in "biuf" else column.astype("str").fillna(""))


def _column_json(column: pd.Series) -> object:
    if column.dtype.kind == "M":
        column = ((column.dt.tz_localize(None) - pd.Timestamp(0)) // pd.Timedelta(minutes=1)).astype("Int64")
    if column.dtype.kind == "b":
        column = column.astype(int)
    if column.dtype.kind in "iuf":
        return _with_nulls(column)
    codes, texts = pd.factorize(column.astype("str").fillna(""))
    return {"texts": texts.tolist(), "codes": codes.tolist()}


def _with_nulls(column: pd.Series) -> list[Any]:
    return list(column.astype(object).where(column.notna(), None).tolist())
