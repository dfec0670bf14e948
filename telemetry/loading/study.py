"""Reading a study folder, importing what is new, and working out whose each record is."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import pandas as pd
from sqlalchemy import Connection

from telemetry.history.deployments import TAG, run_together
from telemetry.history.detections import Detections, detections_from_records
from telemetry.history.fieldwork import Fieldwork, read_fieldwork
from telemetry.history.identity import IdentifiedTallies, identify
from telemetry.history.observations import Observations, observe
from telemetry.history.positions import load_river, river_hashes
from telemetry.history.tallies import TallyTable, gather
from telemetry.loading.absent import absent_problems
from telemetry.loading.clocks import likely_shifts
from telemetry.loading.conflicts import conflict_problems, conflicted_copies
from telemetry.loading.files import StudyTallies, TallyCache
from telemetry.loading.parts import CachedDetections
from telemetry.loading.unread import Unread, no_fish, unread_files, unread_problems
from telemetry.problems import Problem
from telemetry.progress import Progress
from telemetry.river import River
from telemetry.store.cache import Cache, Tables, as_frame, as_table, cache_key
from telemetry.store.importer import ImportedFiles, Importer
from telemetry.store.records import file_records, scan_tables
from telemetry.study.contents import Contents
from telemetry.study.settings import Screening, Settings
from telemetry.study.sheets import stacked


@dataclass(frozen=True)
class LoadedStudy:
    """All that a study knows, before any date or rule is applied.

    The tallies in `heard` and `identified` are daily ones. `half_hours` are those in which a station heard anything.
    `shifts` are as `likely_shifts` gives them, and `conflicted` as `conflicted_copies` does.
    """

    fieldwork: Fieldwork
    imported: ImportedFiles
    heard: TallyTable
    identified: IdentifiedTallies
    detections: Detections
    half_hours: pd.DataFrame
    shifts: dict[int, int]
    river_hashes: dict[str, str]
    contents: Contents
    unread: list[Unread]
    conflicted: dict[str, str]

    @property
    def problems(self) -> list[Problem]:
        of_files = [
            *self.contents.problems(),
            *unread_problems([one for one in self.unread if one.file not in self.conflicted]),
            *conflict_problems(self.conflicted, self.contents, self.unread),
            *no_fish(self.unread, self.fieldwork),
            *self.imported.problems,
        ]
        return [*self.fieldwork.problems, *of_files, *self.heard.problems, *self.identified.problems]

    @property
    def tags(self) -> pd.DataFrame:
        """The frequency and code of each `fish_row`: the fish, and then the tags that are on no sheet."""
        return pd.concat([self.fieldwork.fish[TAG], self.identified.unlisted], ignore_index=True)

    def observed(self, until: float) -> Observations:
        """Every observation up to a time, weighed against the noise heard by then."""
        return observe(self.detections, self.tags, self.heard.files, self.fieldwork, until)

    def from_records(self, screening: Screening, connection: Connection) -> Self:
        """The same study under these screening settings, worked out from its stored records with no cache."""
        fieldwork = replace(
            self.fieldwork, settings=self.fieldwork.settings.model_copy(update={"screening": screening})
        )
        records = [file_records(connection, use.file) for use in self.imported.downloads]
        detections = detections_from_records(records, self.imported, scan_tables(connection), fieldwork)
        return replace(self, fieldwork=fieldwork, detections=detections)


def load(folder: Path, settings: Settings, connection: Connection, progress: Progress) -> LoadedStudy:
    progress.step("Reading the sheets and the river")
    contents = Contents(folder, settings)
    sheets = contents.sheets()
    hashes = river_hashes(folder, settings)
    river = _cached_river(folder, settings, hashes, Cache(connection, "river"))
    tally_cache = TallyCache(connection, settings)
    importer = Importer(connection, contents, tally_cache.remember)
    imported = importer.run(progress.each("Importing", contents.data_files))
    progress.step("Matching records to fish")
    tallies = StudyTallies(tally_cache, imported.downloads)
    imported.new_records -= tallies.newly_copied()
    heard = gather(imported, tallies.daily, scan_tables(connection), sheets, settings)
    tags_heard = heard.tallies[TAG].drop_duplicates()
    if parted := run_together(sheets["tags"], tags_heard):
        sheets["tags"] = contents.read_tags_again(parted)
    sheets["returns"] = stacked([sheets["returns"], *imported.harvests])
    fieldwork = read_fieldwork(settings, sheets, river, tags_heard)
    identified = identify(heard, fieldwork)
    cached = CachedDetections(connection, tallies, heard, identified, fieldwork, hashes)
    at_station = (heard.files["kind"] == "station").to_numpy()[heard.tallies["file"]]
    in_tables = heard.tallies.loc[at_station & heard.tallies["in_table"], tallies.half_hours.columns]
    half_hours = pd.concat([tallies.half_hours, in_tables])
    shifts = likely_shifts(cached, heard.files, identified.tallies, fieldwork)
    unread = unread_files(contents, imported, fieldwork, hashes)
    imported.problems += absent_problems(connection, imported, identified.tallies, fieldwork)
    detections, conflicted = cached.detections(), conflicted_copies(contents)
    return LoadedStudy(
        fieldwork, imported, heard, identified, detections, half_hours, shifts, hashes, contents, unread, conflicted
    )


def _cached_river(folder: Path, settings: Settings, hashes: dict[str, str], cache: Cache) -> River:
    def build() -> Tables:
        return {name: as_table(rows) for name, rows in load_river(folder, settings).to_tables().items()}

    tables = cache.get(cache_key(settings.river, settings.timezone, *hashes.items()), build)
    cache.save()
    return River.from_tables({name: as_frame(table) for name, table in tables.items()})
