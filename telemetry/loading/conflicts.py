"""The copies that a sync client leaves when two computers change one file. Each may hold work that is not used."""

import filecmp
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from telemetry.loading.unread import Unread
from telemetry.problems import Problem, counted, fish_list, listing
from telemetry.store.entries import computer_name, text_files
from telemetry.study.contents import Contents
from telemetry.study.folder import DATABASE_FILE, DECISIONS_FOLDER, OUT_FOLDER, is_data_file
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.tabs import stated_sheet
from telemetry.study.toml import lines_to_paste

_KIND = "conflicted_copy"
_CONFLICT = r"(?:conflict|konflikt|conflit)"
# What Dropbox, Nextcloud, Google Drive, Syncthing and Synology add to a name.
_SAID = re.compile(
    rf"\s*\([^()]*{_CONFLICT}[^()]*\)|\s*\[[^\[\]]*{_CONFLICT}[^\[\]]*\]|[._](?:sync-)?conflict-[\w-]+|_[^_]+_[^_]+_conflict\b",
    re.IGNORECASE,
)
# OneDrive adds the computer's name. Box adds an address, and others only a number.
_USUAL_COMPUTER = r"(?i:(?:[a-z]+-)?(?:desktop|laptop|macbook)[\w-]*|\w+-pc)"
_ANY_COMPUTER = r"[A-Z][A-Z0-9-]+"
_NUMBERED = r" \(\d\)| \d| \([^()]+@[^()]+\)"


def conflicted_copies(contents: Contents) -> dict[str, str]:
    """For each conflicted copy among a study's files, the name of the file that it is a copy of."""
    folder = contents.folder
    computers = "|".join(map(re.escape, {computer_name(), *(path.stem for path in text_files(folder))}))
    of_computer = rf"-(?:{_USUAL_COMPUTER}|(?i:{computers}))(?:-\d+)?"
    databases = (path.name for path in folder.glob(f"*{Path(DATABASE_FILE).suffix}*") if path.is_file())
    written = (path.relative_to(folder).as_posix() for path in (folder / OUT_FOLDER).rglob("*"))
    names, copies = {*(file.name for file in contents.files), *databases, *written}, {}
    for name in sorted(names):
        path, original = PurePosixPath(name), _SAID.sub("", name)
        endings = [of_computer] + [_NUMBERED] * ("/" not in name) + [f"-{_ANY_COMPUTER}"] * name.startswith("study-")
        stem = name.removesuffix(path.suffix)
        for cut in re.finditer(rf"(?=(?:{'|'.join(endings)})$)", stem):
            if (shorter := stem[: cut.start()] + path.suffix) in names:
                original = shorter
        if original != name and stated_sheet(contents.settings, name) is None:
            copies[name] = original
    return copies


def conflict_problems(copies: dict[str, str], contents: Contents, unread: list[Unread]) -> Iterator[Problem]:
    """One for each copy, but for those among the outputs."""
    read = {entry.tab.file for entry in contents.entries if entry.sheet}
    if outputs := [name for name in copies if name.startswith(f"{OUT_FOLDER}/")]:
        message = f"a sync client has left {counted(len(outputs), 'conflicted file')}: {listing(outputs, 4)}. "
        yield Problem(
            "note", _KIND, f"{message}No run brings such a conflicted copy up to date. Delete them.", OUT_FOLDER
        )
    for name, original in copies.items():
        if name in outputs:
            continue
        what, fish = f"this seems to be a sync client's conflicted copy of {original}", ""
        if _is_same(contents.folder / name, contents.folder / original):
            yield Problem("note", _KIND, f"{what}, and is the same as it. Delete it.", name)
            continue
        if original == DATABASE_FILE:
            message = (
                f"{what}. Its decisions should be in {DECISIONS_FOLDER}/ too, but it may hold overwritten downloads. "
                f'Bring them in with `telemetry merge STUDY "STUDY/{name}"`, and then delete it.'
            )
            yield Problem("warning", _KIND, message, name)
            continue
        if is_data_file(name) or name in read:
            message = f"{what}, and both are read, so a row that was corrected in one counts as it was too."
        else:
            message = f"{what}, and is not read, so changes that were made in it are not used."
            fish = fish_list(each for one in unread if one.file == name for each in one.fish)
        message += (
            f" Compare the two, keep what is right in {original}, and delete this one. Or say in {SETTINGS_FILE}:"
        )
        problem = Problem("warning", _KIND, message, name, fish=fish, sets_aside=True)
        yield problem.cured_by(lines_to_paste(["sheets"], [(name, "", "")]))


def _is_same(one: Path, other: Path) -> bool:
    try:
        filecmp.clear_cache()
        return filecmp.cmp(one, other, shallow=False)
    except OSError:
        return False
