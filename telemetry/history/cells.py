"""Working through tallies in cells, of which only those that could have changed are worked out again.

A cell is one tag on one day at the stations, or on one survey. Its results are kept under a mark that
covers its tallies and its tag's deployments. So a new download costs only its own days, a corrected tag only its own
cells, and a change of rules nothing.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.arrays import Integers, Mask
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import group_numbers, in_batches
from telemetry.history.identity import REFERENCE, Identified
from telemetry.history.tallier import Tallied
from telemetry.store.cache import Frames, Marks, cache_key, refreshed

# No visit or fix depends on these settings.
_LATER_SETTINGS = {"name", "rulebook", "rules", "tables", "mark_recapture", "sonar"}


class Cells:
    """`river` is anything that changes with the river's files. Results replace those cached under this `name`."""

    def __init__(
        self,
        connection: Connection,
        tallied: Tallied,
        identified: Identified,
        work: Fieldwork,
        river: object,
        name: str,
    ) -> None:
        self._connection, self._tallied, self._identified = connection, tallied, identified
        self._name = name
        settings = work.settings.model_dump(exclude=_LATER_SETTINGS)
        self._key = cache_key(settings, river, work.sites.to_csv(), work.surveys.to_csv())

    def tallies(self, kind: str, among: Mask) -> pd.DataFrame:
        """The downloads' tallies of these dailies, all at once."""
        (logged,) = self._tallied.tallies(kind, [np.flatnonzero(among & ~self._identified.dailies["typed"])])
        return self._identified.named(logged)

    def results(
        self,
        kind: str,
        among: Mask,
        block: Integers,
        work_out: Callable[[pd.DataFrame], Frames],
        also: Mask | bool = False,
    ) -> Frames:
        """What `work_out` makes of the tallies of these dailies. It must treat each block and tag on its own.

        `also` is whatever else it goes by, for each daily. Each row that it gives keeps its tallies' `mark`.
        """
        rows = np.flatnonzero(among)
        marks = np.zeros(len(among), np.uint64)
        marks[rows] = self._marks(rows, block[rows], np.broadcast_to(also, len(among))[rows])

        def in_parts(lacking: Mask) -> Iterator[Frames]:
            wanted, sizes = rows[lacking], self._identified.dailies["tallies"].to_numpy()
            batches = [wanted[part] for part in in_batches(block[wanted], sizes[wanted])]
            for tallies in self._tallied.tallies(kind, batches):
                results = work_out(self._identified.named(tallies).assign(mark=marks[tallies["daily"]]))
                # The numbers of files and of fish change as others are added, so neither is kept.
                yield {
                    name: table.assign(file=self._tallied.marks[table["file"]]).drop(columns="who", errors="ignore")
                    for name, table in results.items()
                }

        tables = dict(refreshed(self._connection, f"{kind} {self._name}", self._key, marks[rows], in_parts))
        cells, first = np.unique(marks[rows], return_index=True)
        for name, table in tables.items():
            numbers = {"file": pd.Index(self._tallied.marks).get_indexer(table["file"])}
            if "stage" in table:
                daily = rows[first][np.searchsorted(cells, table["mark"])]
                numbers["who"] = self._identified.who_at(daily, table["last" if "last" in table else "end"].to_numpy())
            tables[name] = table.assign(**numbers).drop(columns="mark")
        return tables

    def _marks(self, rows: Integers, block: Integers, also: Mask) -> Marks:
        """Of each daily's cell: a sum of the hashes of its dailies, each with what is known of its tag."""
        dailies = self._identified.dailies[[*TAG, "mortality", "tag", "who"]].iloc[rows]
        file, is_beacon = self._identified.dailies["file"].to_numpy(), dailies["who"].to_numpy() == REFERENCE
        said = dailies[[*TAG, "mortality"]].assign(
            file=self._tallied.marks[file[rows]],
            row=rows - np.searchsorted(file, file[rows]),
            is_beacon=is_beacon,
            deployments=np.append(self._identified.holders.marks(), np.uint64(0))[dailies["tag"]],
            also=also,
        )
        cell = group_numbers(block, *(dailies[name] for name in TAG), is_beacon)
        sums = np.zeros(len(rows), np.uint64)
        np.add.at(sums, cell, pd.util.hash_pandas_object(said, index=False).to_numpy())
        return sums[cell]
