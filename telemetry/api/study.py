"""A study folder, from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from sqlalchemy import Connection

from telemetry.api.inputs import inputs_state
from telemetry.api.tables import Day, Tables
from telemetry.errors import UsageError
from telemetry.fates.as_of import default_day
from telemetry.fates.rulebook import read_rulebook, rulebook_text
from telemetry.fates.season import Season
from telemetry.history.positions import locate_file, locate_points
from telemetry.loading.study import load
from telemetry.meeting.deciding import decision_table, entry, missing_anchors, read_decisions, review_workbook
from telemetry.meeting.queue import at_large, review_queue
from telemetry.meeting.snapshots import changes, news, snapshot_details
from telemetry.outputs.database import publish, station_table
from telemetry.outputs.files import write_new
from telemetry.outputs.gis import as_lines, as_points
from telemetry.outputs.results import (
    Results,
    mark_unfinished,
    note_decision,
    older_than,
    problem_table,
    recording_failure,
    replace_older_note,
    write_problems,
)
from telemetry.problems import Problem
from telemetry.progress import Progress
from telemetry.store.downloads import downloads, set_withdrawn, stored_names
from telemetry.store.log import forget_news, open_study
from telemetry.store.meetings import add_anchors, add_decisions, add_snapshot, read_decision_log, snapshots
from telemetry.study.folder import OUT_FOLDER
from telemetry.study.settings import load_settings

if TYPE_CHECKING:
    import folium
    from geopandas import GeoDataFrame
    from networkx import MultiGraph

    from telemetry.analysis.cohort import Cohort
    from telemetry.keeping.merge import Merged


@dataclass(frozen=True)
class Run:
    """What a run did. `problems` includes any output that could not be written, and a note of any that are older.

    `false_detections` says in a sentence how many decoys screening believed. `typed_rows` counts the rows of typed
    fixes and detections, which are read anew on every run. `inputs_not_read` counts files and tabs.
    """

    as_of: date
    fates: pd.DataFrame
    problems: list[Problem]
    new_files: int
    new_records: int
    false_detections: str = ""
    typed_rows: int = 0
    inputs_not_read: int = 0


class Study(Tables):
    """A study folder. Every method first imports whatever is new in it; only `run` and `check` write results to out/.

    A method that leaves the files in out/ behind the fates says so in out/problems.csv.

    `as_of` is a date, or text such as "2024-08-15". It defaults to today or the study's end, whichever is
    earlier, and whatever came later is ignored.
    """

    def __init__(self, path: str | PathLike[str], *, progress: Progress | None = None) -> None:
        self.path = Path(path)
        if self.path.name == "study.toml":
            self.path = self.path.parent
        self.settings = load_settings(self.path)
        self._progress = progress or Progress()
        self._latest: tuple[object, Season] | None = None
        self._latest_cohort: Cohort | None = None

    def run(self, as_of: Day = None, *, only_fates: bool = False) -> Run:
        """Write everything in out/, or only the CSV files at its top, and bring the database's layers up to date."""
        day, out = _day(as_of), self.path / OUT_FOLDER
        with recording_failure(self.path), self._database() as connection:
            mark_unfinished(out)
            self._latest = None
            season = self._season(day, connection)
            problems = season.problems if only_fates else self._all_problems(season, fit_sonar=True)
            self._progress.step("Writing the results")
            publish(season, connection)

            def write_the_rest() -> dict[str, Problem]:
                from telemetry.outputs.everything import write_everything

                cohort, changed = self._cohort_of(season), news(season, connection)
                return write_everything(out, cohort, changed, problems, self._progress)

            listed = Results(out, season).write(problems, None if only_fates else write_the_rest)
            forget_news(connection)
        imported = season.loaded.imported
        return Run(
            season.as_of.day,
            season.fates.copy(),
            listed,
            imported.new_files,
            imported.new_records,
            season.decoys.summary,
            sum(len(table.sheet.rows) for table in imported.typed),
            int((season.inputs["read_as"] == "not read").sum()),
        )

    def fates(self, as_of: Day = None) -> "GeoDataFrame":
        """One row a fish."""
        return as_points(self._season(as_of).fates)

    def history(self, fish: str | None = None, as_of: Day = None) -> pd.DataFrame:
        """One row an observation, accepted or not, for one fish or for all."""
        season = self._season(as_of)
        return _of_fish(season.history, season, fish)

    def fixes(self, as_of: Day = None) -> "GeoDataFrame":
        """One row an accepted fix."""
        return as_points(self._season(as_of).fixes)

    def passages(self, as_of: Day = None) -> pd.DataFrame:
        """One row for each station at which a fish was heard, or which it must have passed."""
        return self._season(as_of).passages.copy()

    def facts(self, fish: str | None = None, as_of: Day = None) -> pd.DataFrame:
        """What the rules have to go on, one row a fish."""
        season = self._season(as_of)
        return _of_fish(season.facts, season, fish)

    def explain(self, fish: str, as_of: Day = None) -> pd.DataFrame:
        """Each rule, whether it held for this fish, and why."""
        season = self._season(as_of)
        return season.assessment.explain(season.fish_row(str(fish)))

    def problems(self, as_of: Day = None) -> pd.DataFrame:
        """What is wrong with the data, worst first."""
        return problem_table(self._all_problems(self._season(as_of)))

    def check(self, as_of: Day = None) -> list[Problem]:
        """The problems, which are also written to out/problems.csv."""
        with recording_failure(self.path), self._database() as connection:
            problems = self._all_problems(self._season(as_of, connection)) + self._older(as_of, connection)
            return write_problems(self.path / OUT_FOLDER, problems) + problems

    def older_outputs(self, as_of: Day = None) -> list[Problem]:
        """A note that names the files in out/ that rest on other inputs, decisions or another day; or no note."""
        with self._database() as connection:
            return self._older(as_of, connection)

    def _older(self, as_of: Day, connection: Connection) -> list[Problem]:
        return older_than(self.path / OUT_FOLDER, lambda: self._season(as_of, connection))

    def inputs(self, as_of: Day = None) -> pd.DataFrame:
        """One row for each file and tab: what it was read as, its rows, how many were used, and the rest by reason."""
        return self._season(as_of).inputs.copy()

    def outages(self, as_of: Day = None) -> pd.DataFrame:
        """One row for each period in which a station was not listening."""
        return self._season(as_of).outages.copy()

    def files(self) -> pd.DataFrame:
        """Every download ever imported, with a row for each version of one that was overwritten."""
        with self._database() as connection:
            present, every = self._season(None, connection).loaded.imported.present, downloads(connection)
            return every.assign(in_folder=every["sha256"].isin(list(present)))

    def withdraw(self, file: str, why: str = "") -> str:
        """Stop using a download, named by its path or its id in `files`. Returns its path."""
        return self._set_withdrawn(file, True, why)

    def restore(self, file: str, why: str = "") -> str:
        return self._set_withdrawn(file, False, why)

    def _set_withdrawn(self, file: str, withdrawn: bool, why: str) -> str:
        with self._database() as connection:
            self._season(None, connection)
            given = Path(file).resolve()
            inside = given.is_relative_to(self.path.resolve()) and given.is_file()
            name = given.relative_to(self.path.resolve()).as_posix() if inside else file
            name = set_withdrawn(connection, name, withdrawn, why)
            replace_older_note(self.path / OUT_FOLDER, self._older(None, connection))
            return name

    def decide(
        self,
        fish: str,
        why: str,
        by: str = "",
        *,
        fate: str | None = None,
        reach: str | None = None,
        confirm: bool = False,
        reject: int | None = None,
        restore: int | None = None,
        undo: int | None = None,
    ) -> int:
        """Log one decision and return its id. `reject` and `restore` take an `observation` of `history`."""
        with recording_failure(self.path), self._database() as connection:
            season = self._season(None, connection)
            made = entry(
                season,
                str(fish),
                why,
                by,
                fate=fate,
                reach=reach,
                confirm=confirm,
                reject=reject,
                restore=restore,
                undo=undo,
            )
            [number] = add_decisions(connection, [made])
            note_decision(self.path / OUT_FOLDER)
            return number

    def decisions(self) -> pd.DataFrame:
        """The whole log, undone decisions included."""
        return decision_table(self._season(None))

    def queue(self, as_of: Day = None) -> pd.DataFrame:
        """The fish to review, most doubtful first."""
        return review_queue(self._season(as_of))

    def write_review(self, path: str | PathLike[str]) -> pd.DataFrame:
        """Write the queue as a new workbook with columns for decisions, and return the queue."""
        season = self._season(None)
        queue = review_queue(season)
        write_new(Path(path), review_workbook(season, queue))
        return queue

    def read_review(self, path: str | PathLike[str], by: str = "") -> tuple[list[int], list[Problem]]:
        """Log a workbook's decisions. Returns their ids, and the rows that were refused."""
        # A fault in the study goes in problems.csv, but one in the workbook does not.
        with recording_failure(self.path):
            self._season(None)
        with self._database() as connection:
            entries, refused = read_decisions(self._season(None, connection), Path(path), by)
            if numbers := add_decisions(connection, entries):
                note_decision(self.path / OUT_FOLDER)
            return numbers, refused

    def snapshot(self, name: str, as_of: Day = None, *, final: bool = False, by: str = "") -> None:
        """Save the fates for good. `final` signs the season off."""
        with self._database() as connection:
            season = self._season(as_of, connection)
            details = {"name": name, "final": final, "reviewer": by, **snapshot_details(season, self.path)}
            add_snapshot(connection, details, season.fates.assign(evidence=season.digests))
            if final:
                replace_older_note(self.path / OUT_FOLDER, self._older(as_of, connection))

    def snapshots(self) -> pd.DataFrame:
        with self._database() as connection:
            return snapshots(connection)

    def changes(self, since: str | None = None, as_of: Day = None) -> pd.DataFrame:
        """The fish whose fate or reach differs from a snapshot's (the latest by default), and the cause."""
        with self._database() as connection:
            return changes(self._season(as_of, connection), connection, since)

    def merge(self, other: str | PathLike[str]) -> "Merged":
        """Bring in the downloads, decisions and snapshots of another copy: a study folder, a backup or a database.

        The other copy is only read. Merging twice is the same as merging once.
        """
        from telemetry.keeping.merge import merge

        with self._database() as connection:
            loaded, self._latest = self._season(None, connection).loaded, None
            merged = merge(loaded, connection, Path(other), self._progress)
            replace_older_note(self.path / OUT_FOLDER, self._older(None, connection))
            return merged

    def backup(self, file: str | PathLike[str]) -> Path:
        """Write the study, less out/, as one zip file, and return its path. It waits for any run to finish."""
        from telemetry.keeping.backup import write_backup

        with self._database():
            write_backup(self.path, load_settings(self.path), Path(file), self._progress)
        return Path(file)

    def at_large(self, as_of: Day = None) -> pd.DataFrame:
        """The tags still out, by frequency, with their last positions."""
        return at_large(self._season(as_of))

    def stations(self) -> "GeoDataFrame":
        return as_points(station_table(self._season(None)))

    def river(self) -> "GeoDataFrame":
        """The river's lines, with their streams and river kilometres."""
        return as_lines(self._season(None).fieldwork.river.lines())

    def graph(self) -> "MultiGraph":
        """The river as an undirected networkx graph, whose shortest paths by `length_km` are the study's distances.

        A node is a mouth, fork, confluence or end. It is named `(channel, rkm)`, and has `channel`, `rkm`, `latitude`
        and `longitude`. An edge has `length_km`, `stream`, `channel`, `from_rkm`, `to_rkm`, `side_channel`, a WGS84
        `geometry` that runs upstream, and a `kind`: "channel", "gap" for a gap that was joined, "lake" for a way
        straight across one, or "sea" between two mouths. An edge that is on no channel has channel -1, and no rkm
        or geometry. The graph is a copy, which may be changed.
        """
        return self._season(None).fieldwork.river.graph.copy()

    def map(self, kind: str = "fates", as_of: Day = None, *, fish: str | None = None) -> "folium.Map":
        """An interactive folium map of the fates, the spawners or one fish, to which you can add your own layers.

        Parameters
        ----------
        kind : {"fates", "spawners"}, default "fates"
            "fates" shows every fish where it ended. "spawners" shows the spawners, over reaches shaded by their share.
        as_of : date or str, optional
            Use only what was known by the end of this day. By default, the same day as `fates` uses.
        fish : str, optional
            A fish's name. The map then shows that fish's observations and its way between them, whatever the kind.

        Returns
        -------
        folium.Map
            A new map with a side panel, which needs no network. Its layers include "River", "Fish" and, if the study
            has any, "Stations". If the river lacks coordinates, the map is a schematic and says so: layers that you
            place by latitude and longitude will not line up with it.

        Raises
        ------
        UsageError
            If there is no such kind or fish, or if a map of spawners is asked for and there is no spawner.

        Examples
        --------
        >>> import folium
        >>> m = Study("demo").map("spawners")
        >>> camp = folium.Marker([59.2, -160.2], popup="Camp").add_to(m)
        >>> control = folium.LayerControl().add_to(m)
        >>> m.save("spawners.html")
        """
        from telemetry.outputs.maps import folium_map

        return folium_map(self._cohort(as_of), kind, fish)

    def locate(self, points: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
        """Points, from a table or a file, with `stream, rkm, reach, offset_m` added.

        Rows that could not be placed are left blank, and explained in the result's `attrs["problems"]`.
        """
        settings = load_settings(self.path)
        if isinstance(points, pd.DataFrame):
            return locate_points(self.path, settings, points)
        return locate_file(self.path, settings, Path(points))

    @contextmanager
    def _database(self) -> Iterator[Connection]:
        with open_study(self.path, lambda: self._progress.step("Waiting for another run to finish")) as connection:
            yield connection

    def _all_problems(self, season: Season, *, fit_sonar: bool = False) -> list[Problem]:
        """With those of the sheets and settings that only the tables use."""
        from telemetry.analysis.catalogue import all_problems

        cohort = self._cohort_of(season)
        if fit_sonar and cohort.sonar:
            # Fitting a mixture finds problems, and keeps its fits in out/.
            self._progress.step("Working out the sonar's passage")
            _ = cohort.passage
        return all_problems(cohort)

    def _cohort(self, as_of: Day) -> "Cohort":
        return self._cohort_of(self._season(as_of))

    def _cohort_of(self, season: Season) -> "Cohort":
        from telemetry.analysis.cohort import Cohort

        if self._latest_cohort is None or self._latest_cohort.season is not season:
            self._latest_cohort = Cohort(season, self.path)
        return self._latest_cohort

    def _season(self, as_of: Day, connection: Connection | None = None) -> Season:
        if connection is None:
            with self._database() as connection:
                return self._season(as_of, connection)
        self.settings = settings = load_settings(self.path)
        day, rules = _day(as_of) or default_day(settings), rulebook_text(settings.rulebook, self.path)
        decision_log = read_decision_log(connection)
        state = (inputs_state(self.path, settings, connection), rules, day, decision_log.state)
        if self._latest is None or self._latest[0] != (state, stored_names(connection)):
            # A mistake in the rules should not have to wait for a long import.
            read_rulebook(rules, settings.rulebook, settings.rules)
            loaded = load(self.path, settings, connection, self._progress)
            self._progress.step("Screening histories and assigning fates")
            self._latest = (state, stored_names(connection)), Season(loaded, rules, day, decision_log)
            if day == default_day(settings) and (anchors := missing_anchors(self._latest[1])):
                add_anchors(connection, anchors)
        return self._latest[1]


def _day(as_of: Day) -> date | None:
    try:
        day = date.fromisoformat(as_of) if isinstance(as_of, str) else as_of
    except ValueError:
        raise UsageError(f'"{as_of}" is not a date. Write it as 2024-08-15.') from None
    return day.date() if isinstance(day, datetime) else day


def _of_fish(table: pd.DataFrame, season: Season, fish: str | None) -> pd.DataFrame:
    if fish is None:
        return table.copy()
    return table[table["fish"] == season.fish["fish"][season.fish_row(str(fish))]].reset_index(drop=True)
