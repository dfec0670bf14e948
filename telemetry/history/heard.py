"""Everything that the receivers logged and the crews typed, as one table of tallies, and the files behind it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.history.tallies import LOGGED_TAG, tally_table
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import from_seconds, localize, to_seconds
from telemetry.problems import Problem, counted
from telemetry.readers.download import NO_CHANNEL, UNKNOWN_FREQUENCY
from telemetry.store.importer import FileInUse, Holdings, TypedTable
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet

TABLE = "typed table"

# Nobody types a tag again and again within a minute or two, or many codes that no fish has.
_PULSE_S, _PULSE_ROWS, _PULSE_SHARE = 90, 3, 0.1
_UNLISTED_CODES, _UNLISTED_SHARE = 5, 0.25


@dataclass(frozen=True)
class Heard:
    """`tallies.file` is a row of `files`, which says whose each file is, and of `clocks`, which spans its stamps.

    The downloads' tallies come first, and then a tally for each row of the tables of detections. `table_rows` holds
    those rows whole, on the same index. A table that names several stations or surveys has a row of `files` for each.
    """

    tallies: pd.DataFrame
    table_rows: pd.DataFrame
    files: pd.DataFrame
    clocks: pd.DataFrame
    scans: pd.DataFrame
    problems: list[Problem]

    def in_full(self) -> pd.DataFrame:
        """The tallies with the columns that only tables have, and each one's own `row`."""
        extra = self.table_rows.drop(columns=self.tallies.columns, errors="ignore")
        return self.tallies.join(extra).assign(row=self.tallies.index)


def gather(
    holdings: Holdings, tallies: pd.DataFrame, scans: pd.DataFrame, sheets: dict[str, Sheet], settings: Settings
) -> Heard:
    """`tallies` are those of the downloads, by the half hour or summed up by the day."""
    files = [
        (use.name, use.source.kind, use.source.name, use.file.format, use.file.sha256) for use in holdings.downloads
    ]
    clocks = [(use.file.first_clock, use.file.last_clock) for use in holdings.downloads]
    codes, offset = sheets["tags"].rows["code"].dropna(), settings.tags.mortality_code_offset
    parts, problems = [], []
    for table in holdings.typed:
        rows = tally_table(table, settings)
        sign = _sign_of_a_logger(table, rows, codes, offset) if table.source.typed is None else ""
        problems += [_logger_note(table, sign)] if sign else []
        rows["typed"] = not sign and table.source.typed is not False
        for (kind, name), part in rows.groupby(_typed_sources(table, sheets)):
            parts.append(part.assign(file=len(files)))
            files.append((table.sheet.file, kind, name, TABLE, table.sha256))
    file_table = pd.DataFrame(files, columns=["name", "kind", "source", "format", "sha256"], dtype="str")
    clock_table = pd.DataFrame(clocks, columns=["first", "last"], dtype=float).reindex(file_table.index)
    tallies, rows = tallies.assign(typed=False, in_table=False), pd.DataFrame({"fish": []}, dtype="str")
    if parts:
        rows = _without_repeats(pd.concat(parts, ignore_index=True), file_table).assign(in_table=True)
        rows.index = pd.RangeIndex(len(tallies), len(tallies) + len(rows))
        tallies = pd.concat([tallies, rows.reindex(columns=tallies.columns, fill_value=0)])
    scans = _scans_in_use(scans, holdings)
    tallies, unnamed = _name_channels(tallies, scans, file_table)
    return Heard(tallies, rows, file_table, clock_table, scans, problems + unnamed)


def by_precedence(uses: Sequence[FileInUse]) -> list[list[int]]:
    """The numbers of each source's downloads, in the order in which they may claim a record that they share.

    Of two copies of a record, the one whose clock was corrected counts, whichever came first.
    """
    keys = [(not use.source.corrects_clock, repr(use.source.clock), use.file.id) for use in uses]
    by_source: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number in sorted(range(len(uses)), key=keys.__getitem__):
        by_source[uses[number].source.kind, uses[number].source.name].append(number)
    return list(by_source.values())


def _sign_of_a_logger(table: TypedTable, rows: pd.DataFrame, listed: pd.Series, offset: int | None) -> str:
    """What shows that a machine wrote the table, or "" if a person may have."""
    if rows.empty or not table.sheet.rows["time_has_time"].all():
        return ""
    if table.sheet.rows["decodes"].notna().all():
        return "it counts decodes"
    gaps = rows.sort_values("first").groupby([*LOGGED_TAG, "fish"])["first"].diff()
    if gaps.between(1, _PULSE_S).sum() >= max(_PULSE_ROWS, _PULSE_SHARE * len(rows)):
        return "it repeats tags seconds apart"
    codes = rows.loc[rows["fish"] == "", "code"].value_counts()
    strays = ((codes <= 2) & ~codes.index.isin([*listed, *(listed + (offset or 0))])).sum()
    if rows["signal"].notna().all() and strays >= max(_UNLISTED_CODES, _UNLISTED_SHARE * len(codes)):
        return "it holds many stray codes"
    return ""


def _logger_note(table: TypedTable, sign: str) -> Problem:
    message = (
        f"this table is taken for a logger's export, since {sign}, and is screened for noise. If a person typed it, "
        f"add this row to files.csv under file,typed: {table.sheet.file},yes"
    )
    return Problem("note", "logger_export", message, table.sheet.file)


def _typed_sources(table: TypedTable, sheets: dict[str, Sheet]) -> list[np.ndarray]:
    """A row's own station or survey outranks its file's folder."""
    rows = table.sheet.rows
    kinds, names = (
        np.full(len(rows), table.source.kind, object),
        np.full(len(rows), table.source.name, object),
    )
    for kind in ("survey", "station"):
        listed = sheets[f"{kind}s"].rows[kind]
        named = (rows[kind] != "").to_numpy()
        spellings = {name: listed_name(name, listed) for name in rows[kind].unique()}
        kinds[named], names[named] = kind, rows[kind][named].map(spellings)
    return [kinds, names]


def _without_repeats(rows: pd.DataFrame, files: pd.DataFrame) -> pd.DataFrame:
    said = rows.drop(columns=["file", "line"]).assign(source=files["source"].to_numpy()[rows["file"]])
    return rows[~said.duplicated()]


def _scans_in_use(scans: pd.DataFrame, holdings: Holdings) -> pd.DataFrame:
    parts = [scans.iloc[:0].assign(file=0, time=0.0)]
    for number, use in enumerate(holdings.downloads):
        own = scans[scans["file_id"] == use.file.id] if len(scans) else scans
        if len(own):
            clock = use.source.clock
            stamps = pd.Series(from_seconds(own["clock"] + clock.shifts(own["clock"]), "UTC").tz_localize(None))
            parts.append(own.assign(file=number, time=to_seconds(localize(stamps, clock.zone))))
    return pd.concat(parts, ignore_index=True).drop(columns=["file_id", "clock"])


def _name_channels(
    tallies: pd.DataFrame, scans: pd.DataFrame, files: pd.DataFrame
) -> tuple[pd.DataFrame, list[Problem]]:
    """A file that lost its header borrows a channel's frequency, if all other files agree on it."""
    unnamed = tallies[(tallies["frequency_khz"] == UNKNOWN_FREQUENCY) & (tallies["channel"] != NO_CHANNEL)]
    if unnamed.empty:
        return tallies, []
    meanings = scans[["channel", "frequency_khz"]].drop_duplicates().drop_duplicates("channel", keep=False)
    borrowed = unnamed["channel"].map(meanings.set_index("channel")["frequency_khz"])
    tallies = tallies.copy()
    tallies.loc[unnamed.index, "frequency_khz"] = borrowed.fillna(UNKNOWN_FREQUENCY).to_numpy("int32")
    problems = []
    for file, lost in unnamed[borrowed.isna()].groupby("file"):
        channels = ", ".join(map(str, sorted(lost["channel"].unique())))
        message = (
            f"no scan table gives one frequency for channel {channels}, so {counted(lost['records'].sum(), 'record')} "
            "cannot be used. Export the file again with its header."
        )
        problems.append(Problem("error", "unknown_channel", message, files["name"][file], int(lost["line"].min())))
    return tallies, problems
