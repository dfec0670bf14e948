"""Whose each tally is: a fish's, a test or reference tag's, or nobody's that we know.

Tags without codes are told apart on one frequency by their pulse rates, which the tag sheet lists as their codes.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import nearest, suggestion
from telemetry.history.columns import AFTER_END, AT_LARGE, BEFORE_RELEASE
from telemetry.history.deployments import PULSE_RATE_CODES, TAG, fitting_frequencies, frequency_text, tag_text
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import at, group_time_key
from telemetry.history.tallies import PLACE, TallyTable
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem, fish_list, listing, of_one_cause
from telemetry.readers.download import NO_CHANNEL, NO_CODE, UNKNOWN_FREQUENCY
from telemetry.study.settings import TagName, TagSettings

FAILED_DECODE = 999
NOT_A_FISH, REFERENCE = -1, -2

_SAME_RKM, _SAME_DEGREES = 0.01, 0.0002


def _codes_for_pulse_rates(
    logged: pd.DataFrame, listed: pd.MultiIndex, options: TagSettings, file: str
) -> tuple[pd.DataFrame, list[Problem]]:
    """Replace each pulse rate under `code` with the code of the tag that pulses at that rate.

    `logged` has the frequency `meant`, `code`, and whether it was `typed`. `listed` has the frequency and code of each
    fish's tag. The result adds `by_rate`, and `mortality_rate` for a rate that is a tag's mortality signal.
    """
    by_rate = (logged["code"] >= PULSE_RATE_CODES).to_numpy()
    codes, mortality = logged["code"].to_numpy(copy=True), np.zeros(len(logged), dtype=bool)
    problems = []
    for khz in logged.loc[by_rate, "meant"].unique().tolist():
        here = (logged["meant"] == khz).to_numpy()
        rates = (codes[here & by_rate] - PULSE_RATE_CODES).tolist()
        fish = {code for frequency, code in listed if frequency == khz}
        others = {
            name.code
            for name in (*options.test_codes, *options.reference)
            if name.frequency_khz and khz % 10 ** max(3, len(str(name.frequency_khz))) == name.frequency_khz
        }
        tags = [_tag_at(rate, fish, others, options) for rate in rates]
        decoded = set(codes[here & ~by_rate & (logged["typed"] == 0).to_numpy()].tolist()) - {NO_CODE}
        if decoded & fish:
            # The codes on this frequency are true codes, which a pulse rate equals only by chance.
            if any(code in fish - {NO_CODE} for code, _ in tags):
                problems.append(_coded_frequency(khz, decoded & fish, file))
            tags = [(NO_CODE, False)] * len(rates)
        else:
            problems += _shared_rates(khz, fish, options, file)
        codes[here & by_rate], mortality[here & by_rate] = zip(*tags, strict=True)
    return logged.assign(code=codes, by_rate=by_rate, mortality_rate=mortality), problems


def _tag_at(rate: int, fish: set[int], others: set[int], options: TagSettings) -> tuple[int, bool]:
    """The code of the tag that pulses at a rate, and whether in mortality mode. An unlisted rate is its own code."""
    tolerance = options.pulse_rate_tolerance
    live = _nearest(rate, {code: code for code in (fish | others) - {NO_CODE}}, tolerance)
    # A tag's rate drifts in proportion, so the faster rate has the wider tolerance.
    dead = _nearest(rate, _mortality_rates(fish, options), tolerance * max(options.mortality_rate_factor, 1))
    if len(live or dead) == 1:
        return (live or dead)[0], not live
    return (rate if fish - {NO_CODE} else NO_CODE), False


def _mortality_rates(fish: set[int], options: TagSettings) -> dict[int, float]:
    if options.mortality_pulse_rate:
        return dict.fromkeys(fish, options.mortality_pulse_rate)
    return {code: code * options.mortality_rate_factor for code in fish - {NO_CODE}}


def _nearest(rate: float, rates: dict[int, float], tolerance: float) -> list[int]:
    """The codes whose rates are nearest, if they are within the tolerance."""
    least = min([tolerance, *(abs(rate - other) for other in rates.values())])
    return [code for code, other in rates.items() if abs(rate - other) <= least]


def _shared_rates(khz: int, fish: set[int], options: TagSettings, file: str) -> list[Problem]:
    """A warning if the mortality signal of a tag on the frequency would not be known for its own."""
    if len(fish) < 2 or options.mortality_rate_factor == 1:
        return []
    rates = _mortality_rates(fish, options)
    lost = sorted(code for code, rate in rates.items() if _tag_at(round(rate), fish, set(), options) != (code, True))
    if not lost:
        return []
    message = (
        f"on {frequency_text(khz)}, the mortality rate of the tags with pulse rate {listing(lost)} is also a rate of "
        "another tag, so it is not read as their mortality signal. Check the codes, tags.mortality_rate_factor and "
        "tags.mortality_pulse_rate."
    )
    return [Problem("warning", "mortality_rate_taken", message, file)]


def _coded_frequency(khz: int, decoded: Collection[int], file: str) -> Problem:
    message = (
        f"receivers decoded code {listing(sorted(decoded))} on {frequency_text(khz)}, so its codes are not taken for "
        "pulse rates, and its records with only a pulse rate are given to no fish. If these tags have no codes, skip "
        "the downloads that decoded them in files.csv."
    )
    return Problem("warning", "pulse_rate_or_code", message, file)


class Holders:
    """Which fish had each listed tag when. A `tag` is a position in `listed`, or -1."""

    def __init__(self, fieldwork: Fieldwork) -> None:
        self._fish, tracked = fieldwork.fish, fieldwork.deployments[fieldwork.deployments["fault"] == ""]
        self.listed = pd.MultiIndex.from_frame(tracked[TAG].drop_duplicates())
        tag = self.listed.get_indexer(pd.MultiIndex.from_frame(tracked[TAG]))
        order = np.lexsort((tracked["released"], tag))
        self._tag, self._tracked = tag[order], tracked[["fish_row", "released", "ends"]].iloc[order]

    def fish_row(self, tag: Integers, time: Floats, otherwise: Integers) -> Integers:
        """The fish last released with each tag by each time, or its first fish if none was yet."""
        return np.where(tag >= 0, at(self._tracked["fish_row"], self._deployment(tag, time), -1), otherwise)

    def stage(self, tag: Integers, fish_row: Integers, rows: pd.DataFrame) -> Integers:
        """Whether each row is before, within or after its deployment, or its fish's dates if it names no tag."""
        fish = np.where((fish_row >= 0) & (fish_row < len(self._fish)), fish_row, -1)
        deployment = self._deployment(np.where(fish >= 0, tag, -1), rows["last"].to_numpy())
        released, ends = (
            np.where(deployment >= 0, at(self._tracked[name], deployment), at(self._fish[name], fish))
            for name in ("released", "ends")
        )
        return np.select([rows["last"] < released, rows["first"] > ends], [BEFORE_RELEASE, AFTER_END], AT_LARGE)

    def _deployment(self, tag: Integers, time: Floats) -> Integers:
        first = at(np.searchsorted(self._tag, np.arange(len(self.listed))), tag, -1)
        rows = np.flatnonzero(at(np.bincount(self._tag), tag, 0) > 1)
        releases = group_time_key(self._tag, self._tracked["released"])
        latest = np.searchsorted(releases, group_time_key(tag[rows], time[rows]), "right") - 1
        first[rows] = np.maximum(latest, first[rows])
        return first

    def deployments(self) -> pd.DataFrame:
        """When each fish was `released` and when its deployment `ends`, indexed by its tag."""
        return self._tracked[["released", "ends"]].set_axis(self._tag)


@dataclass(frozen=True)
class IdentifiedTallies:
    """A study's tallies, each with the tag that was meant and the fish that had it (see `columns.IDENTIFIED`).

    `unlisted` has the frequency and code of each tag that is on no sheet. Their `fish_row`s follow those of the fish.
    """

    tallies: pd.DataFrame
    holders: Holders
    unlisted: pd.DataFrame
    problems: list[Problem]

    def fish_row_at(self, row: Integers, time: Floats) -> Integers:
        """The fish of each of these rows at a given time. A tag may have changed fish within a day."""
        return self.holders.fish_row(
            self.tallies["tag"].to_numpy()[row], time, self.tallies["fish_row"].to_numpy()[row]
        )

    def named(self, tallies: pd.DataFrame) -> pd.DataFrame:
        """Give finer tallies their tag, `fish_row` and `stage`. Each is, or is part of, the tally on its `row` here."""
        row = tallies["row"].to_numpy()
        fish_row = self.fish_row_at(row, tallies["last"].to_numpy())
        dead = self.tallies["mortality"].to_numpy()[row]
        return tallies.assign(
            **{name: self.tallies[name].to_numpy()[row] for name in (*TAG, "typed", "in_table")},
            fish_row=fish_row,
            stage=self.holders.stage(self.tallies["tag"].to_numpy()[row], fish_row, tallies),
            mortality_decodes=np.where(dead, tallies["decodes"], tallies["mortality_decodes"]),
        )


def identify(heard: TallyTable, fieldwork: Fieldwork) -> IdentifiedTallies:
    """Find the tag and the fish of every tally."""
    tallies, fish, holders = heard.tallies, fieldwork.fish, Holders(fieldwork)
    # ATS receivers log 150.000 as 0. From a typist or an unnamed Lotek channel, 0 is no frequency at all.
    unnamed = (tallies["frequency_khz"] == UNKNOWN_FREQUENCY) & (tallies["channel"] != NO_CHANNEL)
    loosely = (tallies["in_table"] | unnamed).to_numpy()
    logged = tallies[TAG].assign(typed=loosely).astype("int64").groupby([*TAG, "typed"])
    which, said = logged.ngroup().to_numpy(), logged.size().index.to_frame(index=False)
    tags, problems = _resolve(said, holders.listed, fieldwork)
    is_unlisted = (tags["listed"] < 0) & (tags["fish_row"] >= 0)
    unlisted = tags.loc[is_unlisted, TAG].drop_duplicates().reset_index(drop=True)
    numbers = pd.MultiIndex.from_frame(unlisted).get_indexer(pd.MultiIndex.from_frame(tags[TAG]))
    tag = np.where(tags["fish_row"] >= 0, tags["listed"], -1)[which]
    fish_row = holders.fish_row(
        tag, tallies["last"].to_numpy(), np.where(is_unlisted, len(fish) + numbers, tags["fish_row"])[which]
    )
    by_tag = fish_row.copy()
    problems += _by_fish_name(fish_row, heard, fish) + _sheet_conflicts(holders.listed, fieldwork)
    repeats_release = _repeats_release(fish_row, heard, fieldwork)
    fish_row[repeats_release] = NOT_A_FISH
    tag = np.where(fish_row == by_tag, tag, -1)
    tallies = tallies.assign(
        repeats_release=repeats_release,
        **{name: tags[name].to_numpy()[which] for name in (*TAG, "mortality")},
        tag=tag,
        fish_row=fish_row,
        stage=holders.stage(tag, fish_row, tallies),
    )
    return IdentifiedTallies(tallies, holders, unlisted, problems)


def _resolve(said: pd.DataFrame, listed: pd.MultiIndex, fieldwork: Fieldwork) -> tuple[pd.DataFrame, list[Problem]]:
    """For each frequency and code as logged: the tag meant, its place in `listed`, and if it is no fish."""
    options = fieldwork.settings.tags
    own = {name.frequency_khz for name in (*options.test_codes, *options.reference) if name.frequency_khz}
    known = {*listed.get_level_values(0), *own}
    forms = said[["frequency_khz", "typed"]].drop_duplicates()
    forms["meant"] = [
        (
            (khz != UNKNOWN_FREQUENCY or not is_typed)
            and fitting_frequencies(khz, known, options.frequency_tolerance_khz, is_typed)
        )
        or [khz]
        for khz, is_typed in forms.itertuples(index=False)
    ]
    choices = said.reset_index().merge(forms.explode("meant")).astype({"meant": "int64"})
    choices, problems = _codes_for_pulse_rates(choices, listed, options, fieldwork.sheets["tags"].file)
    offset = options.mortality_code_offset or 0
    live, dead = (
        listed.get_indexer(pd.MultiIndex.from_arrays([choices["meant"], choices["code"] - less]))
        for less in (0, offset)
    )
    dead = np.where(choices["by_rate"], -1, dead)
    choices = choices.assign(listed=np.where(live >= 0, live, dead), mortality=(live < 0) & (dead >= 0), fish_row=0)

    def named(names: list[TagName]) -> Mask:
        return np.asarray(_is_named(choices, names, 0) | (_is_named(choices, names, offset) & (live < 0)))

    failed = (choices["code"] == FAILED_DECODE) & (live < 0)
    choices.loc[failed | named(options.test_codes) | (choices["meant"] == UNKNOWN_FREQUENCY), "fish_row"] = NOT_A_FISH
    choices.loc[named(options.reference), "fish_row"] = REFERENCE
    choices["known"] = (choices["listed"] >= 0) | (choices["fish_row"] == REFERENCE)
    in_doubt = choices["known"] & (choices.groupby("index")["known"].transform("sum") > 1)
    problems += _ambiguous(choices[in_doubt & (choices["listed"] >= 0)], fieldwork.sheets["tags"].file)
    choices.loc[in_doubt & (choices["listed"] >= 0), "fish_row"] = NOT_A_FISH
    best = choices.sort_values(["index", "known", "listed"], ascending=[True, False, False]).drop_duplicates("index")
    best = best.assign(frequency_khz=best["meant"], code=best["code"] - offset * best["mortality"])
    return best.assign(mortality=best["mortality"] | best["mortality_rate"]), problems


def _is_named(choices: pd.DataFrame, names: list[TagName], offset: int) -> Mask:
    named = np.zeros(len(choices), dtype=bool)
    for khz, code in names:
        # A frequency in study.toml may be short as well.
        same = True if khz is None else choices["meant"] % 10 ** max(3, len(str(khz))) == khz
        named |= ((choices["code"] - offset == code) & same).to_numpy()
    return named


def _ambiguous(choices: pd.DataFrame, file: str) -> list[Problem]:
    problems = []
    for khz, rows in choices.groupby("frequency_khz"):
        message = (
            f"frequency {frequency_text(khz)} in the downloads could be "
            f"{' or '.join(map(frequency_text, rows['meant'].unique()))}, so records of code "
            f"{', '.join(map(str, rows['code'].unique()))} are not used. Export them with whole frequencies."
        )
        problems.append(Problem("error", "ambiguous_frequency", message, file))
    return problems


def _by_fish_name(fish_row: np.ndarray, heard: TallyTable, fish: pd.DataFrame) -> list[Problem]:
    """Give typed rows that name their fish to that fish, changing `fish_row` in place, and return the problems."""
    names = heard.table_rows["fish"][heard.table_rows["fish"] != ""]
    rows = {name: row for row, name in fish["fish"].items()}
    problems: dict[tuple[str, bool], list[Problem]] = {}
    for name, index in names.groupby(names).groups.items():
        row = rows.get(name if name in rows else listed_name(name, rows))
        tallies = heard.tallies.loc[index]
        by_tag = fish_row[index]
        if row is None:
            wrong = tallies[(by_tag < 0) | (by_tag >= len(fish))]
            message = f'fish "{name}" is not on the tag sheet, so its rows are not used.{suggestion(name, rows)}'
        else:
            other_tag = np.append(np.any(fish[TAG].to_numpy() != fish.loc[row, TAG].to_numpy(), axis=1), False)
            wrong = tallies[other_tag[np.where((by_tag >= 0) & (by_tag < len(fish)), by_tag, -1)]]
            message = f"the frequency and code are not those of fish {name}, whose ID was believed. Correct one."
            fish_row[index] = row
        if len(wrong):
            file, line = heard.files["name"][wrong["file"].iloc[0]], int(wrong["line"].iloc[0])
            problem = Problem("warning", "unknown_fish", message, file, line, name)
            if row is None and (near := nearest(name, rows)):
                problem = replace(problem, fish=fish_list([name, near]), sets_aside=True)
            problems.setdefault((file, row is None), []).append(problem)
    return [problem for alike in problems.values() for problem in of_one_cause(alike)]


def _repeats_release(fish_row: np.ndarray, heard: TallyTable, fieldwork: Fieldwork) -> Mask:
    """Typed rows that give only the day and place of their fish's release, or are marked as that release."""
    repeats, rows = np.zeros(len(fish_row), dtype=bool), heard.table_rows
    rows = rows[(fish_row[rows.index] >= 0) & (fish_row[rows.index] < len(fieldwork.fish))]
    if len(rows):
        fish = fieldwork.fish.iloc[fish_row[rows.index]].set_axis(rows.index)
        same_place = (rows["rkm"] - fish["rkm"]).abs() < _SAME_RKM
        same_place |= sum((rows[axis].abs() - fish[axis].abs()).abs() for axis in PLACE) < _SAME_DEGREES
        same_time = fish["released"].between(rows["first"], rows["last"])
        said_so = rows["tagging"] & ((rows["first"] - fish["released"]).abs() < DAY_S)
        repeats[rows.index] = ((same_place & same_time) | said_so) & rows["typed"] & (rows["mortality_decodes"] == 0)
    return repeats


def _sheet_conflicts(listed: pd.MultiIndex, fieldwork: Fieldwork) -> list[Problem]:
    options, file = fieldwork.settings.tags, fieldwork.sheets["tags"].file
    fish = fieldwork.deployments[fieldwork.deployments["fault"] == ""].assign(
        meant=fieldwork.deployments["frequency_khz"]
    )
    problems = []
    for row in fish[_is_named(fish, [*options.test_codes, *options.reference], 0)].itertuples():
        message = (
            f"{tag_text(row.frequency_khz, row.code)} is a test or reference tag in study.toml, so fish {row.fish} "
            "is not tracked. Correct one, or give that tag's frequency as well as its code."
        )
        problems.append(Problem("warning", "test_tag_in_fish", message, file, row.line, row.fish))
    if offset := options.mortality_code_offset:
        taken = listed.get_indexer(pd.MultiIndex.from_arrays([fish["frequency_khz"], fish["code"] + offset])) >= 0
        for row in fish[taken].itertuples():
            message = (
                f"code {row.code + offset} is another fish, so it is not read as the mortality signal of fish "
                f"{row.fish}. Check the codes and tags.mortality_code_offset."
            )
            problems.append(Problem("warning", "mortality_code_taken", message, file, row.line, row.fish))
    return problems
