"""Every tag's visits and fixes, of which only those that could have changed are worked out again.

Tallies are worked through in cells: one tag on one day at the stations, or one tag in one survey's files. A cell's
results are kept under a mark that covers its tallies and its tag's deployments. So a new download costs only its
own days, a corrected tag only its own cells, and a change of rules nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.fixes import fixes, on_surveys, surveys_apart
from telemetry.history.groups import Integers, Mask, group_numbers, in_batches, spans
from telemetry.history.heard import Heard
from telemetry.history.identity import REFERENCE, Identified
from telemetry.history.spells import as_spells, joined
from telemetry.history.tallier import Tallied
from telemetry.history.tallies import day_of, half_hours
from telemetry.history.twins import twins
from telemetry.history.visits import visits
from telemetry.store.cache import Frames, Marks, cache_key, refreshed

# No visit or fix depends on these settings.
_LATER_SETTINGS = {"name", "rulebook", "rules", "tables", "mark_recapture", "sonar"}
_SPAN = ["file", "first", "last"]


@dataclass(frozen=True)
class Radio:
    """`beacons` are the half hours in which a station heard a reference tag. `twins` are as `twins` gives them."""

    visits: pd.DataFrame
    fixes: pd.DataFrame
    beacons: pd.DataFrame
    twins: pd.DataFrame


class Listener:
    """`river` is anything that changes with the river's files."""

    def __init__(
        self,
        connection: Connection,
        tallied: Tallied,
        heard: Heard,
        identified: Identified,
        work: Fieldwork,
        river: object,
    ) -> None:
        self._connection, self._tallied, self._identified, self._work = connection, tallied, identified, work
        self._heard, self._files, self._dailies = heard, heard.files, identified.dailies
        self._key = cache_key(
            work.settings.model_dump(exclude=_LATER_SETTINGS), river, work.sites.to_csv(), work.surveys.to_csv()
        )
        self._source = pd.factorize(self._files["source"])[0][self._dailies["file"]]
        self._at_station = (self._files["kind"] == "station").to_numpy()[self._dailies["file"]]
        self._typed, self._who = (self._dailies[name].to_numpy() for name in ("typed", "who"))

    def hear(self, until: float) -> Radio:
        """Everything up to the time `until`."""
        beside_typed = self._beside_typed_rows()
        kept = self._cells(
            "station",
            self._at_station & ~self._typed & ((self._who >= 0) | (self._who == REFERENCE)),
            self._dailies["day"].to_numpy(),
            beside_typed,
            lambda tallies: self._at_stations(tallies, beside_typed[tallies["daily"]]),
        )
        spells, beacons, doubled = kept["spells"], kept["beacons"], kept["twins"]
        if (self._typed & self._at_station).any():
            typed = self._typed_tallies(self._at_station)
            of_tags = typed[typed["who"] >= 0]
            spells = pd.concat([spells, pd.DataFrame(as_spells(of_tags, self._files, self._work))])
            beacons = pd.concat([beacons, typed.loc[typed["who"] == REFERENCE, _SPAN]])
            doubled = pd.concat([doubled, twins(of_tags, self._files)])
        begun = spells["first"].to_numpy() <= until
        found = visits({name: column.to_numpy()[begun] for name, column in spells.items()}, self._files, self._work)
        return Radio(found, self._fixes(until), beacons, doubled)

    def _at_stations(self, tallies: pd.DataFrame, beside_typed: Mask) -> Frames:
        is_beacon = tallies["who"].to_numpy() == REFERENCE
        beacons = half_hours({name: tallies[name].to_numpy()[is_beacon] for name in ("mark", *_SPAN)})
        tallies, beside_typed = tallies[~is_beacon], beside_typed[~is_beacon]
        spells = as_spells(tallies, self._files, self._work) | {"mark": tallies["mark"].to_numpy()}
        within = np.where(beside_typed, -1 - np.arange(len(tallies)), pd.factorize(spells["mark"])[0])
        doubled = twins(tallies, self._files)
        doubled = doubled.assign(mark=tallies["mark"].loc[doubled.index].to_numpy())
        return {
            "spells": pd.DataFrame(joined(spells, self._files, self._work, within)),
            "beacons": pd.DataFrame(beacons),
            "twins": doubled.groupby(["mark", "file", "owner"], as_index=False).sum(),
        }

    def _beside_typed_rows(self) -> Mask:
        """Dailies of a day on which their station has typed rows. A typed row may fall between any two tallies."""
        typed = self._typed & self._at_station
        day = self._dailies["day"].to_numpy()
        first, last = (day_of(self._dailies[name][typed], self._work.settings.timezone) for name in ("first", "last"))
        row, days = spans(first, last - first + 1)
        return np.isin(day * len(self._files) + self._source, days * len(self._files) + self._source[typed][row])

    def _fixes(self, until: float) -> pd.DataFrame:
        """Surveys that share records or typed rows are worked out together, and afresh."""
        used = ~self._at_station & (self._who >= 0) & (self._dailies["first"].to_numpy() <= until)
        apart = surveys_apart(self._files, self._heard.clocks)[self._dailies["file"]]
        # Loose records go to a listed survey only if it has no files of its own.
        with_files = self._work.surveys.index.isin(self._files["source"][self._files["kind"] == "survey"])
        loose = (self._files["source"] == "").to_numpy()[self._dailies["file"]]
        claimed = np.where(loose, cache_key(with_files.tolist()), "").astype(object) if loose.any() else loose
        found = [self._cells("survey", used & apart, self._source, claimed, self._on_surveys)["fixes"]]
        if (used := used & ~apart).any():
            (logged,) = self._tallied.tallies("survey", [np.flatnonzero(used & ~self._typed)])
            parts = [self._identified.named(logged), *([self._typed_tallies(used)] if self._typed.any() else [])]
            found.append(self._on_surveys(pd.concat([p for p in parts if len(p)], ignore_index=True))["fixes"])
        return pd.concat([part for part in found if len(part)] or found[:1], ignore_index=True)

    def _on_surveys(self, tallies: pd.DataFrame) -> Frames:
        tallies = tallies.assign(
            **{name: blank for name, blank in (("rkm", np.nan), ("stream", "")) if name not in tallies}
        )
        found = fixes(on_surveys(tallies, self._files, self._work), self._work)
        return {"fixes": found}

    def _typed_tallies(self, among: Mask) -> pd.DataFrame:
        rows = self._dailies[self._typed & among].join(self._heard.typed)
        return self._identified.named(rows.assign(daily=rows.index))

    def _cells(
        self, kind: str, among: Mask, block: Integers, also: np.ndarray, work_out: Callable[[pd.DataFrame], Frames]
    ) -> Frames:
        """What `work_out` makes of the tallies of these dailies. It must treat each block and tag on its own.

        `also` is whatever else, of each daily, it goes by.
        """
        rows = np.flatnonzero(among)
        marks = np.zeros(len(among), np.uint64)
        marks[rows] = self._marks(rows, block[rows], also[rows])

        def in_parts(lacking: Mask) -> Iterator[Frames]:
            wanted = rows[lacking]
            batches = [wanted[part] for part in in_batches(block[wanted], self._dailies["tallies"].to_numpy()[wanted])]
            for tallies in self._tallied.tallies(kind, batches):
                results = work_out(self._identified.named(tallies).assign(mark=marks[tallies["daily"]]))
                # The numbers of files and of fish change as others are added, so neither is kept.
                yield {
                    name: table.assign(file=self._tallied.marks[table["file"]]).drop(columns="who", errors="ignore")
                    for name, table in results.items()
                }

        tables = dict(refreshed(self._connection, kind, self._key, marks[rows], in_parts))
        cells, first = np.unique(marks[rows], return_index=True)
        for name, table in tables.items():
            numbers = {"file": pd.Index(self._tallied.marks).get_indexer(table["file"])}
            if "stage" in table:
                daily = rows[first][np.searchsorted(cells, table["mark"])]
                numbers["who"] = self._identified.who_at(daily, table["last" if "last" in table else "end"].to_numpy())
            tables[name] = table.assign(**numbers).drop(columns="mark")
        return tables

    def _marks(self, rows: Integers, block: Integers, also: np.ndarray) -> Marks:
        """Of each daily's cell: a sum of the hashes of its dailies, each with what is known of its tag."""
        dailies, file = self._dailies[[*TAG, "mortality", "tag"]].iloc[rows], self._dailies["file"].to_numpy()
        is_beacon = self._who[rows] == REFERENCE
        said = dailies.drop(columns="tag").assign(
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
