"""From a heap of files to a study folder, with a report of what became of each.

Everything is decided before anything is written.
"""

import shutil
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from telemetry.arrays import Floats
from telemetry.errors import StoreError, TelemetryError, UsageError
from telemetry.loading.study import load
from telemetry.problems import Problem, counted, listing, worst_first
from telemetry.progress import Progress
from telemetry.starting.downloads import place_downloads, tables_of_fixes, without_extracts
from telemetry.starting.guesses import (
    first_release,
    guess_direction,
    guess_mortality_offset,
    guess_rulebook,
    guess_season,
    guess_zone,
    may_be_a_run,
)
from telemetry.starting.heap import find_files
from telemetry.starting.plan import UNPLACED_FOLDER, HeapFile, Plan
from telemetry.starting.records import TAG, RecordFile, no_records, of_fish, strongest_by_day, with_listed_frequencies
from telemetry.starting.river import GisFile, find_maps, place_river
from telemetry.starting.settings import (
    OldSettings,
    base_name,
    is_toml,
    old_settings,
    toml_value,
    value_of,
    with_guess,
    with_pastes,
    within_study,
)
from telemetry.starting.tables import PlacedSheets, named_sheet, place_sheets, read_receiver_file, sort_files
from telemetry.store.database import open_database
from telemetry.study.contents import Contents
from telemetry.study.folder import DATABASE_FILE, read_file
from telemetry.study.settings import SETTINGS_FILE, Settings, load_settings
from telemetry.study.sheets import blank_template

_MOST_NAMES, _MOST_SURVEYS = 4, 10

REPORT_FILE = "init-report.md"

_MOST_ERRORS = 5
_NO_PROGRESS = Progress()


def summary(plan: Plan) -> dict[str, list[str]]:
    """What became of a heap, in short: lines under each heading that has any, with like files together."""
    placed: defaultdict[str, list[str]] = defaultdict(list)
    for copy in sorted((copy for copy in plan.copies if copy.is_placed), key=lambda c: ("/" in c.to, c.to)):
        parts = PurePosixPath(copy.to).parts
        placed["/".join(parts[:-1][:2]) + "/" if len(parts) > 1 else copy.to].append(copy.what)
    surveys = [where for where in placed if where.startswith("surveys/")]
    if len(surveys) > _MOST_SURVEYS:
        whats = [what for where in surveys for what in placed.pop(where)]
        placed[f"{len(surveys)} folders in surveys/"] = whats
    sections = {
        "Placed": [
            f"{where}: {listing(whats)}" + (f" ({counted(len(whats), 'file')})" if where.endswith("/") else "")
            for where, whats in placed.items()
        ],
        "Not copied": _by_reason({name: _without_twin(reason) for name, reason in plan.left.items()}),
        f"Could not place (copied to {UNPLACED_FOLDER}/)": _by_reason(
            {copy.file.name: copy.what for copy in plan.copies if not copy.is_placed}
        ),
    }
    return {heading: lines for heading, lines in (sections | _to_confirm(plan)).items() if lines}


def _full_report(plan: Plan, heap: Path) -> str:
    """What became of a heap, as Markdown with a line for every file."""
    sections = _to_confirm(plan) | {
        "Could not place": [f"`{c.file.name}` is in `{c.to}`: {c.what}" for c in plan.copies if not c.is_placed],
        "Placed": [f"`{c.file.name}` is in `{c.to}`: {c.what}" for c in plan.copies if c.is_placed],
        "Not copied": [f"`{name}`: {reason}" for name, reason in sorted(plan.left.items())],
    }
    text = f"# How this study was started\n\n`telemetry init` copied it from `{heap.resolve()}`.\n"
    for heading, lines in sections.items():
        text += f"\n## {heading}\n\n" + "".join(f"- {line}\n" for line in lines) if lines else ""
    # A name that is not valid text must not stop the report.
    return text.encode(errors="replace").decode()


def _to_confirm(plan: Plan) -> dict[str, list[str]]:
    guesses = [
        f"{guess.key} was not guessed: {guess.because}"
        if guess.value is None
        else f"{guess.key} = {toml_value(guess.value)}: {guess.because}"
        for guess in plan.guesses
    ]
    return {f"Guesses to confirm, in {SETTINGS_FILE}": guesses, "Also confirm": plan.to_confirm}


def _without_twin(reason: str) -> str:
    return "the same as another file" if reason.startswith("the same as ") else reason


def _by_reason(reasons: dict[str, str]) -> list[str]:
    names: defaultdict[str, list[str]] = defaultdict(list)
    for name, reason in sorted(reasons.items()):
        names[reason].append(name)
    return [f"{listing(alike, _MOST_NAMES)}: {reason}" for reason, alike in names.items()]


def start_from(heap: Path, folder: Path, progress: Progress = _NO_PROGRESS) -> Plan:
    """Makes a study in `folder` from copies of the files in `heap`, and returns what was done.

    `heap` is a folder or a zip, and is only read. Nothing in `folder` is replaced. Raises UsageError, before writing
    anything, if the two cannot be used together or the heap has nothing for a study.
    """
    _check_folders(heap, folder)
    plan = Plan(folder)
    with tempfile.TemporaryDirectory(prefix="telemetry-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        progress.step("Looking through the files")
        old, files = old_settings(find_files(heap, scratch, plan), plan)
        _plan_study(heap, files, old, scratch, plan, progress)
        if not any(copy.is_placed for copy in plan.copies):
            raise UsageError(
                f"{heap} has no download, sheet or river that can be recognised. Check the path, or start with "
                "blank sheets: `telemetry init` without --from."
            )
        _add_blank_sheets(plan)
        text = _settings_text(old, plan)
        try:
            _carry_out(plan, progress)
            _write_new(folder / SETTINGS_FILE, text)
            progress.step("Trying the study")
            pastes = _try_study(folder, scratch, plan)
            text = _settings_text(old, plan)
            offered = with_pastes(text, pastes)
            (folder / SETTINGS_FILE).write_text(offered if is_toml(offered) else text, encoding="utf-8")
            if plan.is_free(REPORT_FILE):
                _write_new(folder / REPORT_FILE, _full_report(plan, heap))
        except OSError as fault:
            raise StoreError(
                f"{fault.filename or folder} cannot be written ({fault.strerror}), so the study is not complete. "
                "Start again in another folder; the originals are as they were."
            ) from None
    return plan


def _check_folders(heap: Path, folder: Path) -> None:
    if not heap.exists():
        raise UsageError(f"{heap} is not there. After --from, give the folder that holds your files.")
    if heap.is_file() and heap.suffix.casefold() != ".zip":
        raise UsageError(f"{heap} is a file. After --from, give the folder that holds it, or a zip.")
    if folder.resolve().is_relative_to(heap.resolve()):
        where = "is the same folder as" if folder.resolve() == heap.resolve() else "is inside"
        raise UsageError(f"{folder} {where} {heap}, which is never changed. Name a new folder beside it.")
    if heap.resolve().is_relative_to(folder.resolve()):
        raise UsageError(f"{heap} is inside {folder}, so the study would hold each file twice. Name a new folder.")
    if folder.is_file():
        raise UsageError(f"{folder} is a file. Name a new folder.")
    if (folder / SETTINGS_FILE).exists():
        raise UsageError(
            f"{folder} is a study already, and nothing in it is replaced. Name a new folder, or copy new downloads "
            "into its stations/ and surveys/ yourself."
        )
    try:
        if heap.is_dir() and not any(heap.iterdir()):
            raise UsageError(f"{heap} is empty. After --from, give the folder that holds your files.")
    except OSError as fault:
        raise UsageError(f"{heap} cannot be opened ({fault.strerror}).") from None


def _plan_study(
    heap: Path, files: list[HeapFile], old: OldSettings, scratch: Path, plan: Plan, progress: Progress
) -> None:
    """Fill in the plan: place the sheets, downloads and river, and guess the settings."""
    settings = old.settings
    maps = find_maps(files)
    in_maps = {part for each in maps for part in each.parts.values()}
    found = sort_files(progress.each("Reading", _sheets_first([f for f in files if f not in in_maps])), settings, plan)
    sheets = place_sheets(found, settings, scratch, plan)
    tags = sheets.sheets["tags"].rows.dropna(subset=["released"])
    tags = tags.assign(released=tags["released"].dt.tz_localize(None), **tags[TAG].fillna(-1).astype("int64"))
    start = first_release(tags["released"])

    tables = tables_of_fixes(found.fixes, found.unknown, sheets.sheets["stations"].rows, settings, plan)
    tables = without_extracts(tables, sheets.fixes, plan)
    downloads = [_read_in_season(each, start, settings) if each.is_unread else each for each in found.downloads]
    heard = _rows_of_fish(downloads, tags, settings, plan) | {table: _typed_rows(table) for table in tables}
    at_large = place_downloads(heard, sheets.sheets, start, plan) | {each: _typed_rows(each) for each in sheets.fixes}

    progress.step("Looking at the river")
    positions = _positions(sheets, at_large)
    on_river = _place_river(maps, sheets, positions, old, plan)
    if on_river is None:
        plan.guesses.append(guess_zone(positions[["longitude", "latitude"]].to_numpy(float), "the study's positions"))
    else:
        plan.guesses.append(guess_zone(_beside_fish(on_river, positions), "the river"))
    rows = pd.concat([no_records().assign(released=no_records()["clock"]), *at_large.values()])
    returned = sheets.sheets["returns"].rows["date"].dt.tz_localize(None)
    plan.guesses += guess_season(start, tags["released"], pd.concat([rows["clock"], returned]))
    spans = rows[rows["clock"] < pd.Timestamp.now()].groupby(TAG).agg(first=("released", "min"), last=("clock", "max"))
    names = [heap.resolve().name, *(file.name for file in files)]
    plan.guesses.append(guess_rulebook(tags, (spans["last"] - spans["first"]).dt.days, names))


def _sheets_first(files: list[HeapFile]) -> list[HeapFile]:
    """Sort files so that those named as sheets come first, and then the shortest paths.

    Of identical tables, the first is the one that is kept.
    """
    return sorted(files, key=lambda file: (not named_sheet(file.base), len(file.name)))


def _read_in_season(download: RecordFile, start: pd.Timestamp | None, settings: Settings) -> RecordFile:
    """Read a download again with the season's start, which may tell its days from its months."""
    season = settings.model_copy(update={"start": settings.start or (start.date() if start is not None else None)})
    return read_receiver_file(download.file, read_file(download.file.path), season) or download


def _rows_of_fish(
    downloads: list[RecordFile], tags: pd.DataFrame, settings: Settings, plan: Plan
) -> dict[RecordFile, pd.DataFrame]:
    """Each download's rows of listed tags. It guesses the mortality code offset, if the settings give none."""
    tags = tags[tags["frequency_khz"] > 0]
    tolerance_khz, offset = settings.tags.frequency_tolerance_khz, settings.tags.mortality_code_offset
    minutes = {each: with_listed_frequencies(each.minutes, tags, tolerance_khz) for each in downloads}
    if minutes and not offset:
        distinct = {each.file.digest: rows for each, rows in minutes.items()}
        if guess := guess_mortality_offset(pd.concat(distinct.values()), tags):
            plan.guesses.append(guess)
            offset = int(str(guess.value))
    return {each: of_fish(rows, tags, offset) for each, rows in minutes.items()}


def _typed_rows(table: RecordFile) -> pd.DataFrame:
    return table.minutes.assign(released=table.minutes["clock"])


def _positions(sheets: PlacedSheets, heard: dict[RecordFile, pd.DataFrame]) -> pd.DataFrame:
    """Where fish were released and found, and where the stations stand, each once."""
    columns = ["latitude", "longitude", "rkm"]
    parts = [sheets.sheets[name].rows[columns].astype(float) for name in ("tags", "stations")]
    for each, rows in heard.items():
        found = rows if each.is_table else strongest_by_day(rows).query("decodes > 2")
        parts.append(found.reindex(columns=columns))
    positions = pd.concat(parts).dropna(subset=columns[:2]).drop_duplicates()
    return positions[(positions["latitude"].abs() <= 90) & (positions["longitude"].abs() <= 180)]


def _beside_fish(on_river: Floats, positions: pd.DataFrame) -> Floats:
    """The five points of the river nearest to the middle of the positions, from which to guess the time zone.

    The river may run on into another zone. Its points are used since a typed longitude may lack its minus sign.
    """
    if positions.empty:
        return on_river
    middle = np.abs(positions[["longitude", "latitude"]].to_numpy(float))
    away = np.abs(np.abs(on_river) - np.median(middle, axis=0)).sum(axis=1)
    return on_river[np.argsort(away)[:5]]


def _place_river(
    maps: list[GisFile], sheets: PlacedSheets, positions: pd.DataFrame, old: OldSettings, plan: Plan
) -> Floats | None:
    """Choose the river: the one that an old study.toml names, or else waypoints, or else the likeliest GIS file.

    Returns points on the river, if it has any that can be read.
    """
    river = old.settings.river
    named = [each for each in maps if old.file and each.base.casefold() == base_name(river.file)]
    if named:
        given = river.model_copy(update={"file": within_study(river.file) or f"river/{named[0].base}"})
        points = place_river(plan, [named[0], *(m for m in maps if m is not named[0])], positions, given)
        if given.file != river.file.replace("\\", "/").removeprefix("./"):
            plan.guess("river.file", given.file, "its place in this study.")
        return points
    if sheets.waypoints:
        for part in (part for each in maps for part in each.parts.values()):
            plan.set_aside(part, f"the river is taken from {sheets.waypoints}")
        if not old.file or sheets.waypoints != within_study(river.file):
            plan.guess("river.file", sheets.waypoints, "a table of streams and river kilometres.")
        return sheets.river_positions.to_numpy(float) if len(sheets.river_positions) else None
    return place_river(plan, maps, positions, None)


def _add_blank_sheets(plan: Plan) -> None:
    """Plan blank sheets for the tags, stations and river, where the study needs them and the heap has none."""
    placed = {word for copy in plan.copies if copy.is_placed for word in copy.what.split(", ")}
    if "tags" not in placed and plan.write("tags.csv", blank_template("tags")):
        plan.to_confirm.insert(
            0, "No tag sheet was found. Fill in tags.csv, or name yours under [sheets] in study.toml."
        )
    has_stations = any(copy.to.startswith("stations/") for copy in plan.copies)
    if has_stations and "stations" not in placed:
        plan.write("stations.csv", blank_template("stations"))
    if "the river" not in placed and plan.write("river.csv", blank_template("waypoints")):
        plan.guess("river.file", "river.csv", "no river was found, and this sheet is blank.")
        plan.to_confirm.insert(
            0, "No river was found. Type its waypoints in river.csv, or name a GIS file in study.toml."
        )


def _settings_text(old: OldSettings, plan: Plan) -> str:
    """The old or blank settings with each guess that they leave open. The plan keeps only those guesses."""
    text, kept = old.text, []
    order = ("timezone", "start", "end", "rulebook", "river", "tags", "sheets")
    for guess in sorted(plan.guesses, key=lambda guess: order.index(guess.key.partition(".")[0])):
        given = value_of(old.content, guess.key)
        if guess.key == "rulebook" and old.content.get("rules"):
            continue
        if given is not None and guess.key != "river.file":
            continue
        if is_toml(changed := with_guess(text, guess)):
            text = changed
            kept.append(guess)
        else:
            kept.append(replace(guess, value=None, because=f"write {guess.value} yourself: {guess.because}"))
    plan.guesses = kept
    if old.file:
        plan.left[old.file.name] = f"its text is the new {SETTINGS_FILE}, with guesses only where it was silent"
    return text


def _carry_out(plan: Plan, progress: Progress) -> None:
    for name in ("stations", "surveys"):
        (plan.folder / name).mkdir(parents=True, exist_ok=True)
    for copy in progress.each("Copying", plan.copies):
        target = plan.folder / copy.to
        target.parent.mkdir(parents=True, exist_ok=True)
        # Only the content is copied, since an original may be read-only.
        with copy.file.path.open("rb") as source, target.open("xb") as new:
            shutil.copyfileobj(source, new)
    for name, text in plan.written.items():
        _write_new(plan.folder / name, text)


def _write_new(path: Path, text: str) -> None:
    with path.open("x", encoding="utf-8") as file:
        file.write(text)


def _try_study(folder: Path, scratch: Path, plan: Plan) -> list[tuple[str, str]]:
    """Load the study and note its errors. Returns the message and lines of each problem that study.toml can cure.

    The way that the fish went may change the guess of the rulebook.
    The database is thrown away, so that the user's first run imports each file after the guesses have been checked.
    """
    try:
        settings = load_settings(folder)
        with open_database(scratch / DATABASE_FILE) as connection:
            loaded = load(folder, settings, connection, Progress())
            plan.guesses = [guess_direction(each, loaded) if may_be_a_run(each) else each for each in plan.guesses]
        problems = loaded.problems
    except TelemetryError as fault:
        problems = _problems_of_sheets(folder)
        if not {"tags.csv", "river.csv"} & plan.written.keys():
            plan.to_confirm.insert(0, f"The study does not run yet. {fault!s}")
    problems = worst_first(problems)
    pastes = {problem.paste: _without_paste(problem) for problem in problems if problem.paste}
    for paste, message in pastes.items():
        offered = listing((line.split("  #")[0] for line in paste.splitlines() if not line.startswith("[")), 6)
        # What could not be placed is listed already.
        if not message.startswith(f"{UNPLACED_FOLDER}/"):
            plan.to_confirm.append(f"{message} Under TO CONFIRM there, correct and uncomment: {offered}")
    errors = {
        problem.kind: problem for problem in reversed(problems) if problem.severity == "error" and not problem.paste
    }
    plan.to_confirm += [f"An error: {problem}" for problem in list(errors.values())[:_MOST_ERRORS]]
    return [(message, paste) for paste, message in pastes.items()]


def _problems_of_sheets(folder: Path) -> list[Problem]:
    try:
        return [p for sheet in Contents(folder, load_settings(folder)).sheets().values() for p in sheet.problems]
    except TelemetryError:
        return []


def _without_paste(problem: Problem) -> str:
    words = str(problem).replace(problem.paste, "").strip()
    return f"{words[:-1]}." if words.endswith(":") else words
