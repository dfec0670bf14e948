"""All that the receivers heard of each tag, before any of it is weighed.

`detections_from_records` is the plain path from the stored records. `loading.cached` gets the same result sooner, by
keeping the parts that cannot have changed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.arrays import together
from telemetry.history.columns import PULSES
from telemetry.history.copies import RepeatedDownload, find_copy, possible_copies, uncopied
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.fixes import candidate_fixes
from telemetry.history.groups import Columns
from telemetry.history.identity import REFERENCE, identify
from telemetry.history.tallies import TEXTS, by_half_hour, by_precedence, gather, half_hours, tally_records
from telemetry.history.visits import as_visits, site_rows, unbroken
from telemetry.readers.download import record_table
from telemetry.store.importer import ImportedFiles
from telemetry.store.records import fingerprints, first_sightings
from telemetry.study.folder import Clock, FileSource


@dataclass(frozen=True)
class Detections:
    """What was heard, in a form that can be cut off at the end of any day.

    `visits` may be in pieces, none of which crosses midnight. Surveys come as `survey_tallies`, or as the `fixes`
    already made from them. `beacons` are the half hours in which a station heard a reference tag, and `twins` counts
    the records that are also in another station's files. `copies` are the downloads that repeat another in some other
    form.
    """

    visits: pd.DataFrame
    survey_tallies: pd.DataFrame
    fixes: pd.DataFrame
    beacons: pd.DataFrame
    twins: pd.DataFrame
    copies: list[RepeatedDownload]

    def unbroken_visits(self, files: pd.DataFrame, until: float) -> Columns:
        """The visits begun by a time, joined for as long as the tag was heard in every half hour."""
        begun = self.visits["first"].to_numpy() <= until
        return unbroken({name: column.to_numpy()[begun] for name, column in self.visits.items()}, files)

    def candidate_fixes(self, files: pd.DataFrame, fieldwork: Fieldwork, until: float) -> pd.DataFrame:
        """The candidate fixes made by a time."""
        parts = [self.fixes[self.fixes["start"] <= until]] if len(self.fixes.columns) else []
        if len(self.survey_tallies) or not parts:
            parts.append(candidate_fixes(self.survey_tallies[self.survey_tallies["first"] <= until], files, fieldwork))
        return together(parts)


def detections_from_records(
    records: Sequence[pd.DataFrame], imported: ImportedFiles, scans: pd.DataFrame, fieldwork: Fieldwork
) -> Detections:
    """Tally the records, find whose they are, and make visits of them. `records` has a table for each download."""
    pairs = possible_copies(imported.downloads, scans)
    copies = [copy for pair in pairs if (copy := find_copy(pair, records[pair.file], records[pair.original]))]
    heard = gather(
        imported, _tally_downloads(records, imported, copies, fieldwork), scans, fieldwork.sheets, fieldwork.settings
    )
    identified = identify(heard, fieldwork)
    tallies = identified.named(heard.in_full())
    at_station = (heard.files["kind"] == "station").to_numpy()[tallies["file"]]
    of_tags = tallies["fish_row"].to_numpy() >= 0
    return Detections(
        visits=pd.DataFrame(as_visits(tallies[at_station & of_tags], heard.files, fieldwork)),
        survey_tallies=tallies[~at_station & of_tags],
        fixes=pd.DataFrame(),
        beacons=half_hours(tallies.loc[at_station & (tallies["fish_row"] == REFERENCE), ["file", "first", "last"]]),
        twins=twins(tallies[at_station & of_tags], heard.files, fieldwork),
        copies=copies,
    )


def twins(tallies: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """The `file` and `records` of each tally that is also among those of another station, its `owner`.

    They keep their tallies' index. Typed rows agree by chance, and those outside a station's dates are not used.
    """
    same = [*TAG, "peak", "signal", "decodes"]
    rows = tallies[tallies.duplicated([*TAG, "peak"], keep=False) & ~tallies["typed"]]
    rows = rows[
        site_rows({name: rows[name].to_numpy() for name in ("file", "first", "last")}, files, fieldwork.sites) >= 0
    ]
    rows = rows[["file", "records", *same]].assign(owner=files["source"].array[rows["file"].to_numpy()])
    pairs = rows.reset_index().rename(columns={"owner": "station"}).merge(rows[[*same, "owner"]].drop_duplicates())
    return pairs[pairs["station"] != pairs["owner"]].set_index("index")[["file", "owner", "records"]]


def _tally_downloads(
    records: Sequence[pd.DataFrame], imported: ImportedFiles, copies: list[RepeatedDownload], fieldwork: Fieldwork
) -> pd.DataFrame:
    """Every download's tallies, with its number as `file`. A record that a source's downloads repeat counts once."""
    settings, uses = fieldwork.settings, imported.downloads
    nothing = tally_records(
        record_table(), np.zeros(0, bool), FileSource("survey", "", Clock(settings.timezone)), settings
    )
    parts = [nothing.assign(file=0)]
    for numbers in by_precedence(uses):
        counted = first_sightings([fingerprints(records[number]) for number in numbers])
        for number, new in zip(numbers, counted, strict=True):
            new &= uncopied(records[number], [(records[c.original], c.hours) for c in copies if c.file == number])
        tallies = pd.concat(
            tally_records(records[number], new, uses[number].source, settings).assign(file=number)
            for number, new in zip(numbers, counted, strict=True)
        )
        if uses[numbers[0]].source.kind == "station":
            tallies = _across_files(tallies).assign(latitude=np.nan, longitude=np.nan, fingerprint=np.uint64(0))
        parts.append(tallies)
    tallies = together(parts).astype(dict.fromkeys(TEXTS, "str"))
    return tallies.assign(**{name: np.nan for name in PULSES if name not in tallies})


def _across_files(tallies: pd.DataFrame) -> pd.DataFrame:
    """One station's tallies, with those merged that the end of a download cut in two."""
    texts = {name: pd.factorize(tallies[name].astype("str")) for name in TEXTS}
    columns = {name: texts[name][0] if name in texts else column.to_numpy() for name, column in tallies.items()}
    whole = by_half_hour(columns)
    return pd.DataFrame(whole | {name: words.take(whole[name]) for name, (_, words) in texts.items()})
