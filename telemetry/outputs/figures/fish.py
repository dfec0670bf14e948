"""One fish's river kilometre against date.

A study has thousands of these, and matplotlib's axes and legends would take most of the time. So the
few lines and words are put straight on the page, which is measured in points from its lower left.

The folder of fish figures, in which a run redraws only what has changed.
"""

import json
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from hashlib import sha256
from importlib.metadata import version
from itertools import pairwise
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from telemetry.errors import StoreError
from telemetry.fates.season import Season
from telemetry.outputs.figures.paper import (
    FAINT,
    FORMATS,
    GREY,
    INK,
    WIDTH_IN,
    as_png,
    as_svg,
    date_ticks,
    house_style,
    label,
    line_style,
    spread,
)
from telemetry.outputs.figures.tracks import PlottedObservation, PlottedStation, PlottedTrack, tracks
from telemetry.outputs.figures.words import Font, Words, width_of
from telemetry.outputs.files import remove, write_bytes, write_text
from telemetry.progress import Progress
from telemetry.store.cache import cache_key

Point = tuple[float, float]
Style = dict[str, Any]

_HEIGHT_IN, _DPI = 4.5, 120
_EDGE, _LEFT, _RIGHT, _BOTTOM, _TOP = 12, 52, 408, 76, 270
_LANE, _ROW = 18, 9.5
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


class _Page:
    def __init__(self, track: PlottedTrack) -> None:
        self.figure = Figure((WIDTH_IN, _HEIGHT_IN), _DPI)
        self._in_points = Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans
        self._words = Words()
        self.figure.add_artist(self._words)
        self._days, self._rkms = track.days, track.rkms
        self.has_lane = any(isnan(seen.rkm) for seen in track.seen)

    def x(self, day: float) -> float:
        return _scaled(day, self._days, _LEFT, _RIGHT)

    def y(self, rkm: float) -> float:
        """What has no position goes in a lane at the foot."""
        return _BOTTOM + _LANE / 2 if isnan(rkm) else _scaled(rkm, self._rkms, _BOTTOM + _LANE * self.has_lane, _TOP)

    def level(self, rkm: float, first: float = -np.inf, last: float = np.inf) -> list[Point]:
        return [(self.x(first), self.y(rkm)), (self.x(last), self.y(rkm))]

    def lines(self, lines: Iterable[Sequence[Point]], style: Style) -> None:
        if points := [point for line in lines for point in (*line, (np.nan, np.nan))]:
            x, y = np.array(points[:-1]).T
            self.figure.add_artist(Line2D(x, y, transform=self._in_points, zorder=1, **style))

    def text(self, x: float, y: float, text: str, font: Font = _SMALL, *, anchor: float = 0) -> None:
        """`anchor` is the share of the text that lies to the left of x."""
        self._words.lines.append((round(x - anchor * width_of(text, font), 1) if anchor else x, y, text, font))

    def upright_text(self, x: float, y: float, text: str) -> None:
        self.figure.add_artist(Text(x, y, text, rotation=90, ha="center", va="center", transform=self._in_points))


def fish_figure(track: PlottedTrack) -> Figure:
    page = _Page(track)
    page.text(_EDGE, 304, _fitted(track.title, _TITLE, lines=1), _TITLE)
    for number, line in enumerate(_fitted(track.reason, _REASON, lines=2).splitlines()):
        page.text(_EDGE, 291 - 11 * number, line, _REASON)
    _axes(page, track)
    landmarks = _landmarks(page, track)
    streams = _streams(track)
    _course(page, track, streams)
    marks = _marks(page, track, streams)
    _key(page, [marks | landmarks, streams])
    return page.figure


def _fitted(text: str, font: Font, lines: int) -> str:
    """Wrapped to the page, however wide its letters are."""
    room, text = WIDTH_IN * 72 - 2 * _EDGE, label(text, 400)
    if len(text) * font.size <= room or (width := width_of(text, font)) <= room:
        return text
    return label(text, int(0.95 * len(text) * room / width), lines)


def _scaled(value: float, limits: Point, low: float, high: float) -> float:
    share = (value - limits[0]) / (limits[1] - limits[0])
    return round(low + (high - low) * min(max(share, 0), 1), 1)


def _axes(page: _Page, track: PlottedTrack) -> None:
    grid: list[list[Point]] = []
    frame: list[list[Point]] = [[(_LEFT, _TOP), (_LEFT, _BOTTOM), (_RIGHT, _BOTTOM)]]
    for day, words in zip(*date_ticks(*track.days), strict=True) if not isnan(track.days[0]) else ():
        grid.append([(page.x(day), _BOTTOM - 3), (page.x(day), _TOP)])
        for number, line in enumerate(words.splitlines()):
            page.text(page.x(day), _BOTTOM - 12 - _ROW * number, line, anchor=0.5)
    low, high = track.rkms
    for rkm in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if not isnan(low) else ():
        if low <= rkm <= high:
            grid.append([(_LEFT - 3, page.y(rkm)), (_RIGHT, page.y(rkm))])
            page.text(_LEFT - 5, page.y(rkm) - 2.7, f"{rkm + 0.0:,g}", anchor=1)
    page.upright_text(_EDGE + 5, (_BOTTOM + _TOP) / 2, "River kilometre")
    if page.has_lane:
        frame.append([(_LEFT, _BOTTOM + _LANE), (_RIGHT, _BOTTOM + _LANE)])
        page.text(_RIGHT + 12, page.y(np.nan) - 2.7, "No position", _ASIDE)
    page.lines(grid, {"color": FAINT, "linewidth": 0.6})
    page.lines(frame, {"color": GREY, "linewidth": 0.7})


def _landmarks(page: _Page, track: PlottedTrack) -> dict[str, Style]:
    """Stations and confluences, named in the right margin."""
    outages = [page.level(station.rkm, *outage) for station in track.stations for outage in station.outages]
    page.lines(outages, _OUTAGE)
    passed = [station for station in track.stations if station.on_the_way]
    page.lines([page.level(station.rkm, station.first, station.last) for station in passed], _STATION)
    names = {(page.y(station.rkm), *_named(station, track)) for station in track.stations}
    names |= {(page.y(rkm), f"{label(stream, 22)} mouth", _MOUTH) for stream, rkm in track.mouths}
    lowest = _BOTTOM + (_LANE + _ROW / 2) * page.has_lane
    shown = sorted(names)[:: len(names) // int((_TOP - lowest) / _ROW + 1) + 1]
    leaders = []
    for (y, name, font), moved in zip(shown, spread([y for y, *_ in shown], lowest, _TOP, _ROW), strict=True):
        leaders.append([(_RIGHT, y), (_RIGHT + 3, y), (_RIGHT + 10, moved)])
        page.text(_RIGHT + 12, moved - 2.7, name, font)
    page.lines(leaders, _STATION | {"linestyle": "-"})
    return ({"Station": _STATION} if passed else {}) | ({"Outage": _OUTAGE} if outages else {})


def _named(station: PlottedStation, track: PlottedTrack) -> tuple[str, Font]:
    """In the colour of its stream, where the fish swam several."""
    if not station.on_the_way:
        return f"{label(station.name, 16)} (off route)", _ASIDE
    streams = _streams(track)
    colour = streams[station.stream]["color"] if len(streams) > 1 and station.stream in streams else INK
    return label(station.name, 27), Font(colour=colour)


def _streams(track: PlottedTrack) -> dict[str, Style]:
    names = list(dict.fromkeys(stream for stream, *_ in track.course))
    named = names if len(names) <= _MOST_STREAMS else names[: _MOST_STREAMS - 1]
    styles = {name: line_style(number) | {"linewidth": 1.4} for number, name in enumerate(named)}
    if named != names:
        styles[_OTHER_STREAMS] = {"color": GREY, "linewidth": 0.8}
    return styles


def _course(page: _Page, track: PlottedTrack, styles: dict[str, Style]) -> None:
    """The fish's way, in a line of its own for each stream."""
    lines: dict[str, list[list[Point]]] = defaultdict(list)
    for (_, *start), (stream, *end) in pairwise(track.course):
        own = lines[stream if stream in styles else _OTHER_STREAMS]
        here, there = ((page.x(day), page.y(rkm)) for day, rkm in (start, end))
        if not own or own[-1][-1] != here:
            own.append([here])
        own[-1].append(there)
    for stream, own in lines.items():
        page.lines(own, styles[stream])


def _marks(page: _Page, track: PlottedTrack, streams: dict[str, Style]) -> dict[str, Style]:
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


def _key(page: _Page, groups: list[dict[str, Style]]) -> None:
    """Each group starts a row."""
    y = 51.0
    for group in groups:
        x, y = float(_EDGE), y - 12
        for name, style in group.items():
            words, sample = label(name, 23), 12 if "marker" in style else 20
            width = round(sample + 12 + width_of(words, _SMALL))
            if x + width > WIDTH_IN * 72:
                x, y = _EDGE, y - 11
            page.lines([[(x + sample / 2, y)] if "marker" in style else [(x, y), (x + sample, y)]], style)
            page.text(x + sample + 4, y - 2.7, words)
            x += width


_LEDGER = "fingerprints.json"
_CHECKSUM = "#checksum"  # No figure can have this name.
_LONGEST_NAME = 40
_SAFE = re.compile(r"\w+(?:[ .-]+\w+)*")
_DEVICE = re.compile(r"(?:con|prn|aux|nul|(?:com|lpt)\d) *(?:\..*)?")
_MOST_FAULTS = 20


def update_fish_figures(folder: Path, season: Season, progress: Progress) -> None:
    names = season.fish["fish"].tolist()
    wanted = dict(zip(file_stems(names), tracks(season, list(range(len(names)))), strict=True))
    program = cache_key(version("matplotlib"))
    prints = {stem: sha256(f"{program} {track!r}".encode()).hexdigest()[:16] for stem, track in wanted.items()}
    ledger, faults = _read_ledger(folder), list[StoreError]()
    for stem in sorted(ledger.keys() - wanted.keys()):
        with _noting(faults):
            for suffix in FORMATS:
                remove(folder / f"{stem}{suffix}")
            del ledger[stem]
    stale = [stem for stem in wanted if not _is_drawn(folder, stem, prints[stem], ledger.get(stem))]
    # Should the run be killed, the ledger must list every file and vouch for none that is in doubt.
    ledger |= dict.fromkeys(stale, "")
    _write_ledger(folder, ledger)
    try:
        for stem in progress.each("Drawing the fish", stale) if stale else ():
            with _noting(faults):
                ledger[stem] = _entry(prints[stem], _draw(folder, stem, wanted[stem]))
            if len(faults) >= _MOST_FAULTS:
                break
    finally:
        _write_ledger(folder, ledger)
    if faults:
        left = sum(ledger[stem] == "" for stem in stale)
        raise StoreError(f"{faults[0]} In all, {left} fish wait to be drawn." if left > 1 else str(faults[0]))


def file_stems(names: list[str]) -> list[str]:
    """A fish's own name where every system allows it and can tell it from the rest; otherwise a near one."""
    alike = Counter(map(_as_disks_see, names))
    return [name if _is_safe(name) and alike[_as_disks_see(name)] == 1 else _stand_in(name) for name in names]


def _as_disks_see(name: str) -> str:
    return unicodedata.normalize("NFKC", name).upper().casefold()


def _is_safe(name: str) -> bool:
    return len(name) <= _LONGEST_NAME and bool(_SAFE.fullmatch(name)) and not _DEVICE.fullmatch(_as_disks_see(name))


def _stand_in(name: str) -> str:
    near = re.sub(r"[^\w-]+", "_", name)[:_LONGEST_NAME]
    return f"{near}~{sha256(name.encode()).hexdigest()[:10]}"


def _entry(fingerprint: str, pictures: list[bytes]) -> str:
    """It covers the files too, since one may be cut short, or a sync client may put an older one back."""
    return f"{fingerprint} {sha256(b''.join(pictures)).hexdigest()[:16]}"


def _is_drawn(folder: Path, stem: str, fingerprint: str, entry: str | None) -> bool:
    try:
        return entry == _entry(fingerprint, [(folder / f"{stem}{suffix}").read_bytes() for suffix in (".png", ".svg")])
    except OSError:
        return False


def _draw(folder: Path, stem: str, track: PlottedTrack) -> list[bytes]:
    with house_style():
        figure = fish_figure(track)
        png, svg = as_png(figure), as_svg(figure).encode()
    write_bytes(folder / f"{stem}.png", png)
    write_bytes(folder / f"{stem}.svg", svg)
    return [png, svg]


@contextmanager
def _noting(faults: list[StoreError]) -> Iterator[None]:
    """One picture open in a viewer does not hold back the others."""
    try:
        yield
    except StoreError as fault:
        faults.append(fault)


def _read_ledger(folder: Path) -> dict[str, str]:
    """The fingerprint of each figure that was drawn here. If it is lost or damaged, all are drawn again."""
    try:
        ledger = json.loads((folder / _LEDGER).read_text(encoding="utf-8"))
        # A damaged name could be that of a user's own file, which would then be removed.
        # The ledger of an earlier release has no checksum, and still says which files are ours.
        if _CHECKSUM in ledger and ledger.pop(_CHECKSUM) != _checksum(ledger):
            return {}
        return {stem: entry for stem, entry in ledger.items() if re.fullmatch(r"[\w .~-]+", stem)}
    except (OSError, ValueError, AttributeError, TypeError, RecursionError):
        return {}


def _write_ledger(folder: Path, ledger: dict[str, str]) -> None:
    write_text(folder / _LEDGER, json.dumps(ledger | {_CHECKSUM: _checksum(ledger)}, indent=0, sort_keys=True))


def _checksum(ledger: dict[str, str]) -> str:
    return sha256(json.dumps(ledger, sort_keys=True).encode()).hexdigest()[:16]
