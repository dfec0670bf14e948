"""Which files in out/ rest on other inputs, decisions or another day than the present fates.

The CSV files at the top are simply compared with what would be written now. The rest are too slow to make for that,
so a full run leaves a stamp beside them: a digest of what it made them from. File dates are no guide, since copying
and syncing change them.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from telemetry.fates.season import Season
from telemetry.outputs.files import remove, write_text
from telemetry.problems import Problem

OLDER = "older_outputs"
STAMP_FILE = ".made_from.json"
RESULT_FILES = ("fates.csv", "history.csv", "fixes.csv", "passages.csv")
FULL_RUN_OUTPUTS = (
    "report.html",
    "last_positions.gpx",
    "last_positions.kml",
    "season.xlsx",
    "season.gpkg",
    "tables/",
    "maps/",
    "figures/",
)

_OTHER_SOURCES = "They rest on other inputs, decisions or another day."


@dataclass(frozen=True)
class Stamp:
    """What the last full run made its outputs from. `left_behind` names those that it could not replace."""

    digest: str
    as_of: str
    left_behind: list[str]


def results_digest(season: Season, texts: Mapping[str, str]) -> str:
    """Changes with whatever the full run's outputs rest on. `texts` holds the CSV text of each of `RESULT_FILES`.

    Decisions and the sign-off count through those texts, so a decision that has been undone changes nothing.
    """
    loaded = season.loaded
    sources = {
        "day": season.moment.day,
        # The name is the folder's by default, and a copy of a study is no older than the original.
        "settings": season.settings.model_dump(exclude={"name"}, warnings=False),
        "rulebook": season.rulebook.text,
        "river": sorted(loaded.river_hashes.values()),
        "sheets": sorted({loaded.contents.digests.get(e.tab.file, "") for e in loaded.contents.entries if e.sheet}),
        "records": sorted(loaded.heard.files[["kind", "source", "sha256"]].fillna("").to_numpy().tolist()),
    }
    digest = hashlib.sha256(json.dumps(sources, default=str).encode())
    for name in RESULT_FILES:
        digest.update(texts[name].encode())
    return digest.hexdigest()


def read_stamp(out: Path) -> Stamp | None:
    try:
        stored = json.loads((out / STAMP_FILE).read_bytes())
        return Stamp(str(stored["digest"]), str(stored["as_of"]), [str(name) for name in stored["left_behind"]])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def write_stamp(path: Path, stamp: Stamp) -> None:
    write_text(path, json.dumps(asdict(stamp), indent=1))


def drop_stamp(out: Path) -> None:
    remove(out / STAMP_FILE)


def present(out: Path, names: Iterable[str] = (*RESULT_FILES, *FULL_RUN_OUTPUTS)) -> list[str]:
    """Those of the outputs that are there. An empty folder is not."""
    found = []
    for name in names:
        with suppress(OSError):
            if (out / name).is_file() or any((out / name).iterdir()):
                found.append(name)
    return found


def differing_results(out: Path, texts: Mapping[str, str]) -> list[str]:
    """Those of `RESULT_FILES` that are there, and do not hold these texts."""
    differing = []
    for name in RESULT_FILES:
        with suppress(OSError):
            if (out / name).read_bytes() != texts[name].encode():
                differing.append(name)
    return differing


def older_outputs(out: Path, season: Season, texts: Mapping[str, str], also: Iterable[str] = ()) -> list[Problem]:
    """One note that names the full run's outputs that are behind this season, and `also`; or no note."""
    older, made = list(also), present(out, FULL_RUN_OUTPUTS)
    if not made:
        return older_note(older, _OTHER_SOURCES)
    if (stamp := read_stamp(out)) is None:
        why = "No finished run has recorded what they were made from."
        return older_note(older + made, why, certain=False)
    if stamp.digest == results_digest(season, texts):
        why = _OTHER_SOURCES if older else "The last full run could not replace them."
        return older_note(older + present(out, stamp.left_behind), why)
    if stamp.as_of != str(season.moment.day):
        return older_note(older + made, f"The last full run was as of {stamp.as_of}, not {season.moment.day}.")
    return older_note(older + made, "Inputs or decisions have changed since they were written.")


def older_note(names: list[str], why: str, *, certain: bool = True) -> list[Problem]:
    if not names:
        return []
    message = (
        f"These outputs {'are' if certain else 'may be'} older than the present fates: {', '.join(names)}. {why} "
        "Update them with `telemetry run` before you use them."
    )
    return [Problem("note", OLDER, message)]
