"""Figures fit for a report, as PNG and SVG."""

from telemetry.fates.season import Season
from telemetry.outputs.figures._fish_plot import fish_figure
from telemetry.outputs.figures._paper import as_svg, house_style
from telemetry.outputs.figures._tracks import tracks


def fish_svg(season: Season, who: int) -> str:
    """One fish's river kilometre against date. Threads may call this at once."""
    with house_style():
        return as_svg(fish_figure(tracks(season, [who])[0]))
