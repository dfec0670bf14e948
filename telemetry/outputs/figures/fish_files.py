"""The folder of fish figures, in which a run redraws only what has changed.

A ledger in the folder holds a digest of each figure's data and files. On the demo, checking it takes 0.3 s of CPU and
drawing all 211 fish takes 28 s, so it saves a quarter of a rerun after a decision (76 s, not 104).
"""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

from telemetry.errors import StoreError
from telemetry.fates.season import Season
from telemetry.outputs.figures.fish import fish_figure
from telemetry.outputs.figures.paper import FORMATS, as_png, as_svg, house_style
from telemetry.outputs.figures.tracks import PlottedTrack, tracks
from telemetry.outputs.files import remove, write_bytes, write_text
from telemetry.progress import Progress
from telemetry.store.cache import cache_key

_LEDGER_FILE = "fingerprints.json"
_CHECKSUM = "#checksum"  # No figure can have this name.
_LONGEST_NAME = 40
_SAFE = re.compile(r"\w+(?:[ .-]+\w+)*")
_DEVICE = re.compile(r"(?:con|prn|aux|nul|(?:com|lpt)\d) *(?:\..*)?")
_MOST_FAULTS = 20


def update_fish_figures(folder: Path, season: Season, progress: Progress) -> None:
    """Draw each fish whose figure is missing or out of date, and remove those of fish that have left the study."""
    names = season.fish["fish"].tolist()
    wanted = dict(zip(file_stems(names), tracks(season, list(range(len(names)))), strict=True))
    program = cache_key(version("matplotlib"))
    digests = {stem: sha256(f"{program} {track!r}".encode()).hexdigest()[:16] for stem, track in wanted.items()}
    ledger, faults = _read_ledger(folder), list[StoreError]()
    for stem in sorted(ledger.keys() - wanted.keys()):
        with _collecting(faults):
            for suffix in FORMATS:
                remove(folder / f"{stem}{suffix}")
            del ledger[stem]
    stale = [stem for stem in wanted if not _is_drawn(folder, stem, digests[stem], ledger.get(stem))]
    # Should the run be killed, the ledger must list every file and vouch for none that is in doubt.
    ledger |= dict.fromkeys(stale, "")
    _write_ledger(folder, ledger)
    try:
        for stem in progress.each("Drawing the fish", stale) if stale else ():
            with _collecting(faults):
                ledger[stem] = _entry(digests[stem], _draw(folder, stem, wanted[stem]))
            if len(faults) >= _MOST_FAULTS:
                break
    finally:
        _write_ledger(folder, ledger)
    if faults:
        left = sum(ledger[stem] == "" for stem in stale)
        raise StoreError(f"{faults[0]} In all, {left} fish wait to be drawn." if left > 1 else str(faults[0]))


def file_stems(names: list[str]) -> list[str]:
    """Each fish's file name, without a suffix.

    It is the fish's own name where every system allows it and can tell it from the rest, and otherwise a near one.
    """
    alike = Counter(map(_folded, names))
    return [name if _is_safe(name) and alike[_folded(name)] == 1 else _stand_in(name) for name in names]


def _folded(name: str) -> str:
    """The name as file systems compare it, which ignore case and the form of accents."""
    return unicodedata.normalize("NFKC", name).upper().casefold()


def _is_safe(name: str) -> bool:
    return len(name) <= _LONGEST_NAME and bool(_SAFE.fullmatch(name)) and not _DEVICE.fullmatch(_folded(name))


def _stand_in(name: str) -> str:
    near = re.sub(r"[^\w-]+", "_", name)[:_LONGEST_NAME]
    return f"{near}~{sha256(name.encode()).hexdigest()[:10]}"


def _entry(digest: str, pictures: list[bytes]) -> str:
    """A figure's entry in the ledger.

    It covers the files too, since one may be cut short, or a sync client may put an older one back.
    """
    return f"{digest} {sha256(b''.join(pictures)).hexdigest()[:16]}"


def _is_drawn(folder: Path, stem: str, digest: str, entry: str | None) -> bool:
    try:
        return entry == _entry(digest, [(folder / f"{stem}{suffix}").read_bytes() for suffix in (".png", ".svg")])
    except OSError:
        return False


def _draw(folder: Path, stem: str, track: PlottedTrack) -> list[bytes]:
    with house_style():
        figure = fish_figure(track)
        png, svg = as_png(figure), as_svg(figure).encode()
    write_bytes(folder / f"{stem}.png", png)
    write_bytes(folder / f"{stem}.svg", svg)
    return [png, svg]


@contextmanager
def _collecting(faults: list[StoreError]) -> Iterator[None]:
    """Add a StoreError to `faults` and go on, so that one picture open in a viewer does not hold back the others."""
    try:
        yield
    except StoreError as fault:
        faults.append(fault)


def _read_ledger(folder: Path) -> dict[str, str]:
    """The entry of each figure that was drawn here. If the ledger is lost or damaged, all are drawn again."""
    try:
        ledger = json.loads((folder / _LEDGER_FILE).read_text(encoding="utf-8"))
        # A damaged name could be that of a user's own file, which would then be removed.
        # The ledger of an earlier release has no checksum, and still says which files are ours.
        if _CHECKSUM in ledger and ledger.pop(_CHECKSUM) != _checksum(ledger):
            return {}
        return {stem: entry for stem, entry in ledger.items() if re.fullmatch(r"[\w .~-]+", stem)}
    except (OSError, ValueError, AttributeError, TypeError, RecursionError):
        return {}


def _write_ledger(folder: Path, ledger: dict[str, str]) -> None:
    write_text(folder / _LEDGER_FILE, json.dumps(ledger | {_CHECKSUM: _checksum(ledger)}, indent=0, sort_keys=True))


def _checksum(ledger: dict[str, str]) -> str:
    return sha256(json.dumps(ledger, sort_keys=True).encode()).hexdigest()[:16]
