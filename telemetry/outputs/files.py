"""Writing output files: whole or not at all, and with users' text kept as text."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from telemetry.errors import StoreError, UsageError
from telemetry.study.times import iso_times

_DECIMALS = {"latitude": 6, "longitude": 6, "offset_m": 0, "rkm": 3}
_FORMULA = r"\s*[=+\-@]|[\t\r]"
_PLAIN_NUMBER = r"[+-]?\d*\.?\d+"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which then takes the place of `path` in one step."""
    scratch = path.with_name(f".{path.stem}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.unlink(missing_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as fault:
        raise StoreError(f"{path} could not be written, and is as it was. {_cure(fault)}") from None
    finally:
        with suppress(OSError):
            scratch.unlink(missing_ok=True)


def _cure(fault: OSError) -> str:
    if isinstance(fault, PermissionError):
        return "It is probably open in Excel or another program. Close it and run again."
    if fault.errno in (errno.ENOSPC, errno.EFBIG):
        return "The disk is full. Free some space and run again."
    return f"The system says: {fault.strerror or fault}. Put that right and run again."


def write_bytes(path: Path, data: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as fault:
        raise StoreError(f"{path} is out of date, and could not be removed. {_cure(fault)}") from None


def write_new(path: Path, data: bytes) -> None:
    """For a file that people go on to edit, and that must therefore never be replaced."""
    if path.exists():
        raise UsageError(f"{path} is already there, and may hold your work. Rename it, or choose another name.")
    write_bytes(path, data)


def csv_text(table: pd.DataFrame) -> str:
    plain = pd.DataFrame({number: _for_csv(str(name), column) for number, (name, column) in enumerate(table.items())})
    header = _not_formulas(pd.Series(table.columns, dtype="str")).tolist()
    return str(plain.to_csv(index=False, header=header, lineterminator="\n", float_format="%.12g"))


def _for_csv(name: str, column: pd.Series) -> pd.Series:
    column = column.infer_objects()
    if column.dtype.kind == "M":
        return iso_times(column)
    if column.dtype.kind == "b":
        return column.map({True: "yes", False: "no"})
    if column.dtype.kind == "f":
        return column.round(_DECIMALS[name]) + 0.0 if name in _DECIMALS else column
    return column if column.dtype.kind in "iu" else _not_formulas(column.astype("str"))


def _not_formulas(texts: pd.Series) -> pd.Series:
    """Spreadsheets run a cell that starts with = + - or @, unless an apostrophe comes first."""
    risky = texts.str.match(_FORMULA) & ~texts.str.fullmatch(_PLAIN_NUMBER)
    return texts.mask(risky, "'" + texts) if risky.any() else texts
