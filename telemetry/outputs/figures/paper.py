"""What all figures share: one style, tidy text and dates, and the same bytes for the same data."""

import re
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, StringIO
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from telemetry.arrays import Floats
from telemetry.outputs.colours import SERIES

INK, GREY, FAINT = "#222222", "#6b6b6b", "#e6e6e6"
WIDTH_IN, ROW_IN = 7.5, 0.22
FORMATS = (".png", ".svg")

_PRINT_DPI = 200
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (9, 2), (4, 1, 1, 1, 1, 1), (2, 2.5), (6, 1, 2.5, 1))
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


class Plot(NamedTuple):
    """A season's figure before it is saved, with its caption in plain text."""

    figure: Figure
    caption: str


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the figures' style while they are made and saved.

    The caller's own matplotlib settings neither count nor change.
    """
    settings: Any = _DEFAULTS | _STYLE
    with _ONE_AT_A_TIME, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font|Matplotlib currently does not support")
        yield


def sheet(height_in: float, *, laid_out: bool = True) -> Figure:
    """An empty figure for the season, as wide as the text of a report."""
    return Figure((WIDTH_IN, height_in), _PRINT_DPI, layout="constrained" if laid_out else None)


def settle(figure: Figure) -> None:
    """Lay a figure out once for both formats. Rounding hides the solver's last digits, which vary from run to run."""
    if engine := figure.get_layout_engine():
        FigureCanvasAgg(figure)
        engine.execute(figure)
        figure.set_layout_engine("none")
        for axes in figure.axes:
            axes.set_position(Bbox(axes.get_position().get_points().round(4)))


def as_svg(figure: Figure) -> str:
    """The figure as SVG, without the XML prologue, so that it can also stand inside a web page."""
    text, dpi = StringIO(), figure.dpi
    FigureCanvasSVG(figure).print_svg(text, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))  # type: ignore[no-untyped-call]
    figure.set_dpi(dpi)
    return "<svg" + text.getvalue().partition("<svg")[2]


def as_png(figure: Figure) -> bytes:
    data = BytesIO()
    FigureCanvasAgg(figure).print_png(data, pil_kwargs={"compress_level": 2})  # type: ignore[no-untyped-call]
    return data.getvalue()


def line_style(number: int) -> dict[str, Any]:
    """The colour and dashes of the line with this number. The dashes tell lines apart on a grey printer."""
    return {"color": SERIES[number % len(SERIES)], "linestyle": (0, _DASHES[number % len(_DASHES)])}


def label(text: str, letters: int = 32, lines: int = 1) -> str:
    """Users' text, cut to fit, and without the characters that SVG forbids."""
    wrapped = textwrap.wrap(plain := _UNPRINTABLE.sub(" ", text).strip(), letters)
    if len(wrapped) <= lines:
        return "\n".join(wrapped)
    # Names often differ only in their ends.
    kept = letters // 3 if lines == 1 else 0
    last = " ".join(wrapped[lines - 1 :])[: letters - kept - 1] + "…" + plain[len(plain) - kept :]
    return "\n".join([*wrapped[: lines - 1], last])


def key(axes: Axes, samples: list[Artist], names: list[str], **style: Any) -> None:
    """Add a legend, in a row above the axes unless a `loc` is given."""
    above = {"loc": "lower right", "bbox_to_anchor": (0.98, 1), "ncols": len(names), "borderaxespad": 0.1}
    legend = axes.legend(samples, names, **(style or above | {"handlelength": 1.8, "columnspacing": 1.2}))
    legend.set_zorder(1.5)  # It must not hide the data.


def name_rows(axes: Axes, names: list[str]) -> None:
    """Label the y axis with a name for each row, with row 0 at the top."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def spread(heights: list[float], lowest: float, highest: float, apart: float) -> list[float]:
    """The rising heights of some labels, moved until they do not overlap."""
    rows = apart * np.arange(len(heights))
    raised = np.maximum.accumulate(np.maximum(np.array(heights) - rows, lowest))
    return list(np.minimum(raised, highest - rows.max(initial=0)) + rows)


def axis_days(days: pd.Series | pd.Index) -> Floats:
    """Dates, or times by their own clock, as days since 1970."""
    return np.asarray((pd.DatetimeIndex(days).tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1))


def date_axis(axes: Axes, first: float, last: float, most: int = 8) -> None:
    """Make the x axis one of dates between two days since 1970, with at most `most` ticks."""
    axes.set_xticks(*date_ticks(first, last, most))
    axes.set_xlim(first, last)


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
