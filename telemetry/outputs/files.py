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


@contextmanager
def replacing(path: Path, companions: Sequence[str] = ()) -> Iterator[Path]:
    """A scratch path to write to, which then takes the place of `path` in one step.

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
        with _discarding([path.with_name(path.name + ending) for ending in companions]):
            scratch.replace(path)
    except OSError as fault:
        error = DiskFullError if fault.errno in _NO_ROOM else StoreError
        raise error(f"{path} could not be written, and is as it was. {_cure(fault)}") from None
    finally:
        for leftover in leftovers:
            with suppress(OSError):
                leftover.unlink(missing_ok=True)


@contextmanager
def _discarding(paths: list[Path]) -> Iterator[None]:
    """The files are out of the way before the block, and are put back if it fails."""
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


def remove_scratch(out: Path) -> None:
    """Clear away what a killed run was writing. No other run may be at work."""
    for folder in _SCRATCH_FOLDERS:
        for scratch in (out / folder).glob(".*.part.*"):
            with suppress(OSError):
                scratch.unlink()


def _cure(fault: OSError) -> str:
    if isinstance(fault, PermissionError):
        return "It is probably open in Excel or another program. Close it and run again."
    if fault.errno in _NO_ROOM:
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
    header = ",".join(_fields(_not_formulas(pa.array(map(str, table.columns), pa.string()))).to_pylist())
    fields = [_for_csv(str(name), column) for name, column in table.items()]
    if table.empty:
        return f"{header}\n"
    if len(fields) == 1:
        # A blank line would be no row at all.
        fields = [pc.if_else(pc.equal(fields[0], ""), '""', fields[0])]
    lines = pa.ListArray.from_arrays([0, len(table)], pc.binary_join_element_wise(*fields, ","))
    return "\n".join([header, pc.binary_join(lines, "\n")[0].as_py(), ""])


def _for_csv(name: str, column: pd.Series) -> pa.Array:
    """Each distinct value is written once, since most columns repeat a few."""
    column = column.infer_objects() if column.dtype == object else column
    # Among mixed values, 1 and True would pass for the same.
    which, distinct = pd.factorize(column.astype("str") if column.dtype == object else column)
    written = pa.concat_arrays([_written(name, pd.Series(distinct)), pa.array([""])])
    return written.take(np.where(which < 0, len(distinct), which))


def _written(name: str, values: pd.Series) -> pa.Array:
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
    return _fields(_not_formulas(_as_arrow(values.astype("str"))))


def _fields(plain: pa.Array) -> pa.Array:
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(plain, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(plain, r'[",\r\n]'), quoted, plain)


def _as_arrow(texts: pd.Series) -> pa.Array:
    return pa.table({"text": texts})["text"].cast(pa.string()).combine_chunks()


def _not_formulas(texts: pa.Array) -> pa.Array:
    """Spreadsheets run a cell that starts with = + - or @, unless an apostrophe comes first."""
    risky = pc.and_not(pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _PLAIN_NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)
