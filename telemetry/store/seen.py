"""What each file held on the last run, so that an unchanged archive or workbook need not be opened again."""

from collections import defaultdict

import pyarrow as pa
from sqlalchemy import Connection

from telemetry.store.cache import Cache, cache_key
from telemetry.study.folder import DataFile, file_digest

_COLUMNS = ("stamp", "name", "sha256")

Members = list[tuple[str, str]]


def stamp_of(file: DataFile) -> str:
    """Changes with the file's name or any of its bytes. Empty if it cannot be read."""
    digest = file_digest(file.path)
    return digest and cache_key(file.name, digest)


class Seen:
    """By its stamp, the name and SHA-256 of what each file held: itself, or an archive's members."""

    def __init__(self, connection: Connection) -> None:
        self._cache = Cache(connection, "seen")
        self._before: dict[str, Members] = defaultdict(list)
        self._now: dict[str, Members] = {}
        for table in self._cache.get(cache_key(), dict).values():
            for stamp, name, sha256 in zip(*table.to_pydict().values(), strict=True):
                self._before[stamp].append((name, sha256))

    def members(self, stamp: str) -> Members | None:
        return self._before.get(stamp)

    def note(self, stamp: str, contents: Members) -> None:
        if stamp and contents:
            self._now[stamp] = contents

    def save(self) -> None:
        if self._now != self._before:
            rows = [(stamp, *member) for stamp, contents in self._now.items() for member in contents]
            table = pa.table({name: [row[place] for row in rows] for place, name in enumerate(_COLUMNS)})
            self._cache.put(cache_key(), {"files": table})
            self._cache.save()
