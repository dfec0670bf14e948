"""Every tag's visits and fixes, from the downloads and the typed tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.history.cells import Cells
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.fixes import fixes, on_surveys, surveys_apart
from telemetry.history.groups import group_numbers, spans
from telemetry.history.heard import Heard
from telemetry.history.identity import REFERENCE, Identified
from telemetry.history.spells import as_spells, joined
from telemetry.history.tallies import day_of, half_hours
from telemetry.history.twins import twins
from telemetry.history.visits import visits
from telemetry.store.cache import Frames, together

_SPAN = ["file", "first", "last"]


@dataclass(frozen=True)
class Radio:
    """All that was ever heard, from which the visits and fixes up to the end of any day can be had.

    `settled` fixes each come from one day's records. Other fixes can change with the day, so their tallies are kept
    as `unsettled`. `beacons` are the half hours in which a station heard a reference tag.
    """

    spells: pd.DataFrame
    settled: pd.DataFrame
    unsettled: pd.DataFrame | None
    beacons: pd.DataFrame
    twins: pd.DataFrame

    def visits(self, files: pd.DataFrame, work: Fieldwork, until: float) -> pd.DataFrame:
        begun = self.spells["first"].to_numpy() <= until
        return visits({name: column.to_numpy()[begun] for name, column in self.spells.items()}, files, work)

    def fixes(self, files: pd.DataFrame, work: Fieldwork, until: float) -> pd.DataFrame:
        parts = [self.settled[self.settled["start"] <= until]]
        if self.unsettled is not None:
            parts.append(_fixes(self.unsettled[self.unsettled["first"] <= until], files, work))
        return together(parts)


class Listener:
    def __init__(self, cells: Cells, heard: Heard, identified: Identified, work: Fieldwork) -> None:
        self._cells, self._heard, self._identified, self._work = cells, heard, identified, work
        self._files, self._dailies = heard.files, identified.dailies
        self._source = pd.factorize(self._files["source"])[0][self._dailies["file"]]
        self._at_station = (self._files["kind"] == "station").to_numpy()[self._dailies["file"]]
        self._typed, self._who = (self._dailies[name].to_numpy() for name in ("typed", "who"))

    def hear(self) -> Radio:
        beside_typed = self._beside_typed_rows()
        kept = self._cells.results(
            "station",
            self._at_station & ~self._typed & ((self._who >= 0) | (self._who == REFERENCE)),
            self._dailies["day"].to_numpy(),
            lambda tallies: self._at_stations(tallies, beside_typed[tallies["daily"]]),
            also=beside_typed,
        )
        spells, beacons, doubled = kept["spells"], kept["beacons"], kept["twins"]
        if (self._typed & self._at_station).any():
            typed = self._typed_tallies(self._at_station)
            of_tags = typed[typed["who"] >= 0]
            spells = pd.concat([spells, pd.DataFrame(as_spells(of_tags, self._files, self._work))])
            beacons = pd.concat([beacons, typed.loc[typed["who"] == REFERENCE, _SPAN]])
            doubled = pd.concat([doubled, twins(of_tags, self._files)])
        return Radio(spells, *self._on_surveys(), beacons, doubled)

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

    def _on_surveys(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """A fix is settled if its survey heard the tag on one day only, and stands apart from other surveys."""
        file, day = (self._dailies[name].to_numpy() for name in ("file", "day"))
        used = ~self._at_station & (self._who >= 0)
        survey = group_numbers(self._source, day * (self._files["source"] == "").to_numpy()[file])
        search = group_numbers(survey, *(self._dailies[name] for name in TAG))
        on_one_day = pd.Series(day).groupby(search).transform("nunique").to_numpy() == 1
        settled = used & on_one_day & surveys_apart(self._files, self._heard.clocks, self._work)[file]
        found = self._cells.results(
            "survey", settled, survey, lambda tallies: {"fixes": _fixes(tallies, self._files, self._work)}
        )
        if not (rest := used & ~settled).any():
            return found["fixes"], None
        parts = [self._cells.tallies("survey", rest), *([self._typed_tallies(rest)] if self._typed.any() else [])]
        return found["fixes"], together(parts)

    def _typed_tallies(self, among: Mask) -> pd.DataFrame:
        rows = self._dailies[self._typed & among].join(self._heard.typed)
        return self._identified.named(rows.assign(daily=rows.index))


def _fixes(tallies: pd.DataFrame, files: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """Only typed rows have a stream and rkm."""
    tallies = tallies if "rkm" in tallies else tallies.assign(rkm=np.nan, stream="")
    return fixes(on_surveys(tallies, files, work), work)
