"""Writing output files: whole or not at all, and with users' text kept as text."""

import errno
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.errors import StoreError, UsageError
from telemetry.parsing.times import iso_times

_DECIMALS = {"latitude": 6, "longitude": 6, "offset_m": 0, "rkm": 3}
_FORMULA = r"^([\s\pZ]*[=+\-@]|[\t\r])"
_PLAIN_NUMBER = r"^[+-]?\d*\.?\d+$"
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_SCRATCH_FOLDERS = ("", "tables", "maps", "figures", "figures/fish")


class DiskFullError(StoreError):
    """There is no room for an output."""


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file whole, or raise a StoreError and leave it as it was."""
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: Path, text: str) -> None:
    """Write text as `write_bytes` does, in UTF-8 and with the same line endings on every system."""
    write_bytes(path, text.encode())


def write_new(path: Path, data: bytes) -> None:
    """Write a file that people go on to edit, and refuse to replace one that is already there."""
    if path.exists():
        raise UsageError(f"{path} is already there, and may hold your work. Rename it, or choose another name.")
    write_bytes(path, data)


def remove(path: Path) -> None:
    """Delete an output that is out of date, if it is there."""
    try:
        path.unlink(missing_ok=True)
    except OSError as fault:
        raise StoreError(f"{path} is out of date, and could not be removed. {_advice(fault)}") from None


@contextmanager
def replacing(path: Path, companions: Sequence[str] = ()) -> Iterator[Path]:
    """Give a scratch path to write to, which then takes the place of `path` in one step.

    `companions` are endings, such as "-wal". A file with one of them after its name goes with the old file.
    """
    scratch = _scratch_for(path)
    leftovers = [scratch, *(scratch.with_name(scratch.name + ending) for ending in companions)]
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in leftovers:
            leftover.unlink(missing_ok=True)
        yield scratch
        # A network drive may report a full disk only now, and a power cut must not leave an empty file.
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        with _removing_unless_failed([path.with_name(path.name + ending) for ending in companions]):
            scratch.replace(path)
    except OSError as fault:
        error = DiskFullError if fault.errno in _NO_ROOM else StoreError
        raise error(f"{path} could not be written, and is as it was. {_advice(fault)}") from None
    finally:
        for leftover in leftovers:
            with suppress(OSError):
                leftover.unlink(missing_ok=True)


def remove_scratch(out: Path) -> None:
    """Clear away what a killed run was writing. No other run may be at work."""
    for folder in _SCRATCH_FOLDERS:
        for scratch in (out / folder).glob(".*.part.*"):
            with suppress(OSError):
                scratch.unlink()


def csv_text(table: pd.DataFrame) -> str:
    """A table as the text of a CSV file, with ISO times, yes and no, and no cell that a spreadsheet would run."""
    header = ",".join(_quoted(_without_formulas(pa.array(map(str, table.columns), pa.string()))).to_pylist())
    fields = [_csv_column(str(name), column) for name, column in table.items()]
    if table.empty:
        return f"{header}\n"
    if len(fields) == 1:
        # A blank line would be no row at all.
        fields = [pc.if_else(pc.equal(fields[0], ""), '""', fields[0])]
    lines = pa.ListArray.from_arrays([0, len(table)], pc.binary_join_element_wise(*fields, ","))
    return "\n".join([header, pc.binary_join(lines, "\n")[0].as_py(), ""])


@contextmanager
def _removing_unless_failed(paths: list[Path]) -> Iterator[None]:
    """Move the files aside before the block, and then delete them, or put them back if it fails."""
    moved = {}
    try:
        for path in paths:
            with suppress(FileNotFoundError):
                moved[path] = path.replace(_scratch_for(path.with_name(f"{path.name}.old")))
        yield
    except OSError:
        for path, aside in moved.items():
            aside.replace(path)
        raise
    for aside in moved.values():
        with suppress(OSError):
            aside.unlink()


def _scratch_for(path: Path) -> Path:
    return path.with_name(f".{path.stem}.part{path.suffix}")


def _advice(fault: OSError) -> str:
    if isinstance(fault, PermissionError):
        return "It is probably open in Excel or another program. Close it and run again."
    if fault.errno in _NO_ROOM:
        return "The disk is full. Free some space and run again."
    return f"The system says: {fault.strerror or fault}. Put that right and run again."


def _csv_column(name: str, column: pd.Series) -> pa.Array:
    """A column as CSV fields. Each distinct value is formatted once, since most columns repeat a few."""
    column = column.infer_objects() if column.dtype == object else column
    # Among mixed values, 1 and True would pass for the same.
    which, distinct = pd.factorize(column.astype("str") if column.dtype == object else column)
    written = pa.concat_arrays([_csv_fields(name, pd.Series(distinct)), pa.array([""])])
    return written.take(np.where(which < 0, len(distinct), which))


def _csv_fields(name: str, values: pd.Series) -> pa.Array:
    kind = values.dtype.kind
    if kind == "M":
        return _as_arrow(iso_times(values))
    if kind == "b":
        return pc.if_else(values.to_numpy(bool), "yes", "no")
    if kind in "iu":
        return pa.array(values).cast(pa.string())
    if kind == "f" and name in _DECIMALS:
        return pa.array(values.to_numpy(float).round(_DECIMALS[name]) + 0.0).cast(pa.string())
    if kind == "f":
        return pa.array([f"{value + 0.0:.12g}" for value in values.tolist()], pa.string())
    return _quoted(_without_formulas(_as_arrow(values.astype("str"))))


def _quoted(plain: pa.Array) -> pa.Array:
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(plain, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(plain, r'[",\r\n]'), quoted, plain)


def _as_arrow(texts: pd.Series) -> pa.Array:
    return pa.table({"text": texts})["text"].cast(pa.string()).combine_chunks()


def _without_formulas(texts: pa.Array) -> pa.Array:
    """The texts, with an apostrophe before any that starts with = + - or @, which a spreadsheet would run."""
    risky = pc.and_not(pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _PLAIN_NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)
