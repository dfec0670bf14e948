"""Reading a study folder, importing what is new, and working out whose each record is."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from sqlalchemy import Connection

from telemetry.history.cells import Cells
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork, read_fieldwork
from telemetry.history.heard import Heard, gather
from telemetry.history.identity import Identified, identify
from telemetry.history.positions import cached_river, river_hashes
from telemetry.history.radio import Listener, Radio
from telemetry.history.strays import likely_shifts
from telemetry.history.tallier import Tallied, Tallier
from telemetry.problems import Problem
from telemetry.progress import Progress
from telemetry.store.cache import Cache
from telemetry.store.importer import Holdings, Importer
from telemetry.store.records import scan_tables
from telemetry.study.folder import data_files, load_sheets
from telemetry.study.settings import Screening, Settings
from telemetry.study.sources import Sources


@dataclass(frozen=True)
class Loaded:
    """All that a study knows, before any date or rule is applied. `shifts` are as `likely_shifts` gives them."""

    work: Fieldwork
    holdings: Holdings
    heard: Heard
    identified: Identified
    radio: Radio
    shifts: dict[int, int]
    river_hashes: dict[str, str]

    @property
    def problems(self) -> list[Problem]:
        return [*self.work.problems, *self.holdings.problems, *self.heard.problems, *self.identified.problems]

    def screened_by(self, screening: Screening, connection: Connection) -> Self:
        """The same records under other screening settings, which also decide what makes a visit or a fix."""
        settings = self.work.settings
        if screening == settings.screening:
            return self
        work = replace(self.work, settings=settings.model_copy(update={"screening": screening}))
        tallied = Tallied(Tallier(connection, settings.timezone), self.holdings.downloads)
        cells = Cells(connection, tallied, self.identified, work, self.river_hashes, "other cells")
        return replace(self, work=work, radio=Listener(cells, self.heard, self.identified, work).hear())


def load(folder: Path, settings: Settings, connection: Connection, progress: Progress) -> Loaded:
    progress.step("Reading the sheets and the river")
    sheets = load_sheets(folder, settings)
    hashes = river_hashes(folder, settings)
    river = cached_river(folder, settings, hashes, Cache(connection, "river"))
    tallier = Tallier(connection, settings.timezone)
    importer = Importer(connection, settings, Sources(settings, sheets), tallier.remember)
    holdings = importer.run(progress.each("Importing", data_files(folder)))
    progress.step("Matching records to fish")
    tallied = Tallied(tallier, holdings.downloads)
    heard = gather(holdings, tallied, scan_tables(connection), sheets)
    work = read_fieldwork(settings, sheets, river, heard.dailies[TAG].drop_duplicates())
    identified = identify(heard, work)
    cells = Cells(connection, tallied, identified, work, hashes, "cells")
    radio = Listener(cells, heard, identified, work).hear()
    shifts = likely_shifts(cells, heard.files, identified.dailies, work)
    return Loaded(work, holdings, heard, identified, radio, shifts, hashes)
