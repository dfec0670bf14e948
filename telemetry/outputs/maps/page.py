"""The folium map that every map starts from: it needs no network, and has the river, the stations and a side panel.

Folium draws the layers, with their popups and tooltips. The scripts in maps/ do what folium cannot do offline: fill
the panel, place names, gather dots that overlap, and choose which survey or fish is shown.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import folium
from folium import Element, MacroElement
from folium.map import CustomPane, Layer
from jinja2.utils import htmlsafe_json_dumps

from telemetry.fates.season import Season
from telemetry.outputs.maps.json_forms import Json
from telemetry.outputs.maps.layers import PANES, base_layers, station_layer
from telemetry.outputs.maps.templates import leaflet_script, leaflet_styles, macros, own_file
from telemetry.outputs.river_plan import river_plan
from telemetry.river.locating import KM_PER_DEGREE

_SHARED_SCRIPTS = ("rows", "elements", "labels", "river", "dots")
# The layers that the panel's layer control lists, with their labels in HTML.
_TICK_BOXES = {
    "stations": '<span class="swatch station"></span>Stations',
    "gaps": '<span class="swatch gap"></span>Gaps in the river\'s lines',
    "tiles": "Topographic map (needs internet)",
}


class StudyMap(folium.Map):
    """A folium map of a season, with Leaflet inside it and a side panel beside it.

    `layers` are drawn with the river, and the scripts know them by their keys. One that is None is left out, and one
    under "stations" takes the place of the plain stations. `scripts` are in maps/, and the last of them defines
    `draw(view, data)`. With no title, the panel is a strip under the map. `beside_tracks` says that the page will be
    in one folder with tracks.html, so that a fish's popup can link to it.
    """

    glyphicons_css = ""  # Folium's icon font would come from the network.

    def __init__(
        self,
        season: Season,
        title: str,
        layers: Mapping[str, Layer | None],
        scripts: Sequence[str],
        data: Json,
        notes: Sequence[str] = (),
        *,
        beside_tracks: bool = False,
    ) -> None:
        super().__init__(tiles=None, zoom_snap=0.25, prefer_canvas=True, font_size="13px")
        self.default_js, self.default_css = [], []
        plan, page, study = river_plan(season.fieldwork), macros("page.html"), season.settings.name
        libraries = [leaflet_script(), own_file("offline.js")]
        self.add_child(_Verbatim("header", page.head(title, study, leaflet_styles() + own_file("map.css"), libraries)))
        provisional = season.fates["provisional"].any()
        self.add_child(
            _Verbatim("html", page.panel(title, study, season.as_of.day, provisional, plan.schematic, notes))
        )
        for pane, z_index in PANES.items():
            self._add_as(pane, CustomPane(pane, z_index))

        plain_stations = {} if "stations" in layers else {"stations": station_layer(season)}
        shared = base_layers(plan, season.river.channels) | plain_stations
        variables = {key: self._add_as(key, layer) for key, layer in {**shared, **layers}.items() if layer}
        if ticked := {label: variables[key] for key, label in _TICK_BOXES.items() if shared.get(key)}:
            variables["control"] = self._add_as("panel", _PanelControl(ticked))
        options = {"schematic": bool(plan.schematic), "kmPerDegree": KM_PER_DEGREE, "besideTracks": beside_tracks}
        self.add_child(_Verbatim("script", _drawing_script(scripts, variables, options, data)))

    def get_name(self) -> str:
        """The id of the map's element, and the name of its variable in the page."""
        return "map"

    def page(self) -> str:
        """The map as a whole web page."""
        return str(self.get_root().render()).replace("<html>", '<html lang="en">', 1)

    def _add_as(self, key: str, element: MacroElement) -> str:
        """Add an element, and return the name of its variable in the page."""
        element._id = key  # Folium's random ids would give other bytes for the same data.
        self.add_child(element)
        return element.get_name()


class _PanelControl(folium.LayerControl):
    """A layer control for only these layers. Folium's own would also list those that a user adds after it."""

    def __init__(self, variables_by_label: Mapping[str, str]) -> None:
        super().__init__(collapsed=False)
        self.overlays.update(variables_by_label)

    def render(self, **kwargs: Any) -> Any:
        MacroElement.render(self, **kwargs)  # type: ignore[no-untyped-call]


class _Verbatim(MacroElement):
    """Text for the "header", "html" or "script" of the page, which folium does not get to read as a template."""

    def __init__(self, part: str, text: str) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self.part, self.text = part, text

    def render(self, **kwargs: Any) -> Any:
        holder: Any = Element("{{ this.text }}")
        holder.text = self.text
        getattr(self.get_root(), self.part).add_child(holder, name=self.get_name())


def _drawing_script(scripts: Sequence[str], variables: Mapping[str, str], options: Json, data: Json) -> str:
    """The scripts, and the call that starts them. They are in a function, so that a user's script can use any name."""
    code = "\n".join(own_file(f"{name}.js") for name in (*_SHARED_SCRIPTS, *scripts))
    layers = ", ".join(f"{key}: {variable}" for key, variable in variables.items())
    start = f"draw(new RiverView(map, {{{layers}}}, {_script_json(options)}), {_script_json(data)});"
    return f"(() => {{\n{code}\n{start}\n}})();"


def _script_json(value: Json) -> str:
    return str(htmlsafe_json_dumps(value, separators=(",", ":"), allow_nan=False, ensure_ascii=False))
