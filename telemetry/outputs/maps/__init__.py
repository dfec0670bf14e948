"""The map of fates: one file that works with no network."""

import json
from importlib import resources
from pathlib import Path

import folium
import shapely
from branca.element import Element
from xstatic.pkg import leaflet

from telemetry.fates.season import Season
from telemetry.outputs.database import station_table


class _Verbatim(Element):
    """Folium would otherwise read the text, users' names included, as a template."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def render(self, **_: object) -> str:
        return self._text


def fates_map(season: Season) -> str:
    page = folium.Map(tiles=None, control_scale=True, zoom_snap=0.25, prefer_canvas=True)
    page.default_js, page.default_css = [], []
    own, library = resources.files("telemetry.maps"), Path(leaflet.BASE_DIR)
    fates = season.fates.assign(dead=season.meaning(season.fates["fate"], "dead")).dropna(subset="latitude")
    data = {
        "title": season.settings.name,
        "river": [
            shapely.get_coordinates(line)[:, ::-1].round(5).tolist() for line in season.work.river.lines()["geometry"]
        ],
        "stations": station_table(season)
        .dropna(subset="latitude")[["station", "latitude", "longitude"]]
        .to_dict("records"),
        "fish": fates[["fish", "fate", "dead", "reason", "latitude", "longitude"]].to_dict("records"),
    }
    root = page.get_root()
    assert isinstance(root, folium.Figure)
    styles = "".join(file.read_text(encoding="utf-8") for file in (library / "leaflet.css", own / "map.css"))
    scripts = "\n".join(file.read_text(encoding="utf-8") for file in (library / "leaflet.js", own / "fates.js"))
    draw = f"drawFates({page.get_name()}, {json.dumps(data).replace('<', chr(92) + 'u003c')})"
    root.header.add_child(_Verbatim(f"<style>{styles}</style><script>{scripts}\nonload = () => {draw}</script>"))
    return root.render()
