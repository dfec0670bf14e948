"""Figures fit for a report, as PNG and SVG."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from telemetry.analysis.cohort import Cohort
from telemetry.fates.season import Season
from telemetry.once import once
from telemetry.outputs.figures.fish import fish_figure
from telemetry.outputs.figures.fish_files import update_fish_figures
from telemetry.outputs.figures.paper import FORMATS, GREY, Plot, as_png, as_svg, house_style, label, settle
from telemetry.outputs.figures.print_map import season_map
from telemetry.outputs.figures.season import (
    density,
    migration_rates,
    run_timing,
    sonar_passage,
    station_timing,
    station_uptime,
    survival,
)
from telemetry.outputs.figures.tracks import tracks
from telemetry.outputs.files import remove, write_bytes, write_text
from telemetry.outputs.results import Writers
from telemetry.progress import Progress

__all__ = ["Drawn", "figure_writers", "fish_svg", "season_figures"]

# By file name, in the order of a report. Each gives None if the data do not allow it.
_SEASON_FIGURES: dict[str, Callable[[Cohort], Plot | None]] = {
    "survival": survival,
    "run_timing": run_timing,
    "station_timing": station_timing,
    "sonar_passage": sonar_passage,
    "migration_rates": migration_rates,
    "station_uptime": station_uptime,
    "density": density,
    "map": season_map,
}


@dataclass(frozen=True)
class Drawn:
    """A finished figure. The caption is plain text. The SVG can stand alone or inside a web page."""

    name: str
    caption: str
    svg: str
    png: bytes


def fish_svg(season: Season, who: int) -> str:
    """The SVG of river kilometre against date for the fish on row `who`. Threads may call this at once."""
    with house_style():
        return as_svg(fish_figure(tracks(season, [who])[0]))


@once
def season_figures(cohort: Cohort) -> list[Drawn]:
    """The season's figures that the data allow, in the order of a report. They are drawn once for a cohort."""
    with house_style():
        plots = ((name, draw(cohort)) for name, draw in _SEASON_FIGURES.items())
        return [_finished(name, plot, cohort.season) for name, plot in plots if plot]


def figure_writers(cohort: Cohort, out: Path, progress: Progress) -> Writers:
    """A function that writes each figure, by its path under out/.

    A figure that can no longer be drawn is removed, lest last week's pass for this week's.
    """
    writers: Writers = {f"figures/{name}{suffix}": remove for name in _SEASON_FIGURES for suffix in FORMATS}
    for drawn in season_figures(cohort):
        writers[f"figures/{drawn.name}.png"] = partial(write_bytes, data=drawn.png)
        writers[f"figures/{drawn.name}.svg"] = partial(write_text, text=drawn.svg)
    return writers | {"figures/fish": lambda _: update_fish_figures(out / "figures" / "fish", cohort.season, progress)}


def _finished(name: str, plot: Plot, season: Season) -> Drawn:
    """The plot as PNG and SVG, stamped with the study and day, since a picture gets pasted without its caption."""
    provisional = ", provisional" if season.fates["provisional"].any() else ""
    stamp = f"{label(season.settings.name, 70)}  ·  as of {season.as_of.day}{provisional}".lstrip(" ·")
    plot.figure.supxlabel(stamp, x=0.99, ha="right", size=6.5, color=GREY)
    settle(plot.figure)
    return Drawn(name, plot.caption, as_svg(plot.figure), as_png(plot.figure))
