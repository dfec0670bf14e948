"""The folium layers of the maps: the river, its lakes and gaps, stations, reaches, density and fish."""

import re
from collections.abc import Callable
from html import escape
from typing import Any

import folium
import numpy as np
import pandas as pd
import shapely
from folium.map import Layer
from jinja2 import Template

from telemetry.analysis.density import FishDensity
from telemetry.fates.season import Season
from telemetry.outputs.colours import DENSITY_RAMP, density_breaks
from telemetry.outputs.maps.json_forms import DECIMALS, Json, feature_collection, placed, with_points
from telemetry.outputs.maps.templates import fixed, macros
from telemetry.outputs.river_plan import RiverPlan, river_plan

# Panes and their z-indexes, which keep the order of layers that are turned off and on. Other lines are at 400.
PANES = {"searched": 370, "density": 380, "water": 390}

_WATER, _LAKE, _GAP, _SEARCHED = "#7fa8c9", "#d3e4f1", "#c2185b", "#cfe3d4"
_DENSITY_WIDTHS_PX = (11, 15, 19, 24, 30)
_SYMBOL_PX, _DISC_PX = 14, 24
_SHORE_DEGREES = 1e-4  # how far a lake's shore may be moved, to keep the page light
_ONLINE_TILES = "https://tile.opentopomap.org/{z}/{x}/{y}.png"
_ONLINE_CREDIT = "© OpenStreetMap contributors, SRTM. Style © OpenTopoMap (CC-BY-SA)"


class TableLayer(folium.GeoJson):
    """A GeoJson layer of rows that have a `geometry`, in which users' text stays text.

    Folium reads a layer's script as a template for a second time, and would run a name such as `{{ 7 * 7 }}`. Jinja's
    opening marks can only be in the script's strings, so there the brace is written as an escape.
    """

    _template = Template("{% macro script(this, kwargs) %}{{ this.script_without_marks(kwargs) }}{% endmacro %}")

    def __init__(self, name: str, rows: pd.DataFrame, **options: Any) -> None:
        super().__init__(feature_collection(rows), name=name, **options)

    def script_without_marks(self, kwargs: Json) -> str:
        macros: Any = folium.GeoJson._template.module
        return re.sub(r"\{(?=[{%#])", r"\\u007b", macros.script(self, kwargs))


def base_layers(plan: RiverPlan, channels: pd.DataFrame) -> dict[str, Layer | None]:
    """The layers under every map, from the bottom up. One is None if the river has nothing for it."""
    named = plan.lines["stream"].isin(channels["stream"][channels["named"]])
    lines = plan.lines.assign(stream=plan.lines["stream"].where(named))
    return {
        "tiles": None if plan.schematic else _online_tiles(),
        "lakes": _lake_layer(plan.lakes) if len(plan.lakes) else None,
        "river": TableLayer("River", lines, color=_WATER, weight=2, interactive=False, pane="water"),
        "gaps": _gap_layer(plan.gaps) if len(plan.gaps) else None,
    }


def station_layer(season: Season) -> Layer | None:
    """A triangle at each site where a station has stood."""
    sites, popups = _sites(season), macros("popups.html")
    symbols = [popups.symbol("station", label) for label in sites["label"]]
    return _site_layer(sites, symbols, [popups.site(site) for site in sites.itertuples()], _SYMBOL_PX, -10_000)


def performance_layer(season: Season, stations: pd.DataFrame) -> Layer | None:
    """A disc at each site, whose popup gives the station's uptime, efficiency and outages.

    `stations` is the station_efficiency table, with the CSS background of each disc in `halves`. A site whose station
    is not in the table has a triangle.
    """
    sites, popups = _sites(season), macros("popups.html")
    figures = {station.station: station for station in stations.itertuples()}
    outages = {station: list(own.itertuples()) for station, own in season.outages.groupby("station")}
    symbols, abouts = [], []
    for site, was_moved in zip(sites.itertuples(), sites["station"].duplicated(keep=False), strict=True):
        if station := figures.get(site.station):
            symbols.append(popups.symbol("disc", site.label, station.halves))
            abouts.append(popups.site(site) + popups.performance(station, outages.get(site.station, []), was_moved))
        else:
            symbols.append(popups.symbol("station", site.label))
            abouts.append(popups.site(site))
    return _site_layer(sites, symbols, abouts, _DISC_PX, 0)


def share_layer(plan: RiverPlan, reaches: pd.DataFrame, spawners: int) -> Layer:
    """The reaches of the spawner_distribution table, each in its `colour`. Later rows lie on top."""
    rows = reaches.join(_reach_lines(plan), on="reach").dropna(subset="geometry")
    rows["popup"] = [macros("popups.html").reach(reach, spawners) for reach in rows.itertuples()]
    return TableLayer(
        "Reaches",
        rows[["reach", "n", "share", "colour", "popup", "geometry"]],
        style_function=_by_properties(lambda reach: {"color": reach["colour"], "weight": 7 if reach["n"] else 4}),
        popup=_popup(),
    )


def searched_layer(plan: RiverPlan, reaches: set[str]) -> Layer:
    """The reaches that any survey searched. The page shows those of one survey at a time."""
    lines = _reach_lines(plan).reset_index()
    rows = lines[lines["reach"].isin(reaches)]
    return TableLayer("Reaches searched", rows, color=_SEARCHED, weight=12, interactive=False, pane="searched")


def density_layer(plan: RiverPlan, density: FishDensity | None) -> tuple[Layer | None, Json | None]:
    """The water that ever reaches the lowest class of density, and the key with which maps/density.js styles it.

    A line has `classes`: a digit for each set of fish, which is its class or 0. So each line is in the page once,
    however many surveys there are.
    """
    if density is None:
        return None, None
    breaks = density_breaks(density.fish_km.max())
    classes = np.digitize(density.fish_km, breaks)
    shown = classes.any(axis=1)
    patterns, pattern_of_cell = np.unique(classes[shown], axis=0, return_inverse=True)
    lines = _gathered(plan.cut(density.cells[shown]), pattern_of_cell.ravel())
    digits = ["".join(map(str, pattern)) for pattern in patterns]
    rows = pd.DataFrame({"classes": digits, "geometry": shapely.line_merge(lines.to_numpy(object))})
    styles = [{"color": colour, "weight": px} for colour, px in zip(DENSITY_RAMP, _DENSITY_WIDTHS_PX, strict=True)]
    key = {"breaks": [f"{value:g}" for value in breaks], "styles": styles, "sets": density.fish.index.tolist()}
    return TableLayer("Density", rows, interactive=False, pane="density"), key


def fish_layer(rows: pd.DataFrame | None = None) -> Layer:
    """Fish or observations, which have x and y, for maps/dots.js to draw. With no rows, the page fills the layer."""
    if rows is None:
        return folium.FeatureGroup("Fish")
    return TableLayer("Fish", with_points(rows), marker=folium.CircleMarker())


def _online_tiles() -> Layer:
    name = "Topographic map (needs internet)"
    return folium.TileLayer(
        _ONLINE_TILES, attr=_ONLINE_CREDIT, name=name, overlay=True, show=False, max_native_zoom=17, opacity=0.6
    )


def _lake_layer(lakes: pd.DataFrame) -> Layer:
    rows = lakes[["lake"]].assign(geometry=shapely.simplify(lakes["geometry"].to_numpy(object), _SHORE_DEGREES))
    look = {"color": _WATER, "weight": 1, "fill_color": _LAKE, "fill_opacity": 0.7}
    return TableLayer("Lakes", rows, interactive=False, pane="water", **look)


def _gap_layer(gaps: pd.DataFrame) -> Layer:
    """A dashed line and a ring where the river's lines do not meet, and so no fish is taken to have passed."""
    gaps, popups = gaps.round(DECIMALS), macros("popups.html")
    streams = (" in " + gaps["stream"].astype("str")).mask(gaps["stream"] == "").fillna("")
    titles = [f"Gap of {fixed(width, 0)} m{stream}" for width, stream in zip(gaps["width_m"], streams, strict=True)]
    ends = gaps[["longitude", "latitude", "to_longitude", "to_latitude"]].to_numpy(float).reshape(-1, 2, 2)
    rings = gaps[["stream", "width_m"]].assign(
        symbol=[popups.symbol("gap", title) for title in titles],
        tooltip=[escape(title) for title in titles],
        popup=[popups.gap(gap, title) for gap, title in zip(gaps.itertuples(), titles, strict=True)],
        geometry=shapely.points(ends.mean(axis=1)),
    )
    rows = pd.concat([rings.assign(symbol="", geometry=shapely.linestrings(ends)), rings])
    return _symbol_layer("Gaps", rows, _SYMBOL_PX, -20_000, color=_GAP, weight=2, dash_array="3 4", interactive=False)


def _sites(season: Season) -> pd.DataFrame:
    """The sites that have a position and had been set up by the season's day, each with a `label`."""
    sites = season.sites[season.sites["start"] <= season.as_of.until]
    # A bare number on the map would be taken for a count of fish.
    label = sites["station"].astype("str").str.replace(r"^([0-9]+)$", r"Station \1", regex=True)
    sites = sites.assign(label=label, start=season.times(sites["start"]), end=season.times(sites["end"]))
    return placed(sites, river_plan(season.fieldwork), "station", "label", "name", "start", "end").dropna(subset="x")


def _site_layer(
    sites: pd.DataFrame, symbols: list[str], popups: list[str], size_px: int, z_offset: int
) -> Layer | None:
    if sites.empty:
        return None
    rows = with_points(sites).assign(symbol=symbols, tooltip=[escape(label) for label in sites["label"]], popup=popups)
    return _symbol_layer("Stations", rows, size_px, z_offset)


def _symbol_layer(name: str, rows: pd.DataFrame, size_px: int, z_offset: int, **line_options: Any) -> Layer:
    """Markers for rows whose `symbol`, `tooltip` and `popup` are HTML. A negative `z_offset` puts them under fish."""
    icon = folium.DivIcon(icon_size=(size_px, size_px), class_name="symbol")
    return TableLayer(
        name,
        rows,
        marker=folium.Marker(icon=icon, z_index_offset=z_offset, rise_on_hover=True),
        style_function=_by_properties(lambda row: {"html": row["symbol"]}),
        tooltip=folium.GeoJsonTooltip(["tooltip"], labels=False, sticky=False),
        popup=_popup(),
        **line_options,
    )


def _popup() -> folium.GeoJsonPopup:
    """It shows the HTML of each feature's `popup`."""
    return folium.GeoJsonPopup(
        ["popup"], labels=False, localize=False, style="", class_name="about", min_width=220, max_width=340
    )


def _by_properties(style: Callable[[Json], Json]) -> Callable[[Json], Json]:
    return lambda feature: style(feature["properties"])


def _reach_lines(plan: RiverPlan) -> pd.Series:
    return _gathered(plan.lines["geometry"], plan.lines["reach"]).rename("geometry").rename_axis("reach")


def _gathered(lines: pd.Series, groups: pd.Series | np.ndarray) -> pd.Series:
    """One MultiLineString for each group of lines, in the order of the groups' names."""
    return lines.groupby(groups).agg(lambda own: shapely.multilinestrings(own.to_numpy(copy=True)))
