"""What all figures share: one style, tidy text and dates, and the same bytes for the same data."""

import re
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, StringIO
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from telemetry.history.groups import Floats
from telemetry.outputs.colours import SERIES

INK, GREY, FAINT = "#222222", "#6b6b6b", "#e6e6e6"
WIDTH_IN = 7.5

_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2)))
_UNPRINTABLE = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")
_STYLE = {
    "font.sans-serif": ["DejaVu Sans", "Arial"],  # The first comes with matplotlib; a browser may lack it.
    "font.size": 8.5,
    "text.color": INK,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "telemetry",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "grid.color": FAINT,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handlelength": 2.6,
}
# Matplotlib's settings and fonts belong to the whole process.
_ONE_AT_A_TIME = threading.RLock()
_DEFAULTS = {name: value for name, value in matplotlib.rcParamsDefault.items() if not name.startswith("backend")}


@contextmanager
def house_style() -> Iterator[None]:
    """Make and save figures within this. The caller's own matplotlib settings neither count nor change."""
    settings: Any = _DEFAULTS | _STYLE
    with _ONE_AT_A_TIME, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        yield


def as_svg(figure: Figure) -> str:
    """Without the XML prologue, so that it can also stand inside a web page."""
    text, dpi = StringIO(), figure.dpi
    FigureCanvasSVG(figure).print_svg(text, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))  # type: ignore[no-untyped-call]
    figure.set_dpi(dpi)
    return "<svg" + text.getvalue().partition("<svg")[2]


def as_png(figure: Figure) -> bytes:
    data = BytesIO()
    FigureCanvasAgg(figure).print_png(data, pil_kwargs={"compress_level": 2})  # type: ignore[no-untyped-call]
    return data.getvalue()


def line_style(number: int) -> dict[str, Any]:
    """Lines differ in their dashes too, for a grey printer."""
    return {"color": SERIES[number % len(SERIES)], "linestyle": _DASHES[number % len(_DASHES)]}


def label(text: str, letters: int = 32, lines: int = 1) -> str:
    """Users' text, cut to fit, and without the characters that SVG forbids."""
    wrapped = textwrap.wrap(plain := _UNPRINTABLE.sub(" ", text).strip(), letters)
    if len(wrapped) <= lines:
        return "\n".join(wrapped)
    # Names often differ only in their ends.
    kept = letters // 3 if lines == 1 else 0
    last = " ".join(wrapped[lines - 1 :])[: letters - kept - 1] + "…" + plain[len(plain) - kept :]
    return "\n".join([*wrapped[: lines - 1], last])


def date_ticks(first: float, last: float, most: int = 8) -> tuple[Floats, list[str]]:
    """Round dates between two days since 1970, and their labels. Each year is given once."""
    days = np.arange(np.ceil(first), np.floor(last) + 1).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    of_month = (days - months).astype(int) + 1
    choices = [days[::step] for step in (1, 2, 4)]
    choices += [days[np.isin(of_month, chosen)] for chosen in ((1, 8, 15, 22), (1, 15))]
    choices += [days[(of_month == 1) & (months.astype(int) % step == 0)] for step in (1, 2, 3, 6, 12)]
    ticks = next((each for each in choices if len(each) <= most), choices[-1][:: len(choices[-1]) // most + 1])
    dates = ticks.tolist()
    labels = [
        f"{day.day} {day:%b}" + ("" if number and day.year == dates[number - 1].year else f"\n{day.year}")
        for number, day in enumerate(dates)
    ]
    return ticks.astype(float), labels
