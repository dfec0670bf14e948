"""Saying what became of a heap: in short for the screen, and file by file in the study."""

from collections import defaultdict
from pathlib import Path, PurePosixPath

from telemetry.problems import counted, listing
from telemetry.starting.plan import UNPLACED_FOLDER, Plan
from telemetry.starting.settings_text import toml_value
from telemetry.study.settings import SETTINGS_FILE

_MOST_NAMES, _MOST_SURVEYS = 4, 10


def summary(plan: Plan) -> dict[str, list[str]]:
    """Lines under each heading that has any, with like files together."""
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


def full_report(plan: Plan, heap: Path) -> str:
    """Markdown, with a line for every file."""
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
