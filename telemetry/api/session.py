"""A study held open for a meeting, while other commands and other programs go on using its folder."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import Connection

from telemetry.api.inputs import inputs_state
from telemetry.api.study import Study
from telemetry.errors import TelemetryError
from telemetry.fates.as_of import default_day
from telemetry.fates.rulebook import rulebook_text
from telemetry.fates.season import Season
from telemetry.meeting.queue import Agenda
from telemetry.outputs.database import publish
from telemetry.outputs.results import OLDER, UNWRITTEN, Results, csv_writer, note_decision, recording_failure, write_all
from telemetry.problems import Problem
from telemetry.store.downloads import stored_names
from telemetry.store.log import open_study
from telemetry.store.meetings import add_decisions, read_decision_log
from telemetry.study.folder import OUT_FOLDER
from telemetry.study.settings import load_settings

_PAUSE_S = 2.0
_FATES_FILE = "fates.csv"


class _InUseError(Exception):
    """Another command has the database."""


class ReviewSession:
    """A study held open for the review page.

    `agenda` is the study as last seen, and `edition` changes with anything in it other than decisions. Both are
    replaced only under the database's lock, which keeps threads apart as it does commands.

    fates.csv is written with each decision. The other CSV files and the layers follow at the next pause, or on `close`.
    `older` then holds the note, if there is one, of the outputs that only a full run brings up to date. `unwritten`
    says what could not be written.
    """

    def __init__(self, study: Study) -> None:
        self._folder = study.path
        self.agenda: Agenda
        self.edition: str
        with study._database() as connection:
            self._take_in(study, self._inputs(connection), connection)
        study._progress.step("Finding the fish to review")
        _ = self.agenda.queue
        self.unwritten: list[str] = []
        self.older: list[Problem] = []
        self._behind, self._decided_at = False, 0.0
        self._prepared: tuple[Agenda, Season, Results] | None = None
        self._published: Season | None = None
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_up, daemon=True)
        self._writer.start()

    def refresh(self) -> None:
        """Take in whatever has changed, unless that means waiting for another command."""

        def give_up() -> None:
            raise _InUseError

        with suppress(_InUseError), self._up_to_date(give_up):
            pass

    def record(self, make_entry: Callable[[Agenda], dict[str, Any]]) -> int:
        """Log the decision that `make_entry` makes of the study as it is now, and return its id."""
        with self._up_to_date() as connection:
            made = make_entry(self.agenda)
            self._behind, self._decided_at = True, time.monotonic()
            [number] = add_decisions(connection, [made])
            self.agenda = self.agenda.after(read_decision_log(connection))
            others = [fault for fault in self.unwritten if _FATES_FILE not in fault]
            faults = write_all(self._folder / OUT_FOLDER, {_FATES_FILE: csv_writer(self.agenda.fates)})
            note_decision(self._folder / OUT_FOLDER, written="" if faults else _FATES_FILE)
            self.unwritten = [fault.message for fault in faults] + others
            self._decided_at = time.monotonic()
        return number

    def close(self) -> None:
        """Finish writing. Whatever could not be written is left in `unwritten`."""
        self._closing.set()
        self._writer.join()
        while self._behind and not self._write_the_rest():
            pass

    def _keep_up(self) -> None:
        """The writer thread's loop: write the other outputs whenever decisions pause, until the session closes."""
        while not self._closing.wait(_PAUSE_S / 2):
            if self._behind and time.monotonic() - self._decided_at >= _PAUSE_S:
                self._write_the_rest()

    def _write_the_rest(self) -> bool:
        """Write the other CSV files and the layers. Returns False, with none written, if the study changed meanwhile.

        The slow part is done before the database is locked, so that decisions need not wait.
        """
        try:
            with recording_failure(self._folder):
                agenda, season, results = self._prepare()
                with self._up_to_date() as connection:
                    if self.agenda is not agenda:
                        return False
                    listed = results.write(season.problems)
                    if self._published is not season:
                        publish(season, connection)
                    faults = [problem.message for problem in listed if problem.kind == UNWRITTEN]
                    self.older = [problem for problem in listed if problem.kind == OLDER]
                    self._published, self._behind, self.unwritten = season, bool(faults), faults
        except TelemetryError as fault:
            self.unwritten = [f"out/ and the database's layers are not up to date. {fault}"]
        return True

    def _prepare(self) -> tuple[Agenda, Season, Results]:
        """The agenda, with the whole season and the results that follow from it. They are kept until it changes."""
        agenda = self.agenda
        if self._prepared is None or self._prepared[0] is not agenda:
            opening = agenda.opening
            season = Season(opening.loaded, opening.rulebook.text, opening.as_of.day, agenda.decision_log)
            _ = season.problems
            self._prepared = agenda, season, Results(self._folder / OUT_FOLDER, season)
        return self._prepared

    @contextmanager
    def _up_to_date(self, waiting: Callable[[], None] = lambda: None) -> Iterator[Connection]:
        """Open the database and bring the agenda up to date. `waiting` is called if another command has the lock."""
        with open_study(self._folder, waiting) as connection:
            if _edition(inputs := self._inputs(connection), connection) == self.edition:
                self.agenda = self.agenda.after(read_decision_log(connection))
            else:
                self._take_in(Study(self._folder), inputs, connection)
            yield connection

    def _take_in(self, study: Study, inputs: object, connection: Connection) -> None:
        """Load the study afresh, and replace `agenda` and `edition`.

        `inputs` must be taken before the import, so that a file saved during it is noticed next time.
        """
        self.agenda, self.edition = Agenda.of(study._season(None, connection)), _edition(inputs, connection)

    def _inputs(self, connection: Connection) -> object:
        """The state of what the fates depend on in the folder: its files, the rulebook and the day."""
        settings = load_settings(self._folder)
        rules = rulebook_text(settings.rulebook, self._folder)
        return inputs_state(self._folder, settings, connection), rules, default_day(settings)


def _edition(inputs: object, connection: Connection) -> str:
    """A digest of the inputs and of the names of the database's downloads.

    A merge or a sync client can change which downloads the database has, without changing a file of the folder.
    """
    return hashlib.sha256(ascii((inputs, stored_names(connection))).encode()).hexdigest()[:16]
