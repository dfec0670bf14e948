"""A study's detections, worked out in parts, of which only those that could have changed are worked out again.

A part is one tag on one day at the stations, or on one survey. Its results are kept under a digest of its tallies and
its tag's deployments. So a new download costs only its own days, a corrected tag only its own parts, and a change of
rules nothing. The result must equal that of `history.detections.detections_from_records`.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from telemetry.arrays import Integers, Mask
from telemetry.history.deployments import TAG
from telemetry.history.detections import Detections, twins
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.fixes import NIGHT_PAUSE_S, OUTING_DAYS, candidate_fixes, single_searches, surveys_without_files
from telemetry.history.groups import group_numbers, in_batches, together
from telemetry.history.identity import REFERENCE, IdentifiedTallies
from telemetry.history.tallies import TABLE, TallyTable, half_hours
from telemetry.history.visits import as_visits, unbroken
from telemetry.loading.files import StudyTallies
from telemetry.store.cache import Digests, Frames, cache_key, refreshed

# No visit or fix depends on these settings.
_LATER_SETTINGS = {
    "name",
    "rulebook",
    "rules",
    "tables",
    "mark_recapture",
    "sonar",
    "sheets",
    "columns",
    "values",
    "seasons",
}
_SPAN = ["file", "first", "last"]


class CachedDetections:
    """`identified` is of the daily tallies. `river` is anything that changes with the river's files."""

    def __init__(
        self,
        connection: Connection,
        tallies: StudyTallies,
        heard: TallyTable,
        identified: IdentifiedTallies,
        fieldwork: Fieldwork,
        river: object,
    ) -> None:
        self._connection, self._tallies = connection, tallies
        self._heard, self._identified, self._fieldwork = heard, identified, fieldwork
        self._files, self._daily = heard.files, identified.tallies
        self._at_station = (self._files["kind"] == "station").to_numpy()[self._daily["file"]]
        self._in_table, self._fish_row = (self._daily[name].to_numpy() for name in ("in_table", "fish_row"))
        settings = fieldwork.settings.model_dump(exclude=_LATER_SETTINGS)
        self._key = cache_key(settings, river, fieldwork.sites.to_csv(), fieldwork.surveys.to_csv())

    def detections(self) -> Detections:
        logged = self._at_station & ~self._in_table & ((self._fish_row >= 0) | (self._fish_row == REFERENCE))
        kept = self._results("station", logged, self._daily["day"].to_numpy(), self._at_stations)
        visits, beacons, doubled = kept["visits"], kept["beacons"], kept["twins"]
        if (self._in_table & self._at_station).any():
            rows = self._table_rows(self._at_station)
            of_tags = rows[rows["fish_row"] >= 0]
            visits = together([visits, pd.DataFrame(as_visits(of_tags, self._files, self._fieldwork))])
            beacons = pd.concat([beacons, rows.loc[rows["fish_row"] == REFERENCE, _SPAN]])
            doubled = pd.concat([doubled, twins(of_tags, self._files, self._fieldwork)])
        return Detections(visits, *self._on_surveys(), beacons, doubled, self._tallies.copies)

    def tallies(self, kind: str, among: Mask) -> pd.DataFrame:
        """The downloads' full tallies behind these daily ones, all at once."""
        (logged,) = self._tallies.tallies(kind, [np.flatnonzero(among & ~self._in_table)])
        return self._identified.named(logged)

    def _at_stations(self, tallies: pd.DataFrame) -> Frames:
        is_beacon = tallies["fish_row"].to_numpy() == REFERENCE
        beacons, tallies = half_hours(tallies.loc[is_beacon, ["digest", *_SPAN]]), tallies[~is_beacon]
        visits = as_visits(tallies, self._files, self._fieldwork) | {"digest": tallies["digest"].to_numpy()}
        doubled = twins(tallies, self._files, self._fieldwork)
        doubled = doubled.assign(digest=tallies["digest"].loc[doubled.index].to_numpy())
        return {
            "visits": pd.DataFrame(unbroken(visits, self._files, pd.factorize(visits["digest"])[0])),
            "beacons": beacons,
            "twins": doubled.groupby(["digest", "file", "owner"], as_index=False).sum(),
        }

    def _on_surveys(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The tallies whose fixes can change with the day asked for, and the fixes of the rest.

        A fix is settled if its survey heard the tag on one day only, is one outing, and stands apart from other
        surveys.
        """
        file, day = (self._daily[name].to_numpy() for name in ("file", "day"))
        used, loose = ~self._at_station & (self._fish_row >= 0), (self._files["source"] == "").to_numpy()[file]
        survey = group_numbers(pd.factorize(self._files["source"])[0][file], day * loose)
        search = group_numbers(survey, *(self._daily[name] for name in TAG))
        on_one_day = pd.Series(day).groupby(search).transform("nunique").to_numpy() == 1
        settled = used & on_one_day & _surveys_apart(self._files, self._heard.clocks, self._fieldwork)[file]
        if used.any():
            heard = self._daily[["day", "first", "last"]].assign(survey=survey, loose=loose)[used]
            single = self._files["source"].isin(single_searches(self._fieldwork.surveys)).to_numpy()[file[used]]
            settled[used] &= single | ~_spread_out(heard)
        found = self._results(
            "survey", settled, survey, lambda tallies: {"fixes": candidate_fixes(tallies, self._files, self._fieldwork)}
        )
        if not (rest := used & ~settled).any():
            return pd.DataFrame(), found["fixes"]
        parts = [self.tallies("survey", rest), *([self._table_rows(rest)] if self._in_table.any() else [])]
        return together(parts), found["fixes"]

    def _table_rows(self, among: Mask) -> pd.DataFrame:
        return self._identified.named(self._heard.in_full()[self._in_table & among])

    def _results(self, kind: str, among: Mask, block: Integers, work_out: Callable[[pd.DataFrame], Frames]) -> Frames:
        """What `work_out` makes of the full tallies behind these daily ones.

        It must treat each block and tag on its own, and keep on each row that it gives its tallies' `digest`.
        """
        rows = np.flatnonzero(among)
        digests = np.zeros(len(among), np.uint64)
        digests[rows] = self._digests(rows, block[rows])

        def in_parts(lacking: Mask) -> Iterator[Frames]:
            wanted, sizes = rows[lacking], self._daily["tallies"].to_numpy()
            batches = [wanted[part] for part in in_batches(block[wanted], sizes[wanted])]
            for tallies in self._tallies.tallies(kind, batches):
                results = work_out(self._identified.named(tallies).assign(digest=digests[tallies["row"]]))
                # The numbers of files and of fish change as others are added, so neither is kept.
                yield {
                    name: table.assign(file=self._tallies.digests[table["file"]]).drop(
                        columns="fish_row", errors="ignore"
                    )
                    for name, table in results.items()
                }

        tables = dict(refreshed(self._connection, f"{kind} cells", self._key, digests[rows], in_parts))
        parts, first = np.unique(digests[rows], return_index=True)
        for name, table in tables.items():
            numbers = {"file": pd.Index(self._tallies.digests).get_indexer(table["file"])}
            if "stage" in table:
                row = rows[first][np.searchsorted(parts, table["digest"])]
                numbers["fish_row"] = self._identified.fish_row_at(
                    row, table["last" if "last" in table else "end"].to_numpy()
                )
            tables[name] = table.assign(**numbers).drop(columns="digest")
        return tables

    def _digests(self, rows: Integers, block: Integers) -> Digests:
        """Of each daily tally's part: a sum of the hashes of the part's rows, each with what is known of its tag."""
        daily = self._daily[[*TAG, "mortality", "tag"]].iloc[rows]
        file, is_beacon = self._daily["file"].to_numpy(), self._fish_row[rows] == REFERENCE
        deployments = self._identified.holders.deployments()
        of_tag = np.zeros(len(self._identified.holders.listed) + 1, np.uint64)
        np.add.at(of_tag, deployments.index, pd.util.hash_pandas_object(deployments, index=False).to_numpy())
        said = daily[[*TAG, "mortality"]].assign(
            file=self._tallies.digests[file[rows]],
            row=rows - np.searchsorted(file, file[rows]),
            is_beacon=is_beacon,
            deployments=of_tag[daily["tag"]],
        )
        part = group_numbers(block, *(daily[name] for name in TAG), is_beacon)
        sums = np.zeros(len(rows), np.uint64)
        np.add.at(sums, part, pd.util.hash_pandas_object(said, index=False).to_numpy())
        return sums[part]


def _spread_out(daily: pd.DataFrame) -> Mask:
    """The daily tallies of a survey that may be several outings, or of loose days that a night's search may join."""
    days = daily.groupby("survey")["day"]
    spans = daily[daily["loose"]].groupby("survey").agg(first=("first", "min"), last=("last", "max"))
    spans = spans.sort_values("first")
    joined = spans["first"] - spans["last"].shift() <= NIGHT_PAUSE_S
    overnight = daily["survey"].isin(spans.index[joined | joined.shift(-1, fill_value=False)])
    return np.asarray(overnight | (days.transform("max") - days.transform("min") > OUTING_DAYS))


def _surveys_apart(files: pd.DataFrame, clocks: pd.DataFrame, fieldwork: Fieldwork) -> Mask:
    """Files whose survey has no typed rows, and can neither share records with another nor be merged with one."""
    surveys = files[files["kind"] == "survey"].join(clocks)
    source, first, last = (surveys[name].to_numpy() for name in ("source", "first", "last"))
    which = pd.factorize(source)[0]
    entangled = ((first[:, None] <= last) & (first <= last[:, None]) & (which[:, None] != which)).any(axis=1)
    entangled |= surveys["format"] == TABLE
    # Loose files make one survey a day, which is named by its date.
    loose, dated = surveys["source"] == "", surveys["source"].str.fullmatch(r"\d+-\d\d-\d\d")
    if loose.any() and dated.any():
        entangled |= loose | dated
    if len(surveys_without_files(fieldwork.surveys, files)):
        entangled |= loose
    return np.asarray(~files["source"].isin(source[entangled]))
