"""The files in maps/ and the bundled Leaflet, as text for a page. The templates escape all of users' text."""

import json
import re
from base64 import b64encode
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from xstatic.pkg import leaflet

_LEAFLET_FOLDER = Path(leaflet.BASE_DIR)
_MARKER_IMAGES = {"iconUrl": "marker-icon.png", "iconRetinaUrl": "marker-icon-2x.png", "shadowUrl": "marker-shadow.png"}


def macros(name: str) -> Any:
    """The macros of a template in maps/, as functions that return HTML."""
    return _environment().get_template(name).module


def own_file(name: str) -> str:
    """The text of a file in maps/."""
    return (resources.files("telemetry.maps") / name).read_text(encoding="utf-8")


def leaflet_styles() -> str:
    """Leaflet's style sheet, with its images inside it."""
    styles = (_LEAFLET_FOLDER / "leaflet.css").read_text(encoding="utf-8")
    return re.sub(r"url\(images/([^)]+)\)", lambda found: f"url({_image_url(found[1])})", styles)


def leaflet_script() -> str:
    """Leaflet's script, with the images of its default marker inside it."""
    script = re.sub(r"//# sourceMappingURL=\S+", "", (_LEAFLET_FOLDER / "leaflet.js").read_text(encoding="utf-8"))
    images = json.dumps({option: _image_url(name) for option, name in _MARKER_IMAGES.items()})
    return f'{script}\nL.Icon.Default.imagePath = "";\nL.Icon.Default.mergeOptions({images});\n'


def percent(share: float) -> str:
    """A share as a map prints it, or a dash if it is not known."""
    return "\N{EN DASH}" if pd.isna(share) else f"{fixed(100 * share)}%"


def fixed(value: float, decimals: int = 1) -> str:
    """A number to so many decimals. A half rounds up, as it does in the page's own scripts."""
    return str(Decimal(float(value)).quantize(Decimal(10) ** -decimals, ROUND_HALF_UP))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(own_file), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"day": _day_text, "time": _time_text, "fixed": fixed, "percent": percent}
    environment.tests["known"] = lambda value: pd.notna(value) and value != ""
    return environment


def _day_text(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def _time_text(time: datetime) -> str:
    return "no date" if pd.isna(time) else f"{_day_text(time)}, {time:%H:%M}"


def _image_url(name: str) -> str:
    return "data:image/png;base64," + b64encode((_LEAFLET_FOLDER / "images" / name).read_bytes()).decode()
