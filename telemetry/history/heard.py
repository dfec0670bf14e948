"""Everything that the receivers heard and the crews typed, as one table of dailies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.history.tallier import Tallied
from telemetry.history.tallies import typed_tallies
from telemetry.problems import Problem, counted
from telemetry.readers.download import NO_CHANNEL, UNKNOWN_FREQUENCY
from telemetry.store.importer import Holdings, TypedTable
from telemetry.study.sheets import Sheet
from telemetry.study.sources import listed_name
from telemetry.study.times import from_seconds, localize, to_seconds

TYPED = "typed table"


@dataclass(frozen=True)
class Heard:
    """`file` is a row of `files`, which says whose each file is, and of `clocks`, which spans its stamps.

    A typed table that names several stations or surveys has a row of `files` for each. Each of its rows is a daily
    of its own, and `typed` holds the rest of that row's tally, on the index of the dailies. `half_hours` are those in
    which a station heard anything.
    """

    dailies: pd.DataFrame
    half_hours: pd.DataFrame
    files: pd.DataFrame
    clocks: pd.DataFrame
    typed: pd.DataFrame
    scans: pd.DataFrame
    problems: list[Problem]


def gather(holdings: Holdings, tallied: Tallied, scans: pd.DataFrame, sheets: dict[str, Sheet]) -> Heard:
    files = [
        (use.name, use.source.kind, use.source.name, use.file.format, use.file.sha256) for use in holdings.downloads
    ]
    clocks = [(use.file.first_clock, use.file.last_clock) for use in holdings.downloads]
    typed_parts = []
    for table in holdings.typed:
        rows = typed_tallies(table)
        for (kind, name), part in rows.groupby(_typed_sources(table, sheets)):
            typed_parts.append(part.assign(file=len(files)))
            files.append((table.sheet.file, kind, name, TYPED, table.sha256))
    file_table = pd.DataFrame(files, columns=["name", "kind", "source", "format", "sha256"], dtype="str")
    clock_table = pd.DataFrame(clocks, columns=["first", "last"], dtype=float).reindex(file_table.index)
    dailies, half_hours, typed = tallied.dailies, tallied.half_hours, pd.DataFrame({"fish": []}, dtype="str")
    if typed_parts:
        rows = _without_repeats(pd.concat(typed_parts, ignore_index=True), file_table).assign(day=0, tallies=1)
        rows.index = pd.RangeIndex(len(dailies), len(dailies) + len(rows))
        typed, dailies = rows.drop(columns=dailies.columns), pd.concat([dailies, rows[dailies.columns]])
        at_station = (file_table["kind"] == "station").to_numpy()[rows["file"]]
        half_hours = pd.concat([half_hours, rows.loc[at_station, half_hours.columns]])
    scans = _scans_in_use(scans, holdings)
    dailies, problems = _name_channels(dailies, scans, file_table)
    return Heard(dailies, half_hours, file_table, clock_table, typed, scans, problems)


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
    dailies: pd.DataFrame, scans: pd.DataFrame, files: pd.DataFrame
) -> tuple[pd.DataFrame, list[Problem]]:
    """A file that lost its header borrows a channel's frequency, if all other files agree on it."""
    unnamed = dailies[(dailies["frequency_khz"] == UNKNOWN_FREQUENCY) & (dailies["channel"] != NO_CHANNEL)]
    if unnamed.empty:
        return dailies, []
    meanings = scans[["channel", "frequency_khz"]].drop_duplicates().drop_duplicates("channel", keep=False)
    borrowed = unnamed["channel"].map(meanings.set_index("channel")["frequency_khz"])
    dailies = dailies.copy()
    dailies.loc[unnamed.index, "frequency_khz"] = borrowed.fillna(UNKNOWN_FREQUENCY).to_numpy("int32")
    problems = []
    for file, lost in unnamed[borrowed.isna()].groupby("file"):
        channels = ", ".join(map(str, sorted(lost["channel"].unique())))
        message = (
            f"no scan table gives one frequency for channel {channels}, so {counted(lost['records'].sum(), 'record')} "
            "cannot be used. Export the file again with its header."
        )
        problems.append(Problem("error", "unknown_channel", message, files["name"][file], int(lost["line"].min())))
    return dailies, problems
