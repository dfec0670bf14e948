"""Every tag's visits and fixes, from the downloads and the typed tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.history.cells import Cells
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.fixes import fixes, on_surveys, surveys_apart
from telemetry.history.groups import spans
from telemetry.history.heard import Heard
from telemetry.history.identity import REFERENCE, Identified
from telemetry.history.spells import as_spells, joined
from telemetry.history.tallies import day_of, half_hours
from telemetry.history.twins import twins
from telemetry.history.visits import visits
from telemetry.store.cache import Frames, cache_key

_SPAN = ["file", "first", "last"]


@dataclass(frozen=True)
class Radio:
    """`beacons` are the half hours in which a station heard a reference tag. `twins` are as `twins` gives them."""

    visits: pd.DataFrame
    fixes: pd.DataFrame
    beacons: pd.DataFrame
    twins: pd.DataFrame


class Listener:
    def __init__(self, cells: Cells, heard: Heard, identified: Identified, work: Fieldwork) -> None:
        self._cells, self._heard, self._identified, self._work = cells, heard, identified, work
        self._files, self._dailies = heard.files, identified.dailies
        self._source = pd.factorize(self._files["source"])[0][self._dailies["file"]]
        self._at_station = (self._files["kind"] == "station").to_numpy()[self._dailies["file"]]
        self._typed, self._who = (self._dailies[name].to_numpy() for name in ("typed", "who"))

    def hear(self, until: float) -> Radio:
        """Everything up to the time `until`."""
        beside_typed = self._beside_typed_rows()
        kept = self._cells.results(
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
        found = [self._cells.results("survey", used & apart, self._source, claimed, self._on_surveys)["fixes"]]
        if (used := used & ~apart).any():
            parts = [self._cells.tallies("survey", used), *([self._typed_tallies(used)] if self._typed.any() else [])]
            found.append(self._on_surveys(pd.concat([p for p in parts if len(p)], ignore_index=True))["fixes"])
        return pd.concat([part for part in found if len(part)] or found[:1], ignore_index=True)

    def _on_surveys(self, tallies: pd.DataFrame) -> Frames:
        tallies = tallies if "rkm" in tallies else tallies.assign(rkm=np.nan, stream="")
        return {"fixes": fixes(on_surveys(tallies, self._files, self._work), self._work)}

    def _typed_tallies(self, among: Mask) -> pd.DataFrame:
        rows = self._dailies[self._typed & among].join(self._heard.typed)
        return self._identified.named(rows.assign(daily=rows.index))
