"""A new study folder."""

from importlib import resources
from pathlib import Path

from telemetry.errors import StoreError
from telemetry.study.folder import SHEET_NAMES, sheet_paths
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sheets import blank_template


def start_study(folder: Path) -> list[str]:
    """Write the settings and blank sheets that the folder lacks, and return their names. Nothing is replaced."""
    settings = (resources.files("telemetry.schemas") / SETTINGS_FILE).read_text(encoding="utf-8")
    try:
        for name in ("stations", "surveys"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        sheets = {name: name for name in (*SHEET_NAMES, "passage")} | {"river": "waypoints"}
        texts = {
            f"{name}.csv": blank_template(sheet) for name, sheet in sheets.items() if not sheet_paths(folder, name)
        }
        new = {name: text for name, text in {SETTINGS_FILE: settings, **texts}.items() if not (folder / name).exists()}
        for name, text in new.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as fault:
        raise StoreError(f"{folder} cannot be written to ({fault.strerror}). Choose another folder.") from None
    return list(new)
