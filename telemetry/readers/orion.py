"""Sigma Eight Orion: one row a decode."""

import numpy as np
import pandas as pd

from telemetry.readers import words
from telemetry.readers.clocks import NO_CLOCK, read_clocks, warn_if_seconds_were_lost
from telemetry.readers.download import Download
from telemetry.readers.lines import Lines, filled_widths
from telemetry.readers.positions import read_positions
from telemetry.readers.rows import HIGHEST_CODE, Rows, could_go_on
from telemetry.readers.source import Source

_LAYOUT = ("date", "time", "site", "antenna", "frequency", "type", "code", "signal")
_RECORD = r".* \d+ \d+ \d{2,3}(?:[. ]\d+)? [a-z]+ \d+ -\d+$"
_WEAKEST_DBM = -199


def read_orion(source: Source) -> Download | None:
    head = words.first_lines_in_words(source)
    if not (any(map(_is_header, head[:20])) or words.is_headless_record(head, _RECORD)):
        return None
    lines = words.in_words(source)
    wordy = ~lines.start_with_digit()
    wanted = ~lines.match(words.FILLER, among=wordy)
    headers = {n: words.layout_of(text) for n, text in lines[lines.match("power", wordy)] if _is_header(text)}
    wanted[[number - 1 for number in headers]] = False
    if headers:  # Anything above the first header that is not a record is a title.
        above = lines.numbers < min(headers)
        wanted &= ~above | lines.match(words.LOOKS_LIKE_RECORD, among=above)
    parts = lines.by_layout({1: _LAYOUT} | headers, wanted)
    return source.download("Orion", [_records(_rows(source, part, layout)) for layout, part in parts])


def _is_header(line: str) -> bool:
    return "power" in line.lower() and set(words.layout_of(line)) >= set(_LAYOUT)


def _rows(source: Source, lines: Lines, layout: words.Layout) -> Rows:
    """Splitting at spaces is ten times quicker than matching, and serves if each value is one word."""
    if layout == _LAYOUT and len(lines.texts[0].as_py().split()) == len(layout):
        cells = lines.cells(" ")
        if len(cells) >= len(layout) and not filled_widths(cells[len(layout) :], len(lines)).any():
            return Rows(source, lines.numbers, dict(zip(layout, cells, strict=False)))
    return words.rows_of(source, lines, layout)


def _records(rows: Rows) -> pd.DataFrame:
    clock = read_clocks(rows.cells["date"], rows.cells["time"], rows.source, native=None)
    rows.refuse(np.isnat(clock), NO_CLOCK)
    warn_if_seconds_were_lost(rows)
    frequency_khz, code = rows.megahertz_as_khz(), rows.whole("code", 0, HIGHEST_CODE)
    power_dbm = rows.whole("signal", _WEAKEST_DBM, 0)
    antenna, site, positions = rows.label("antenna"), rows.label("site"), read_positions(rows)
    if len(rows) and rows.kept[-1] and _may_be_cut(rows, power_dbm[-1]):
        rows.drop_last_as_cut()
    return rows.records(
        clock=clock,
        frequency_khz=frequency_khz,
        code=code,
        antenna=antenna,
        signal=power_dbm.astype(np.float64),
        site=site,
        **positions,
    )


def _may_be_cut(rows: Rows, power_dbm: int) -> bool:
    if rows.ends_unfinished() and list(rows.cells)[-1] != "signal":
        return True
    # No tag is heard at -8 or -10 dBm, so that is a cut even if an editor has since ended the line.
    return could_go_on(power_dbm, -_WEAKEST_DBM) and (
        rows.ends_unfinished() or (power_dbm > -15 and rows.numbers[-1] == len(rows.source.lines))
    )
