"""Downloads that repeat another's records in another form: without their header, or whole hours earlier or later.

An exact repeat is known by its fingerprint. These are not, since the header gives a record its site and often its
frequency, and the clock is part of the fingerprint.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from telemetry.arrays import Integers, Mask
from telemetry.history.tallies import by_precedence
from telemetry.readers.download import NO_CHANNEL, UNKNOWN_FREQUENCY
from telemetry.store.importer import FileInUse
from telemetry.store.records import Fingerprints, fingerprints

WIDEST_SHIFT_HOURS = 14

_HOUR_S = 3600  # a whole number, as stamps are
_LEAST_TELLING, _LEAST_SHARE = 3, 0.9


@dataclass(frozen=True)
class Pair:
    """Two downloads that could hold the same records, by their numbers. Such records count in the `original`.

    `headless` says that only the original has its header.
    """

    file: int
    original: int
    headless: bool


@dataclass(frozen=True)
class RepeatedDownload:
    """A download that repeats another in some other form.

    `file` repeats this many `records` of `original`, with stamps `hours` later. `clock` is the last such stamp.
    """

    file: int
    original: int
    hours: int
    records: int
    clock: int


def possible_copies(uses: Sequence[FileInUse], scans: pd.DataFrame) -> Iterator[Pair]:
    """The pairs of one station's downloads, or of any surveys', that are near each other in time."""
    with_table = set(scans["file_id"].tolist())
    headless = [use.file.format.startswith("Lotek") and use.file.id not in with_table for use in uses]
    groups: dict[str | None, list[int]] = defaultdict(list)
    for numbers in by_precedence(uses):
        source = uses[numbers[0]].source
        groups[source.name if source.kind == "station" else None] += numbers
    reach_s = WIDEST_SHIFT_HOURS * _HOUR_S
    for numbers in groups.values():
        numbers.sort(key=lambda number: (headless[number], not uses[number].source.corrects_clock))
        files = [(number, uses[number].file) for number in numbers]
        spans = [
            (number, file.id, file.first_clock - reach_s, file.last_clock)
            for number, file in files
            if file.first_clock is not None and file.last_clock is not None
        ]
        for (original, one, start, end), (copy, other, other_start, other_end) in combinations(spans, 2):
            if one != other and start <= other_end and other_start <= end:
                yield Pair(copy, original, headless[copy] and not headless[original])


def find_copy(pair: Pair, records: pd.DataFrame, original: pd.DataFrame) -> RepeatedDownload | None:
    """How the records of the pair's file repeat those of its original, if they do."""
    clock = _clock(records)
    if pair.headless and (same := repeated(records, original, 0)).any():
        return RepeatedDownload(pair.file, pair.original, 0, int(same.sum()), int(clock[same].max()))
    if not (hours := _likeliest_shift(records, original)):
        return None
    same, theirs = repeated(records, original, hours), _clock(original) + hours * _HOUR_S
    # A copy has all the records of the time that both cover, and two receivers side by side do not.
    shared = (clock >= theirs.min()) & (clock <= theirs.max())
    if same.sum() < _LEAST_SHARE * shared.sum():
        return None
    return RepeatedDownload(pair.file, pair.original, hours, int(same.sum()), int(clock[same].max()))


def repeated(records: pd.DataFrame, original: pd.DataFrame, hours: int) -> Mask:
    """Which records are the original's in another form, with stamps this many hours later."""
    ours = _outlines(records, _clock(records) - hours * _HOUR_S)
    theirs = _outlines(original, _clock(original))
    khz, their_khz = records["frequency_khz"].to_numpy(np.uint64), original["frequency_khz"].to_numpy(np.uint64)
    same = np.where(khz == UNKNOWN_FREQUENCY, _among(ours, theirs), _among(ours + khz, theirs + their_khz))
    same |= _among(ours, theirs[their_khz == UNKNOWN_FREQUENCY])
    # Exact repeats already count once, in whichever file came first.
    return same if hours else same & ~_among(fingerprints(records), fingerprints(original))


def uncopied(records: pd.DataFrame, originals: Iterable[tuple[pd.DataFrame, int]]) -> Mask:
    """Which records repeat those of none of the originals, each of which comes with its hours."""
    own = np.ones(len(records), dtype=bool)
    for original, hours in originals:
        own &= ~repeated(records, original, hours)
    return own


def _likeliest_shift(records: pd.DataFrame, original: pd.DataFrame) -> int:
    """The whole hours by which most of the telling records of the two differ, or 0."""
    pairs = _telling(records, _clock(original)).merge(_telling(original, _clock(records)), on="outline")
    hours = (pairs["clock_x"] - pairs["clock_y"]) // _HOUR_S
    hours = hours[hours.abs() <= WIDEST_SHIFT_HOURS]
    if hours.empty:
        return 0
    likeliest = int(hours.mode().iloc[0])
    pairs = pairs.loc[hours.index[hours == likeliest]]
    # One tag that pulses steadily may do the same again an hour later.
    varied = len(pairs[["code_x", "signal_x"]].drop_duplicates()) >= _LEAST_TELLING
    lasting = np.ptp(pairs["clock_x"]) > abs(likeliest) * _HOUR_S
    return likeliest if len(pairs) >= _LEAST_TELLING and (varied or lasting) else 0


def _telling(records: pd.DataFrame, other_clock: Integers) -> pd.DataFrame:
    """The records that can show a shift: those near the other file's times, and not hourly as a beacon's are."""
    clock, reach_s = _clock(records), WIDEST_SHIFT_HOURS * _HOUR_S
    near = records[(clock >= other_clock.min() - reach_s) & (clock <= other_clock.max() + reach_s)]
    rows = near[["code", "signal"]].assign(clock=_clock(near), outline=_outlines(near, _clock(near) % _HOUR_S))
    rows = rows.drop_duplicates().sort_values("clock")
    stamps = rows.groupby("outline")["clock"]
    return rows[~(stamps.diff() <= reach_s) & ~(stamps.diff(-1) >= -reach_s)]


def _outlines(records: pd.DataFrame, clock: Integers) -> Fingerprints:
    """Fingerprints with these stamps, and without what a header gives."""
    return fingerprints(records.assign(clock=clock, frequency_khz=UNKNOWN_FREQUENCY, channel=NO_CHANNEL, site=""))


def _clock(records: pd.DataFrame) -> Integers:
    return np.asarray(records["clock"].to_numpy().astype(np.int64))


def _among(some: Fingerprints, others: Fingerprints) -> Mask:
    return np.asarray(pd.Index(some).isin(others))
