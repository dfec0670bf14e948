"""Text for the fish figures, which keeps the picture of each line that it has drawn.

Most words on one fish's figure are on the next one's too, and shaping letters is slow. A figure takes 0.13 s of CPU
with this and 0.34 s with matplotlib's Text, which saves a quarter of the demo's first run (115 s, not 158).
"""

from functools import cache, lru_cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray

from telemetry.outputs.figures.paper import INK

_PAD_PX = 3
_REMEMBERED = 2000


class Font(NamedTuple):
    """The look of a line of text. Its size is in points."""

    size: float = 7.5
    weight: str = "normal"
    style: Any = "normal"
    colour: str = INK


class Words(Artist):
    """Lines of text, each with the left end of its baseline in points from the lower left of the page."""

    zorder = 3

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[float, float, str, Font]] = []

    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        for x, y, text, font in self.lines:
            if isinstance(renderer, RendererAgg):
                left, bottom = (round(value * renderer.dpi / 72) for value in (x, y))
                image = _image(text, font, renderer.dpi)
                renderer.draw_image(context, left - _PAD_PX, bottom - len(image) // 3, image)
            else:
                context.set_foreground(font.colour)
                renderer.draw_text(context, x, renderer.get_canvas_width_height()[1] - y, text, _properties(font), 0)


@lru_cache(_REMEMBERED)
def width_of(text: str, font: Font) -> float:
    """The width of a line of text, in points."""
    return float(text_to_path.get_text_width_height_descent(text, _properties(font), ismath=False)[0])


@cache
def _properties(font: Font) -> FontProperties:
    return FontProperties(family=["sans-serif"], style=font.style, weight=font.weight, size=font.size)


@lru_cache(_REMEMBERED // 5)
def _image(text: str, font: Font, dpi: float) -> NDArray[np.uint8]:
    """The picture of a line of text. The baseline is a third of the way up, and the first row is the lowest."""
    em_px = font.size * dpi / 72
    width, height = ceil(len(text) * em_px * 1.2) + 2 * _PAD_PX, ceil(em_px * 1.8)
    renderer: Any = RendererAgg(width, height, dpi)  # type: ignore[no-untyped-call]
    context = renderer.new_gc()
    context.set_foreground(font.colour)
    renderer.draw_text(context, _PAD_PX, height - height // 3, text, _properties(font), 0)
    image = np.asarray(renderer.buffer_rgba())
    inked = np.flatnonzero(image[..., 3].any(axis=0))
    return image[::-1, : inked.max(initial=0) + 1].copy()
