"""Tables and lines as compact JSON, which maps/packing.js unpacks.

What every map shares: a folium page with Leaflet inside it, a side panel, the river and the stations.
"""

import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from telemetry.fates.season import Season
from telemetry.outputs.colours import RAMP
from telemetry.outputs.river_plan import RiverPlan, river_plan

_DECIMALS = 5  # of a degree: about a metre


def packed(table: pd.DataFrame) -> dict[str, Any]:
    """By column, with each text given once. Times become minutes on the study's clock, and blanks null."""
    return {str(name): _column(column) for name, column in table.items()}


def packed_places(rows: pd.DataFrame, plan: RiverPlan, *columns: str) -> dict[str, Any]:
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


_SHARED_SCRIPTS = ("packing", "elements", "labels", "river", "dots")

_SHORE_DEGREES = 1e-4  # how far a lake's shore may be moved, to keep the page light


def map_page(
    season: Season, title: str, scripts: Sequence[str], data: dict[str, Any], notes: Sequence[str] = ()
) -> str:
    """The last of `scripts`, which are in maps/, defines `draw(view, data)`. With no title, the panel is a strip."""
    import folium
    import jinja2

    frame = folium.Map(tiles=None, zoom_snap=0.25, max_zoom=18, prefer_canvas=True, font_size="13px")
    frame.default_js, frame.default_css = [], []
    root = frame.get_root()
    assert isinstance(root, folium.Figure)
    root.render()
    # Folium reads all that it is given as a template, so users' text goes round it and not through it.
    parts = {
        name: getattr(root, name).render().replace(frame.get_name(), "map") for name in ("header", "html", "script")
    }
    # Folium's icon font would come from the network.
    parts["header"] = re.sub(r"<style>[^<]*glyphicon[^<]*</style>", "", parts["header"])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False, "ensure_ascii": False}
    return environment.from_string(_own("page.html")).render(
        folium=parts,
        styles=_leaflet("leaflet.css") + _own("map.css"),
        scripts=[_leaflet("leaflet.js"), *(_own(f"{name}.js") for name in (*_SHARED_SCRIPTS, *scripts))],
        title=title,
        study=season.settings.name,
        day=season.as_of.day,
        provisional=season.fates["provisional"].any(),
        notes=notes,
        ramp=RAMP,
        river=_river(season),
        data=data,
    )


def _river(season: Season) -> dict[str, Any]:
    plan, sites, channels = river_plan(season.fieldwork), season.sites, season.river.channels
    sites = sites[sites["start"] <= season.as_of.until]
    sites = sites.assign(start=season.times(sites["start"]), end=season.times(sites["end"]))
    named = plan.lines["stream"].isin(channels["stream"][channels["named"]])
    return {
        "schematic": plan.schematic,
        "stretches": packed(plan.lines[["reach"]].assign(stream=plan.lines["stream"].where(named))),
        "lines": packed_lines(plan.lines["geometry"]),
        "lakes": _lakes(plan.lakes),
        "gaps": plan.gaps.round(5).to_dict("records"),
        "sites": packed_places(sites, plan, "station", "name", "start", "end"),
    }


def _lakes(lakes: pd.DataFrame) -> list[dict[str, Any]]:
    shapes = shapely.simplify(lakes["geometry"].to_numpy(dtype=object), _SHORE_DEGREES)
    return [
        {"name": name, "rings": packed_lines(pd.Series(shapely.get_rings(shape)))}
        for name, shape in zip(lakes["lake"], shapes, strict=True)
    ]


def _own(name: str) -> str:
    return (resources.files("telemetry.maps") / name).read_text(encoding="utf-8")


def _leaflet(name: str) -> str:
    """Without its references to other files: the maps use none of its images."""
    from xstatic.pkg import leaflet

    text = (Path(leaflet.BASE_DIR) / name).read_text(encoding="utf-8")
    return re.sub(r"background-image: url\(images/[^)]*\);|//# sourceMappingURL=\S+", "", text)
