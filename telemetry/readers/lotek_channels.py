"""What each Lotek record's channel meant when it was logged.

Records are not in line with the settings, so only the clock joins them, and the clock can jump: to 1980 for a
moment while the GPS starts, or by years when a receiver is reset. So the log of settings is cut into runs of
steady time, and a record belongs to the run that has an entry nearest to its own time.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem
from telemetry.readers.clocks import Clocks
from telemetry.readers.download import NO_CHANNEL, UNKNOWN_FREQUENCY, Download, scan_table
from telemetry.readers.lotek_settings import ScanTable, Settings

# Smaller steps back are the GPS trimming the clock.
_STEP_BACK_S = 60
_NO_TABLE = -1
_EARLY = (
    "are older than the file's first scan table, which was used for them. Check that their channels meant "
    "the same then."
)
_DOUBTFUL = (
    "have a time that the receiver's clock showed twice, with their channel on different frequencies. This "
    "file cannot say which is right: check them against the field notes."
)


@dataclass(frozen=True)
class _Run:
    """Entries of the settings log: their times, and the table in force before the first and after each."""

    seconds: Integers
    tables: Integers

    def table_at(self, seconds: Integers) -> Integers:
        return self.tables[np.searchsorted(self.seconds, seconds, side="right")]

    def distance_s(self, seconds: Integers) -> Floats:
        bounds = np.concatenate([[-np.inf], self.seconds, [np.inf]])
        after = np.searchsorted(bounds, seconds)
        return np.asarray(np.minimum(bounds[after] - seconds, seconds - bounds[after - 1]))


class _Meanings:
    """What some records' channels mean in each table.

    A table that lacks a channel borrows its meaning from the others, if they agree on it.
    """

    def __init__(self, tables: list[ScanTable], channels: Integers) -> None:
        known, self._which = np.unique(channels, return_inverse=True)
        listed = pd.DataFrame([table.frequencies_khz for table in tables], columns=known, dtype=float)
        agreed = listed.max().where(listed.max() == listed.min(), UNKNOWN_FREQUENCY).to_numpy()
        self._khz = np.where(listed.isna(), agreed, listed).astype(np.int64)

    def khz(self, tables: Integers) -> Integers:
        """The frequencies, given each record's table."""
        return np.asarray(self._khz[tables.clip(0), self._which])


def look_up_channels(download: Download, settings: Settings, stamps: Clocks, file: str) -> None:
    """Fills in the download's scans, and the frequency and site of its records."""
    records = download.records
    lines, channels = records["line"].to_numpy(), records["channel"].to_numpy()
    seconds = records["clock"].to_numpy().astype(np.int64)
    khz, sites = records["frequency_khz"].to_numpy(copy=True), np.full(len(records), "", dtype=object)
    early, doubtful = np.zeros((2, len(records)), dtype=bool)
    scans = []
    for start, end in pairwise([0, *settings.breaks, np.inf]):
        tables = [table for table in settings.tables if start < table.line <= end]
        if not tables:
            continue
        logged = (settings.stamp_lines > start) & (settings.stamp_lines <= end)
        log_s, entries = _log(tables, settings.stamp_lines[logged], stamps[logged])
        scans += _scans(tables, log_s, entries)
        here = (lines > start) & (lines <= end)
        meanings = _Meanings(tables, channels[here])
        runs = _runs(log_s, entries)
        in_force, unsure = _tables_in_force(runs, seconds[here], meanings)
        for section in _sections(lines[here], settings.header_lines) if unsure.any() else []:
            _settle_by_order(runs, seconds[here][section], in_force[section], unsure[section])
        doubtful[here] = unsure
        early[here], in_force = in_force == _NO_TABLE, in_force.clip(0)
        khz[here] = np.where(channels[here] == NO_CHANNEL, khz[here], meanings.khz(in_force))
        sites[here] = np.array([table.site for table in tables], dtype=object)[in_force]
    khz[doubtful] = UNKNOWN_FREQUENCY
    early &= (channels != NO_CHANNEL) & (khz != UNKNOWN_FREQUENCY)
    download.problems += _warning(_EARLY, lines[early], file) + _warning(_DOUBTFUL, lines[doubtful], file)
    download.scans = scan_table(*zip(*dict.fromkeys(scans), strict=True))
    records["frequency_khz"], records["site"] = khz, pd.array(sites, dtype="str")
    records["channel"] = np.where(khz == UNKNOWN_FREQUENCY, channels, NO_CHANNEL)


def _log(tables: list[ScanTable], lines: Integers, stamps: Clocks) -> tuple[Integers, Integers]:
    """The times of the log's entries, and the entry that dates each table.

    That is the one above the table, or the next if that one is damaged or cut off.
    """
    timed = ~np.isnat(stamps)
    above = np.append(0, lines)[np.searchsorted(lines, [table.line for table in tables])]
    entries = np.minimum(np.searchsorted(lines[timed], above), max(timed.sum() - 1, 0))
    return stamps[timed].astype(np.int64), entries


def _scans(tables: list[ScanTable], log_s: Integers, entries: Integers) -> list[tuple[int, int, int]]:
    if not len(log_s):
        return []
    return [
        (int(log_s[entry]), channel, table.frequencies_khz[channel])
        for table, entry in zip(tables, entries, strict=True)
        for channel in sorted(table.enabled)
    ]


def _runs(log_s: Integers, entries: Integers) -> list[_Run]:
    tables = np.searchsorted(entries, np.arange(-1, len(log_s)), side="right") - 1
    edges = [0, *(np.flatnonzero(np.diff(log_s) < -_STEP_BACK_S) + 1), len(log_s)]
    return [_Run(np.maximum.accumulate(log_s[a:b]), tables[a : b + 1]) for a, b in pairwise(edges)]


def _tables_in_force(runs: list[_Run], seconds: Integers, meanings: _Meanings) -> tuple[Integers, Mask]:
    """Each record's table, and whether a second run that passes through its time gives another frequency."""
    tables, nearest_s = np.full(len(seconds), _NO_TABLE), np.full(len(seconds), np.inf)
    for run in runs:
        distance_s = run.distance_s(seconds)
        tables = np.where(distance_s < nearest_s, run.table_at(seconds), tables)
        nearest_s = np.minimum(nearest_s, distance_s)
    # A record from before every table has a stray clock, and goes with the record above it.
    dated = np.maximum.accumulate(np.where(tables == _NO_TABLE, 0, np.arange(len(seconds))))
    tables, seconds = tables[dated], seconds[dated]
    doubtful = np.zeros(len(seconds), dtype=bool)
    for run in runs if len(runs) > 1 else []:
        passes = (seconds >= run.seconds[0]) & (run.distance_s(seconds) < DAY_S)
        doubtful |= passes & (meanings.khz(run.table_at(seconds)) != meanings.khz(tables))
    return tables, doubtful


def _sections(lines: Integers, header_lines: Integers) -> list[slice]:
    return [slice(a, b) for a, b in pairwise([0, *np.searchsorted(lines, header_lines), len(lines)])]


def _settle_by_order(runs: list[_Run], seconds: Integers, tables: Integers, doubtful: Mask) -> None:
    """A section is in the order of logging: if its clock steps back as often as the log's, they pair off."""
    steps = np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -_STEP_BACK_S)
    if len(seconds) and steps[-1] == len(runs) - 1 and seconds.min() >= min(run.seconds[0] for run in runs):
        for step, run in enumerate(runs):
            settled = doubtful & (steps == step)
            tables[settled] = run.table_at(seconds[settled])
        doubtful[:] = False


def _warning(message: str, lines: Integers, file: str) -> list[Problem]:
    if not len(lines):
        return []
    return [Problem("warning", "scan_table", f"{len(lines):,} of the records {message}", file, int(lines[0]))]
