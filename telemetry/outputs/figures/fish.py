"""The figure of one fish's river kilometre against date.

A study has thousands of these, and matplotlib's axes and legends would take most of the time. So the few lines and
words are put straight on the page, which is measured in points from its lower left.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from math import isnan
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from telemetry.outputs.figures.paper import (
    FAINT,
    GREY,
    INK,
    WIDTH_IN,
    date_ticks,
    label,
    line_style,
    spread,
)
from telemetry.outputs.figures.tracks import PlottedObservation, PlottedStation, PlottedTrack
from telemetry.outputs.figures.words import Font, Words, width_of

Point = tuple[float, float]
Style = dict[str, Any]

_HEIGHT_IN, _DPI = 4.5, 120
_EDGE_PT, _LEFT_PT, _RIGHT_PT, _BOTTOM_PT, _TOP_PT = 12, 52, 408, 76, 270
_LANE_PT, _ROW_PT = 18, 9.5
_SMALL, _TITLE, _REASON = Font(), Font(11, "bold"), Font(8)
_MOUTH, _ASIDE = Font(style="italic"), Font(colour=GREY)
_MOST_STREAMS, _OTHER_STREAMS = 6, "Other streams"

_POINT: Style = {"linestyle": "", "markeredgecolor": "white", "markeredgewidth": 0.5, "color": GREY}
_HOLLOW = _POINT | {"markerfacecolor": "none", "markeredgecolor": GREY, "markeredgewidth": 0.8}
# In the order of drawing.
_MARKS: dict[str, Style] = {
    "Rejected": _HOLLOW | {"marker": "o", "markersize": 4.5},
    "Rejected, off the dates": _HOLLOW | {"marker": "d", "markersize": 6},
    "Station visit": _POINT | {"marker": "s", "markersize": 5.5},
    "Survey fix": _POINT | {"marker": "o", "markersize": 6},
    "Release": _POINT | {"marker": "^", "markersize": 9, "color": INK},
    "Tag return": _POINT | {"marker": "*", "markersize": 12, "color": INK},
    "Mortality signal": _HOLLOW | {"marker": "x", "markersize": 6.5, "markeredgecolor": "black"},
    "Fate": _HOLLOW | {"marker": "o", "markersize": 13, "markeredgecolor": INK, "markeredgewidth": 1.1},
}
_KINDS = {"visit": "Station visit", "fix": "Survey fix", "release": "Release", "return": "Tag return"}
_STATION: Style = {"color": "#9a9a9a", "linewidth": 0.7, "linestyle": (0, (5, 3))}
_OUTAGE: Style = {"color": "#f3d9a4", "linewidth": 5, "solid_capstyle": "butt"}


def fish_figure(track: PlottedTrack) -> Figure:
    """Draw a fish's figure. Call this, and save the result, within `house_style`."""
    page = _Page(track)
    page.text(_EDGE_PT, 304, _fitted(track.title, _TITLE, lines=1), _TITLE)
    for number, line in enumerate(_fitted(track.reason, _REASON, lines=2).splitlines()):
        page.text(_EDGE_PT, 291 - 11 * number, line, _REASON)
    _draw_axes(page, track)
    landmarks = _draw_landmarks(page, track)
    streams = _stream_styles(track)
    _draw_course(page, track, streams)
    marks = _draw_marks(page, track, streams)
    _draw_key(page, [marks | landmarks, streams])
    return page.figure


class _Page:
    """A fish's figure while it is drawn, with the scales that turn days and rkm into points."""

    def __init__(self, track: PlottedTrack) -> None:
        self.figure = Figure((WIDTH_IN, _HEIGHT_IN), _DPI)
        self._in_points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans
        self._words = Words()
        self.figure.add_artist(self._words)
        self._days, self._rkms = track.days, track.rkms
        self.has_lane = any(isnan(seen.rkm) for seen in track.seen)

    def x(self, day: float) -> float:
        return _scaled(day, self._days, _LEFT_PT, _RIGHT_PT)

    def y(self, rkm: float) -> float:
        """The height of an rkm. What has no position goes in a lane at the foot."""
        return (
            _BOTTOM_PT + _LANE_PT / 2
            if isnan(rkm)
            else _scaled(rkm, self._rkms, _BOTTOM_PT + _LANE_PT * self.has_lane, _TOP_PT)
        )

    def level(self, rkm: float, first: float = -np.inf, last: float = np.inf) -> list[Point]:
        """The ends of a level line at an rkm, between two days."""
        return [(self.x(first), self.y(rkm)), (self.x(last), self.y(rkm))]

    def lines(self, lines: Iterable[Sequence[Point]], style: Style) -> None:
        if points := [point for line in lines for point in (*line, (np.nan, np.nan))]:
            x, y = np.array(points[:-1]).T
            self.figure.add_artist(Line2D(x, y, transform=self._in_points, zorder=1, **style))

    def text(self, x: float, y: float, text: str, font: Font = _SMALL, *, anchor: float = 0) -> None:
        """Write a line of text. `anchor` is the share of the text that lies to the left of x."""
        self._words.lines.append((round(x - anchor * width_of(text, font), 1) if anchor else x, y, text, font))

    def upright_text(self, x: float, y: float, text: str) -> None:
        self.figure.add_artist(Text(x, y, text, rotation=90, ha="center", va="center", transform=self._in_points))


def _fitted(text: str, font: Font, lines: int) -> str:
    """The text wrapped to the page, however wide its letters are."""
    room, text = WIDTH_IN * 72 - 2 * _EDGE_PT, label(text, 400)
    if len(text) * font.size <= room or (width := width_of(text, font)) <= room:
        return text
    return label(text, int(0.95 * len(text) * room / width), lines)


def _scaled(value: float, limits: Point, low: float, high: float) -> float:
    share = (value - limits[0]) / (limits[1] - limits[0])
    return round(low + (high - low) * min(max(share, 0), 1), 1)


def _draw_axes(page: _Page, track: PlottedTrack) -> None:
    grid: list[list[Point]] = []
    frame: list[list[Point]] = [[(_LEFT_PT, _TOP_PT), (_LEFT_PT, _BOTTOM_PT), (_RIGHT_PT, _BOTTOM_PT)]]
    for day, words in zip(*date_ticks(*track.days), strict=True) if not isnan(track.days[0]) else ():
        grid.append([(page.x(day), _BOTTOM_PT - 3), (page.x(day), _TOP_PT)])
        for number, line in enumerate(words.splitlines()):
            page.text(page.x(day), _BOTTOM_PT - 12 - _ROW_PT * number, line, anchor=0.5)
    low, high = track.rkms
    for rkm in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if not isnan(low) else ():
        if low <= rkm <= high:
            grid.append([(_LEFT_PT - 3, page.y(rkm)), (_RIGHT_PT, page.y(rkm))])
            page.text(_LEFT_PT - 5, page.y(rkm) - 2.7, f"{rkm + 0.0:,g}", anchor=1)
    page.upright_text(_EDGE_PT + 5, (_BOTTOM_PT + _TOP_PT) / 2, "River kilometre")
    if page.has_lane:
        frame.append([(_LEFT_PT, _BOTTOM_PT + _LANE_PT), (_RIGHT_PT, _BOTTOM_PT + _LANE_PT)])
        page.text(_RIGHT_PT + 12, page.y(np.nan) - 2.7, "No position", _ASIDE)
    page.lines(grid, {"color": FAINT, "linewidth": 0.6})
    page.lines(frame, {"color": GREY, "linewidth": 0.7})


def _draw_landmarks(page: _Page, track: PlottedTrack) -> dict[str, Style]:
    """Draw the stations and confluences, name them in the right margin, and return their entries for the key."""
    outages = [page.level(station.rkm, *outage) for station in track.stations for outage in station.outages]
    page.lines(outages, _OUTAGE)
    passed = [station for station in track.stations if station.on_the_way]
    page.lines([page.level(station.rkm, station.first, station.last) for station in passed], _STATION)
    names = {(page.y(station.rkm), *_station_label(station, track)) for station in track.stations}
    names |= {(page.y(rkm), f"{label(stream, 22)} mouth", _MOUTH) for stream, rkm in track.mouths}
    lowest = _BOTTOM_PT + (_LANE_PT + _ROW_PT / 2) * page.has_lane
    shown = sorted(names)[:: len(names) // int((_TOP_PT - lowest) / _ROW_PT + 1) + 1]
    leaders = []
    for (y, name, font), moved in zip(shown, spread([y for y, *_ in shown], lowest, _TOP_PT, _ROW_PT), strict=True):
        leaders.append([(_RIGHT_PT, y), (_RIGHT_PT + 3, y), (_RIGHT_PT + 10, moved)])
        page.text(_RIGHT_PT + 12, moved - 2.7, name, font)
    page.lines(leaders, _STATION | {"linestyle": "-"})
    return ({"Station": _STATION} if passed else {}) | ({"Outage": _OUTAGE} if outages else {})


def _station_label(station: PlottedStation, track: PlottedTrack) -> tuple[str, Font]:
    """A station's label and font. It has the colour of its stream if the fish swam several."""
    if not station.on_the_way:
        return f"{label(station.name, 16)} (off route)", _ASIDE
    streams = _stream_styles(track)
    colour = streams[station.stream]["color"] if len(streams) > 1 and station.stream in streams else INK
    return label(station.name, 27), Font(colour=colour)


def _stream_styles(track: PlottedTrack) -> dict[str, Style]:
    names = list(dict.fromkeys(stream for stream, *_ in track.course))
    named = names if len(names) <= _MOST_STREAMS else names[: _MOST_STREAMS - 1]
    styles = {name: line_style(number) | {"linewidth": 1.4} for number, name in enumerate(named)}
    if named != names:
        styles[_OTHER_STREAMS] = {"color": GREY, "linewidth": 0.8}
    return styles


def _draw_course(page: _Page, track: PlottedTrack, styles: dict[str, Style]) -> None:
    """Draw the fish's way, in a line of its own for each stream."""
    lines: dict[str, list[list[Point]]] = defaultdict(list)
    for (_, *start), (stream, *end) in pairwise(track.course):
        own = lines[stream if stream in styles else _OTHER_STREAMS]
        here, there = ((page.x(day), page.y(rkm)) for day, rkm in (start, end))
        if not own or own[-1][-1] != here:
            own.append([here])
        own[-1].append(there)
    for stream, own in lines.items():
        page.lines(own, styles[stream])


def _draw_marks(page: _Page, track: PlottedTrack, streams: dict[str, Style]) -> dict[str, Style]:
    """Draw the observations and the fate, and return their entries for the key."""
    points: dict[tuple[str, str], dict[Point, None]] = defaultdict(dict)
    stays = defaultdict(list)
    for seen in track.seen:
        mark, (start, end) = _mark_of(seen, track), page.level(seen.rkm, seen.first, seen.last)
        by_stream = mark in ("Station visit", "Survey fix") and seen.stream in streams
        colour = streams[seen.stream]["color"] if by_stream else _MARKS[mark]["color"]
        points[mark, colour] |= {start: None, end: None}
        if end != start:
            stays[colour, 3 if seen.accepted else 0.8].append([start, end])
        if seen.mortality and seen.accepted:
            points["Mortality signal", GREY][end] = None
    if not isnan(sum(track.fate)):
        points["Fate", GREY][page.x(track.fate[0]), page.y(track.fate[1])] = None
    for (colour, width), lines in stays.items():
        page.lines(lines, {"color": colour, "linewidth": width, "solid_capstyle": "butt"})
    for mark, colour in sorted(points, key=lambda each: list(_MARKS).index(each[0])):
        page.lines([list(points[mark, colour])], _MARKS[mark] | {"color": colour})
    used = {mark for mark, _ in points}
    return {mark: _MARKS[mark] for mark in sorted(_MARKS, key=lambda mark: "Rejected" in mark) if mark in used}


def _mark_of(seen: PlottedObservation, track: PlottedTrack) -> str:
    if seen.accepted:
        return _KINDS[seen.kind]
    return "Rejected" if seen.last >= track.days[0] and seen.first <= track.days[1] else "Rejected, off the dates"


def _draw_key(page: _Page, groups: list[dict[str, Style]]) -> None:
    """Draw the key, with each group starting a row."""
    y = 51.0
    for group in groups:
        x, y = float(_EDGE_PT), y - 12
        for name, style in group.items():
            words, sample = label(name, 23), 12 if "marker" in style else 20
            width = round(sample + 12 + width_of(words, _SMALL))
            if x + width > WIDTH_IN * 72:
                x, y = _EDGE_PT, y - 11
            page.lines([[(x + sample / 2, y)] if "marker" in style else [(x, y), (x + sample, y)]], style)
            page.text(x + sample + 4, y - 2.7, words)
            x += width
