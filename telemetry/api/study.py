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

from telemetry.analysis.methods.base import Day
from telemetry.api.inputs import inputs_state
from telemetry.api.tables import Tables
from telemetry.errors import UsageError
from telemetry.fates.as_of import default_day
from telemetry.fates.journeys import fix_table, passage_table
from telemetry.fates.rulebook import read_rulebook, rulebook_text
from telemetry.fates.season import Season
from telemetry.history.positions import locate_file, locate_points
from telemetry.loading.study import load
from telemetry.meeting.at_large import at_large
from telemetry.meeting.deciding import decision_table, entry, missing_anchors, read_decisions, review_workbook
from telemetry.meeting.queue import review_queue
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
    """What a run did.

    Attributes
    ----------
    as_of : date
        The day on which fates were judged.
    fates : pandas.DataFrame
        As `Study.fates` gives them, with no geometry.
    problems : list of Problem
        Those of the data, with any output that could not be written and a note of any that are older.
    new_files, new_records : int
        The downloads and records that this run imported.
    false_detections : str
        A sentence that says how many decoys screening believed.
    typed_rows : int
        The rows of typed fixes and detections, which are read anew on every run.
    inputs_not_read : int
        The files and tabs that nothing read.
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
    """A study folder: its fates, histories and tables, and all that the commands do to it.

    Every method first imports whatever is new in the folder. Only `run` and `check` write results to out/. A method
    that leaves the files there behind the fates says so in out/problems.csv. A fault that stops the work raises
    `TelemetryError`; one that costs only a row or a file is listed by `problems`.

    Times are in the study's zone, coordinates in degrees of WGS 84, and `rkm` in km from the river's mouth. Shares run
    from 0 to 1. In a table, `se` is a standard error, and `lower` and `upper` are 95% limits.

    Parameters
    ----------
    path : str or path
        The study folder, or its study.toml.
    progress : Progress, optional
        Is told of each step of long work. By default nothing is said.

    Examples
    --------
    >>> from telemetry import Study
    >>> study = Study("demo")
    >>> spawners_by_reach = study.spawner_distribution()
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
        """Import what is new, assign fates, write out/, and bring the database's layers up to date.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.
        only_fates : bool, optional
            Write only the CSV files at the top of out/, as `telemetry fates` does.

        Returns
        -------
        Run
            The day, the fates, the problems, and how much was imported.

        Examples
        --------
        >>> run = study.run()
        >>> errors = [problem for problem in run.problems if problem.severity == "error"]
        """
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
        """What became of each fish, and where.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        geopandas.GeoDataFrame
            One row a fish, as in out/fates.csv: `fish`, `fate`, and its place in `stream`, `rkm`, `reach`, `latitude`
            and `longitude`, with a point `geometry`. A spawner's place is where it spawned. `fate_time` and
            `last_heard` are times. `rule` and `reason` say why, and `decided_by` is "rule" or "reviewer", who is named
            in `reviewer`. `flags` are reasons to look twice, and a `provisional` fate can still change. `role` and
            `at_risk_from` say how the fish counts in survival. `rule_fate`, `rule_reach` and `rule_reason` are what the
            rules alone say. Its tag has a `frequency` (MHz) and a `code`, and was `released` at that time.

        Examples
        --------
        >>> spawners = study.fates().query("fate == 'spawner'")
        """
        return as_points(self._season(as_of).fates)

    def history(self, fish: str | None = None, as_of: Day = None) -> pd.DataFrame:
        """Each fish's release, visits to stations, fixes and returns, whether or not screening believed them.

        Parameters
        ----------
        fish : str, optional
            One fish's ID. By default, every fish.
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row an observation, as in out/history.csv: `fish`, `kind`, its station or survey (`source`), the times
            `start` and `end`, and its place in `stream`, `rkm`, `reach`, `latitude` and `longitude`. It has so many
            `records` and `decodes`, the strongest `signal` in the receiver's own units, a `mortality` signal or none,
            and a `direction`. `accepted` and `reason` give screening's verdict. `support` is log10 of the odds that it
            is the fish and not noise, and `basis` says why. `file` and `line` point to its strongest record.
            `observation` is its number within the fish, for `decide`.

        Examples
        --------
        >>> rejected = study.history("K001").query("not accepted")
        """
        season = self._season(as_of)
        return _of_fish(season.history, season, fish)

    def fixes(self, as_of: Day = None) -> "GeoDataFrame":
        """The positions at which surveys found each fish.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        geopandas.GeoDataFrame
            One row an accepted fix, as in out/fixes.csv: `fish`, `survey`, `time`, `stream`, `rkm`, `reach`, `latitude`
            and `longitude`, with a point `geometry`. `offset_m` is its distance from the river's line. Then its
            `signal`, `records` and `mortality` signal, and the fish's `state`, alive or dead, judged with hindsight.

        Examples
        --------
        >>> carcasses = study.fixes().query("state == 'dead'")
        """
        return as_points(fix_table(self._season(as_of)))

    def passages(self, as_of: Day = None) -> pd.DataFrame:
        """Each fish at each station that heard it, or that it must have passed.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a fish and site, as in out/passages.csv: `fish`, `station`, `site`, the times `first` and `last`
            heard, and its `records`. `detected` says that it was heard, and `got_past` that it crossed, at the time
            `passed` if that is known. `crossing` is the way that it first crossed, and `direction` the way that it last
            left. `alive`, `confirmed`, `on_route`, `station_working`, `station_out` and `asleep` say which tables count
            it.

        Examples
        --------
        >>> unheard = study.passages().query("got_past and not detected")
        """
        return passage_table(self._season(as_of)).copy()

    def facts(self, fish: str | None = None, as_of: Day = None) -> pd.DataFrame:
        """What the rules have to go on.

        Parameters
        ----------
        fish : str, optional
            One fish's ID. By default, every fish.
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, and a column for each fact. `telemetry rules` lists the facts, with their units.

        Examples
        --------
        >>> highest = study.facts()[["fish", "highest_rkm"]]
        """
        season = self._season(as_of)
        return _of_fish(season.facts, season, fish)

    def explain(self, fish: str, as_of: Day = None) -> pd.DataFrame:
        """Why a fish got its fate: each rule, and whether it held.

        Parameters
        ----------
        fish : str
            The fish's ID.
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a rule, in the order in which they are tried: `rule`, its `fate`, its condition (`when`), the
            `outcome`, and the `values` on which that turned.

        Examples
        --------
        >>> winner = study.explain("K001").query("outcome == 'fired'")
        """
        season = self._season(as_of)
        return season.assessment.explain(season.fish_row(str(fish)))

    def problems(self, as_of: Day = None) -> pd.DataFrame:
        """What is wrong with the data, worst first.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a problem: its `severity` (error, warning or note), `kind`, `file` and `line`, the `fish` that it is
            about, and a `message` with the cure.

        Examples
        --------
        >>> errors = study.problems().query("severity == 'error'")
        """
        return problem_table(self._all_problems(self._season(as_of)))

    def check(self, as_of: Day = None) -> list[Problem]:
        """Find what is wrong with the data, and write it to out/problems.csv.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        list of Problem
            Each has the columns of `problems` as attributes.

        Examples
        --------
        >>> messages = [str(problem) for problem in study.check()]
        """
        with recording_failure(self.path), self._database() as connection:
            problems = self._all_problems(self._season(as_of, connection)) + self._older(as_of, connection)
            return write_problems(self.path / OUT_FOLDER, problems) + problems

    def older_outputs(self, as_of: Day = None) -> list[Problem]:
        """Say which files in out/ rest on other inputs, other decisions or another day.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        list of Problem
            One note that names those files, or none if out/ is up to date.

        Examples
        --------
        >>> up_to_date = not study.older_outputs()
        """
        with self._database() as connection:
            return self._older(as_of, connection)

    def _older(self, as_of: Day, connection: Connection) -> list[Problem]:
        return older_than(self.path / OUT_FOLDER, lambda: self._season(as_of, connection))

    def inputs(self, as_of: Day = None) -> pd.DataFrame:
        """The account of what was read.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a file or tab: `file`, `tab`, what it was `read_as`, its `rows`, how many were `used` and
            `set_aside`, the `reasons` for those, and its `columns_not_read`.

        Examples
        --------
        >>> unread = study.inputs().query("read_as == 'not read'")
        """
        return self._season(as_of).inputs.copy()

    def outages(self, as_of: Day = None) -> pd.DataFrame:
        """The periods in which a station was not listening.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row an outage: `station`, the times `start` and `end`, the `evidence` for it, and its `days`.

        Examples
        --------
        >>> days_out = study.outages().groupby("station")["days"].sum()
        """
        return self._season(as_of).outages.copy()

    def files(self) -> pd.DataFrame:
        """Every download ever imported.

        Returns
        -------
        pandas.DataFrame
            One row a download, or a version of one that was overwritten: `file`, a short `id`, `format`, the time
            `imported`, its `records`, the number `added` that no earlier file had, whether it is `withdrawn`, its
            `sha256`, and whether it is still `in_folder`.

        Examples
        --------
        >>> absent = study.files().query("not in_folder")
        """
        with self._database() as connection:
            present, every = self._season(None, connection).loaded.imported.present, downloads(connection)
            return every.assign(in_folder=every["sha256"].isin(list(present)))

    def withdraw(self, file: str, why: str = "") -> str:
        """Stop using a download. Its records stay in the database.

        Parameters
        ----------
        file : str
            The download's path, or its `id` in `files`.
        why : str, optional
            The reason, which is logged.

        Returns
        -------
        str
            The download's path.

        Examples
        --------
        >>> path = study.withdraw(study.files()["id"][0], "It is from a bench test")
        """
        return self._set_withdrawn(file, True, why)

    def restore(self, file: str, why: str = "") -> str:
        """Use a withdrawn download again.

        Parameters
        ----------
        file : str
            The download's path, or its `id` in `files`.
        why : str, optional
            The reason, which is logged.

        Returns
        -------
        str
            The download's path.

        Examples
        --------
        >>> path = study.restore(study.files()["id"][0], "It is from the tower after all")
        """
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
        """Log a reviewer's decision, which outranks the rules and is kept for good.

        Parameters
        ----------
        fish : str
            The fish's ID.
        why : str
            The reason.
        by : str, optional
            The reviewer. By default, the name of the computer's user.
        fate, reach : str, optional
            The fate, the reach or both to give the fish.
        confirm : bool, optional
            Agree with its present fate and reach.
        reject, restore : int, optional
            The `observation` of its `history` to disbelieve, or to believe.
        undo : int, optional
            The id of an earlier decision to take back.

        Returns
        -------
        int
            The decision's id.

        Examples
        --------
        >>> number = study.decide("K001", "Tag found on the bank", fate="suspected_harvest")
        >>> undoing = study.decide("K001", "It was another fish's tag", undo=number)
        """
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
        """Every decision ever logged, undone ones included.

        Returns
        -------
        pandas.DataFrame
            One row a decision: `id`, the time `made`, `reviewer`, `fish`, `action`, and its `fate` and `reach`, or the
            `source` and `start` of its observation, or the id that it `undoes`. Then `why`, the `rule_fate` and
            `rule_reach` of that day, whether it is `in_force`, the ID that its fish has today (`fish_now`), and its
            `standing` in words.

        Examples
        --------
        >>> standing = study.decisions().query("in_force")
        """
        return decision_table(self._season(None))

    def queue(self, as_of: Day = None) -> pd.DataFrame:
        """The fish to review, most doubtful first.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `rank`, `fish`, `fate`, `reach`, `doubt` (a score for ordering, not a probability),
            `why_review`, the fate's `reason`, `flags`, and what else it `could_be`.

        Examples
        --------
        >>> first_ten = study.queue().head(10)
        """
        return review_queue(self._season(as_of))

    def write_review(self, path: str | PathLike[str]) -> pd.DataFrame:
        """Write the queue as a workbook, with columns in which to type decisions.

        Parameters
        ----------
        path : str or path
            The new .xlsx file. An existing one is never replaced.

        Returns
        -------
        pandas.DataFrame
            The `queue`.

        Examples
        --------
        >>> queue = study.write_review("review.xlsx")
        """
        season = self._season(None)
        queue = review_queue(season)
        write_new(Path(path), review_workbook(season, queue))
        return queue

    def read_review(self, path: str | PathLike[str], by: str = "") -> tuple[list[int], list[Problem]]:
        """Log the decisions typed into a workbook from `write_review`.

        Parameters
        ----------
        path : str or path
            The workbook.
        by : str, optional
            The reviewer. By default, the name of the computer's user.

        Returns
        -------
        list of int, list of Problem
            The ids of the decisions, and the rows that were refused.

        Examples
        --------
        >>> numbers, refused = study.read_review("review.xlsx")
        """
        # A fault in the study goes in problems.csv, but one in the workbook does not.
        with recording_failure(self.path):
            self._season(None)
        with self._database() as connection:
            entries, refused = read_decisions(self._season(None, connection), Path(path), by)
            if numbers := add_decisions(connection, entries):
                note_decision(self.path / OUT_FOLDER)
            return numbers, refused

    def snapshot(self, name: str, as_of: Day = None, *, final: bool = False, by: str = "") -> None:
        """Save the fates for good, so that later changes can be explained.

        Parameters
        ----------
        name : str
            A name that no other snapshot has.
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.
        final : bool, optional
            Sign the season off. A fish that changes afterwards is flagged.
        by : str, optional
            The reviewer. By default, the name of the computer's user.

        Examples
        --------
        >>> study.snapshot("week 6")
        """
        with self._database() as connection:
            season = self._season(as_of, connection)
            details = {"name": name, "final": final, "reviewer": by, **snapshot_details(season, self.path)}
            add_snapshot(connection, details, season.fates.assign(evidence=season.digests))
            if final:
                replace_older_note(self.path / OUT_FOLDER, self._older(as_of, connection))

    def snapshots(self) -> pd.DataFrame:
        """The snapshots, oldest first.

        Returns
        -------
        pandas.DataFrame
            One row a snapshot: `id`, `name`, the time `made`, `reviewer`, its day (`as_of`), and whether it is `final`.
            The program's `version`, the `rulebook`, `settings`, `inputs` and `last_decision` are what it rests on.

        Examples
        --------
        >>> names = study.snapshots()["name"].tolist()
        """
        with self._database() as connection:
            return snapshots(connection)

    def changes(self, since: str | None = None, as_of: Day = None) -> pd.DataFrame:
        """The fish whose fate or reach differs from a snapshot's, and why.

        Parameters
        ----------
        since : str, optional
            The snapshot's name. By default, the latest.
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a fish: `fish`, `from_fate`, `from_reach`, `to_fate`, `to_reach`, the `cause` (new data, time
            passed, rule or reviewer), and the new fate's `reason`.

        Examples
        --------
        >>> changed = study.changes("week 6")
        """
        with self._database() as connection:
            return changes(self._season(as_of, connection), connection, since)

    def merge(self, other: str | PathLike[str]) -> "Merged":
        """Bring in the downloads, decisions and snapshots of another copy of the study.

        The other copy is only read. Merging twice is the same as merging once.

        Parameters
        ----------
        other : str or path
            A study folder, a backup or a database.

        Returns
        -------
        Merged
            The `files` copied, the downloads only `stored`, the numbers of `decisions`, `snapshots` and `withdrawals`,
            and `problems`.

        Examples
        --------
        >>> merged = study.merge("other-laptop/togiak")
        """
        from telemetry.keeping.merge import merge

        with self._database() as connection:
            loaded, self._latest = self._season(None, connection).loaded, None
            merged = merge(loaded, connection, Path(other), self._progress)
            replace_older_note(self.path / OUT_FOLDER, self._older(None, connection))
            return merged

    def backup(self, file: str | PathLike[str]) -> Path:
        """Write the study, less out/, as one zip file. It waits for any run to finish.

        Parameters
        ----------
        file : str or path
            The zip file to write.

        Returns
        -------
        pathlib.Path
            That file.

        Examples
        --------
        >>> path = study.backup("week-6.zip")
        """
        from telemetry.keeping.backup import write_backup

        with self._database():
            write_backup(self.path, load_settings(self.path), Path(file), self._progress)
        return Path(file)

    def at_large(self, as_of: Day = None) -> pd.DataFrame:
        """The tags to listen for on the next survey. Those of dead fish are listed, since they still send.

        Parameters
        ----------
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.

        Returns
        -------
        pandas.DataFrame
            One row a tag, by frequency: `frequency` (MHz), `code`, `fish`, `fate`, the time `last_heard`, whether it
            signals `mortality`, and its last place in `stream`, `rkm`, `reach`, `latitude` and `longitude`.

        Examples
        --------
        >>> frequencies = study.at_large()["frequency"].unique()
        """
        return at_large(self._season(as_of))

    def stations(self) -> "GeoDataFrame":
        """The stations, on the river.

        Returns
        -------
        geopandas.GeoDataFrame
            One row for each place at which a station stood: `station`, `name`, `stream`, `rkm`, `latitude`,
            `longitude`, the times `start` and `end`, and a point `geometry`.

        Examples
        --------
        >>> rkm = study.stations().set_index("station")["rkm"]
        """
        return as_points(station_table(self._season(None)))

    def river(self) -> "GeoDataFrame":
        """The river's lines, in WGS 84.

        Returns
        -------
        geopandas.GeoDataFrame
            One row a line: `channel`, `stream`, `from_rkm`, `to_rkm`, whether it is a `side_channel`, and a `geometry`
            that runs upstream.

        Examples
        --------
        >>> heads = study.river().groupby("stream")["to_rkm"].max()
        """
        return as_lines(self._season(None).fieldwork.river.lines())

    def graph(self) -> "MultiGraph":
        """The river as an undirected graph, whose shortest paths by `length_km` are the study's distances.

        Returns
        -------
        networkx.MultiGraph
            A copy, which may be changed. A node is a mouth, fork, confluence or end. It is named `(channel, rkm)`, and
            has `channel`, `rkm`, `latitude` and `longitude`. An edge has `length_km`, `stream`, `channel`, `from_rkm`,
            `to_rkm`, `side_channel`, a WGS84 `geometry` that runs upstream, and a `kind`: "channel", "gap" for a gap
            that was joined, "lake" for a way straight across one, or "sea" between two mouths. An edge that is on no
            channel has channel -1, and no rkm or geometry.

        Examples
        --------
        >>> total_km = study.graph().size(weight="length_km")
        """
        return self._season(None).fieldwork.river.graph.copy()

    def map(self, kind: str = "fates", as_of: Day = None, *, fish: str | None = None) -> "folium.Map":
        """An interactive folium map of the fates, the spawners or one fish, to which you can add your own layers.

        Parameters
        ----------
        kind : {"fates", "spawners"}, default "fates"
            "fates" shows every fish where it ended. "spawners" shows the spawners, over reaches shaded by their share.
        as_of : date or str, optional
            Ignore what came after this day, such as "2024-08-15". By default it is today or the study's end.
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
        >>> m = study.map("spawners")
        >>> camp = folium.Marker([59.2, -160.2], popup="Camp").add_to(m)
        >>> control = folium.LayerControl().add_to(m)
        >>> m.save("spawners.html")
        """
        from telemetry.outputs.maps import folium_map

        return folium_map(self._cohort(as_of), kind, fish)

    def locate(self, points: pd.DataFrame | str | PathLike[str]) -> pd.DataFrame:
        """Put any points on the study's river.

        Parameters
        ----------
        points : pandas.DataFrame, str or path
            A table or its file, with latitudes and longitudes in any form that a sheet may have; or a GeoDataFrame.

        Returns
        -------
        pandas.DataFrame
            The points, with `stream`, `rkm`, `reach` and `offset_m`, their distance from the river's line. Rows that
            could not be placed are left blank, and explained in `attrs["problems"]`.

        Examples
        --------
        >>> import pandas as pd
        >>> redds = study.locate(pd.DataFrame({"latitude": [59.27493], "longitude": [-159.99031]}))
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
