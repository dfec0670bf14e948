"""Loading a study: reading its folder, importing what is new, and working out whose each record is."""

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
from telemetry.history.positions import river_hashes
from telemetry.history.tallies import TallyTable, gather
from telemetry.loading.absent import absent_problems
from telemetry.loading.cached import CachedDetections, CachedTallies, TallyCache, cached_river
from telemetry.loading.clocks import likely_shifts
from telemetry.loading.unread import (
    Unread,
    conflict_problems,
    conflicted_copies,
    no_fish,
    unread_files,
    unread_problems,
)
from telemetry.problems import Problem
from telemetry.progress import Progress
from telemetry.store.cache import drop_obsolete_entries
from telemetry.store.importer import ImportedFiles, Importer
from telemetry.store.records import file_records, scan_tables
from telemetry.study.contents import Contents
from telemetry.study.settings import Screening, Settings
from telemetry.study.sheets import stacked


@dataclass(frozen=True)
class LoadedStudy:
    """All that a study knows, before any date or rule is applied.

    Attributes
    ----------
    fieldwork
        The settings, the river, and the sheets once checked against each other.
    imported
        The downloads and typed tables that are in use, and why other files are not.
    heard
        The downloads' daily tallies and the typed tables' rows, with the files that they came from.
    identified
        The same rows, each with its tag and fish.
    detections
        The visits and fixes, before any is weighed.
    half_hours
        The `first` and `last` record of each half hour in which a station's `file` has any.
    shifts
        For each `file` whose clock seems far off, the days that would put it right.
    river_hashes
        The SHA-256 of each of the river's files, by name.
    contents
        The files and tabs of the study folder.
    unread
        Those of them that nothing reads.
    conflicted
        For each of a sync client's conflicted copies, the name of its original.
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
        """What was found wrong while loading, before any check is run."""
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
        """The same study under these screening settings, by the plain path from its stored records, with no cache."""
        settings = self.fieldwork.settings.model_copy(update={"screening": screening})
        fieldwork = replace(self.fieldwork, settings=settings)
        records = [file_records(connection, use.file) for use in self.imported.downloads]
        detections = detections_from_records(records, self.imported, scan_tables(connection), fieldwork)
        return replace(self, fieldwork=fieldwork, detections=detections)


def load(folder: Path, settings: Settings, connection: Connection, progress: Progress) -> LoadedStudy:
    """Read a study's folder, import its new downloads into the database, and work out what was heard of each fish."""
    progress.step("Reading the sheets and the river")
    contents = Contents(folder, settings)
    sheets = contents.sheets()
    hashes = river_hashes(folder, settings)
    drop_obsolete_entries(connection)
    river = cached_river(connection, folder, settings, hashes)

    tally_cache = TallyCache(connection, settings)
    importer = Importer(connection, contents, tally_cache.on_import)
    imported = importer.run(progress.each("Importing", contents.data_files))

    progress.step("Matching records to fish")
    scans = scan_tables(connection)
    tallies = CachedTallies(connection, tally_cache, imported.downloads, scans)
    imported.new_records -= tallies.count_new_copies()
    heard = gather(imported, tallies.daily, scans, sheets, settings)
    tags_heard = heard.tallies[TAG].drop_duplicates()
    if parted := run_together(sheets["tags"], tags_heard):
        sheets["tags"] = contents.read_tags_again(parted)
    sheets["returns"] = stacked([sheets["returns"], *imported.harvests])
    fieldwork = read_fieldwork(settings, sheets, river, tags_heard)
    identified = identify(heard, fieldwork)

    cached = CachedDetections(connection, tallies, heard, identified, fieldwork, hashes)
    imported.problems += absent_problems(connection, imported, identified.tallies, fieldwork)
    return LoadedStudy(
        fieldwork=fieldwork,
        imported=imported,
        heard=heard,
        identified=identified,
        detections=cached.detections(),
        half_hours=_with_typed_rows(tallies.half_hours, heard),
        shifts=likely_shifts(identified.tallies, heard.files, fieldwork, cached.tallies_behind),
        river_hashes=hashes,
        contents=contents,
        unread=unread_files(contents, imported, fieldwork, hashes),
        conflicted=conflicted_copies(contents),
    )


def _with_typed_rows(half_hours: pd.DataFrame, heard: TallyTable) -> pd.DataFrame:
    """The downloads' half hours, followed by the times of the stations' rows in typed tables."""
    at_station = (heard.files["kind"] == "station").to_numpy()[heard.tallies["file"]]
    return pd.concat([half_hours, heard.tallies.loc[at_station & heard.tallies["in_table"], half_hours.columns]])
