"""The copies among a study's downloads, looked for once for each pair of files."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.arrays import Mask
from telemetry.history.copies import WIDEST_SHIFT_HOURS, Pair, RepeatedDownload, find_copy, possible_copies
from telemetry.parsing.times import HOUR_S
from telemetry.store.cache import Frames, cache_key, digest_of, refreshed
from telemetry.store.importer import FileInUse
from telemetry.store.records import (
    Fingerprints,
    StoredFile,
    end_records,
    file_fingerprints,
    file_records,
    fingerprints,
    scan_tables,
)

_PROBES = 8
_SHIFTS_S = np.setdiff1d(np.arange(-WIDEST_SHIFT_HOURS, WIDEST_SHIFT_HOURS + 1), [0]) * int(HOUR_S)
_FOUND = {"digest": "uint64", "hours": "int64", "records": "int64", "clock": "int64"}


def stored_copies(connection: Connection, uses: list[FileInUse]) -> list[RepeatedDownload]:
    pairs = list(possible_copies(uses, scan_tables(connection)))
    contents = [(use.file.sha256, use.file.reading) for use in uses]
    digests = np.array([digest_of(contents[p.file], contents[p.original], p.headless) for p in pairs], np.uint64)

    def look(lacking: Mask) -> Iterator[Frames]:
        new = {digests[number]: pairs[number] for number in np.flatnonzero(lacking)}
        shifted = _seemingly_shifted(connection, [use.file for use in uses], list(new.values()))
        records = lru_cache(maxsize=2)(partial(file_records, connection))
        found = []
        for digest, pair in new.items():
            file, original = uses[pair.file].file, uses[pair.original].file
            suspect = pair in shifted or (pair.headless and file.overlaps(original))
            if suspect and (copy := find_copy(pair, records(file), records(original))):
                found.append((digest, copy.hours, copy.records, copy.clock))
        yield {"copies": pd.DataFrame(found, columns=list(_FOUND), dtype=object).astype(_FOUND)}

    rows = refreshed(connection, "copies", cache_key(), digests, look)["copies"]
    known = dict(zip(rows["digest"].tolist(), rows[["hours", "records", "clock"]].to_numpy().tolist(), strict=True))
    return [
        RepeatedDownload(pair.file, pair.original, *known[digest])
        for pair, digest in zip(pairs, digests.tolist(), strict=True)
        if digest in known
    ]


def _seemingly_shifted(connection: Connection, files: list[StoredFile], pairs: list[Pair]) -> set[Pair]:
    """A sieve that reads back only a few records: where two files overlap, one begins or ends within the other."""
    partners: dict[int, list[tuple[int, Pair]]] = defaultdict(list)
    for pair in pairs:
        partners[pair.file].append((pair.original, pair))
        partners[pair.original].append((pair.file, pair))
    probes = {number: _shifted_ends(connection, files[number]) for number in partners}
    suspects = set()
    for number, others in partners.items():
        wanted = pd.Index(np.concatenate([probes[other].ravel() for other, _ in others])).unique()
        stored = file_fingerprints(connection, files[number])
        held = stored[wanted.get_indexer(stored) >= 0]
        suspects |= {pair for other, pair in others if (np.isin(probes[other], held).mean(axis=1) > 0.5).any()}
    return suspects


def _shifted_ends(connection: Connection, file: StoredFile) -> Fingerprints:
    """The fingerprints of a file's first and last few records: a row for each end and shift."""
    records = end_records(connection, file, _PROBES)
    if records.empty:
        return np.zeros((0, 1), np.uint64)
    moved = records.iloc[np.tile(np.arange(len(records)), len(_SHIFTS_S))]
    clock = moved["clock"].to_numpy().astype(np.int64) + np.repeat(_SHIFTS_S, len(records))
    return fingerprints(moved.assign(clock=clock)).reshape(-1, len(records) // 2)
