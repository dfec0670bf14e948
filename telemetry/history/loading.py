"""Reading a study folder, importing what is new, and working out whose each record is."""

from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import Connection

from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork, read_fieldwork
from telemetry.history.heard import Heard, gather
from telemetry.history.identity import Identified, identify
from telemetry.history.positions import load_river
from telemetry.history.tallies import Tallier
from telemetry.problems import Problem
from telemetry.progress import Progress
from telemetry.store.cache import Cache
from telemetry.store.importer import Holdings, Importer
from telemetry.store.records import scan_tables
from telemetry.study.folder import data_files, load_sheets
from telemetry.study.settings import Settings
from telemetry.study.sources import Sources


@dataclass(frozen=True)
class Loaded:
    """All that a study knows, before any date or rule is applied."""

    work: Fieldwork
    holdings: Holdings
    heard: Heard
    identified: Identified

    @property
    def problems(self) -> list[Problem]:
        return [*self.work.problems, *self.holdings.problems, *self.heard.problems, *self.identified.problems]


def load(folder: Path, settings: Settings, connection: Connection, progress: Progress) -> Loaded:
    progress.step("Reading the sheets and the river")
    sheets = load_sheets(folder, settings)
    river = load_river(folder, settings, Cache(connection, "river"))
    tallier = Tallier(connection)
    importer = Importer(connection, settings, Sources(settings, sheets), tallier.remember)
    holdings = importer.run(progress.each("Importing", data_files(folder)))
    progress.step("Matching records to fish")
    heard = gather(holdings, tallier.tallies(holdings.downloads), scan_tables(connection), sheets)
    work = read_fieldwork(settings, sheets, river, heard.tallies[TAG].drop_duplicates())
    return Loaded(work, holdings, heard, identify(heard, work))
