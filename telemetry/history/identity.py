"""Whose each record is: a fish's, a test or reference tag's, or nobody's that we know."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import nearest, suggestion
from telemetry.history.columns import AFTER_END, AT_LARGE, BEFORE_RELEASE
from telemetry.history.deployments import TAG
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.frequencies import fitting_frequencies, frequency_text, tag_text
from telemetry.history.groups import at
from telemetry.history.heard import Heard
from telemetry.history.pulse_rates import codes_for_pulse_rates
from telemetry.history.tallies import PLACE
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem, fish_list, of_one_cause
from telemetry.readers.download import NO_CHANNEL, UNKNOWN_FREQUENCY
from telemetry.study.settings import TagName

FAILED_DECODE = 999
NOT_A_FISH, REFERENCE = -1, -2

# Wider than any span of times in seconds, so that a tag's number and a time sort as one number.
_TIME_SPAN = 1e12
_SAME_RKM, _SAME_DEGREES = 0.01, 0.0002


class Holders:
    """Which fish had each listed tag when. A `tag` is a position in `listed`, or -1."""

    def __init__(self, work: Fieldwork) -> None:
        self._fish, tracked = work.fish, work.deployments[work.deployments["fault"] == ""]
        self.listed = pd.MultiIndex.from_frame(tracked[TAG].drop_duplicates())
        tag = self.listed.get_indexer(pd.MultiIndex.from_frame(tracked[TAG]))
        order = np.lexsort((tracked["released"], tag))
        self._tag, self._tracked = tag[order], tracked[["who", "released", "ends"]].iloc[order]

    def who(self, tag: Integers, time: Floats, otherwise: Integers) -> Integers:
        """The fish last released with each tag by each time, or its first fish if none was yet."""
        return np.where(tag >= 0, at(self._tracked["who"], self._deployment(tag, time), -1), otherwise)

    def stage(self, tag: Integers, who: Integers, rows: pd.DataFrame) -> Integers:
        """By the dates of each row's deployment, or of its fish if it names no tag."""
        fish = np.where((who >= 0) & (who < len(self._fish)), who, -1)
        deployment = self._deployment(np.where(fish >= 0, tag, -1), rows["last"].to_numpy())
        released, ends = (
            np.where(deployment >= 0, at(self._tracked[name], deployment), at(self._fish[name], fish))
            for name in ("released", "ends")
        )
        return np.select([rows["last"] < released, rows["first"] > ends], [BEFORE_RELEASE, AFTER_END], AT_LARGE)

    def _deployment(self, tag: Integers, time: Floats) -> Integers:
        first = at(np.searchsorted(self._tag, np.arange(len(self.listed))), tag, -1)
        rows = np.flatnonzero(at(np.bincount(self._tag), tag, 0) > 1)
        releases = self._tag * _TIME_SPAN + self._tracked["released"].to_numpy()
        latest = np.searchsorted(releases, tag[rows] * _TIME_SPAN + time[rows], "right") - 1
        first[rows] = np.maximum(latest, first[rows])
        return first

    def deployments(self) -> pd.DataFrame:
        """When each fish was `released` and when its deployment `ends`, indexed by its tag."""
        return self._tracked[["released", "ends"]].set_axis(self._tag)


@dataclass(frozen=True)
class Identified:
    """Tallies with the tag that was meant, whether in its `mortality` code, and `who` had it at their end.

    `who` is a row of the fish table, or past its end a row of `unlisted`, or NOT_A_FISH or REFERENCE.
    `stage` is AT_LARGE, BEFORE_RELEASE or AFTER_END.
    """

    tallies: pd.DataFrame
    holders: Holders
    unlisted: pd.DataFrame
    problems: list[Problem]

    def who_at(self, row: Integers, time: Floats) -> Integers:
        """A tag may have changed fish within a day."""
        return self.holders.who(self.tallies["tag"].to_numpy()[row], time, self.tallies["who"].to_numpy()[row])

    def named(self, tallies: pd.DataFrame) -> pd.DataFrame:
        """Tallies with the tag that was meant, `who` and `stage`. Each is, or is part of, its `row` of ours."""
        row = tallies["row"].to_numpy()
        who = self.who_at(row, tallies["last"].to_numpy())
        dead = self.tallies["mortality"].to_numpy()[row]
        return tallies.assign(
            **{name: self.tallies[name].to_numpy()[row] for name in (*TAG, "typed", "in_table")},
            who=who,
            stage=self.holders.stage(self.tallies["tag"].to_numpy()[row], who, tallies),
            mortality_decodes=np.where(dead, tallies["decodes"], tallies["mortality_decodes"]),
        )


def identify(heard: Heard, work: Fieldwork) -> Identified:
    tallies, fish, holders = heard.tallies, work.fish, Holders(work)
    # ATS receivers log 150.000 as 0. From a typist or an unnamed Lotek channel, 0 is no frequency at all.
    unnamed = (tallies["frequency_khz"] == UNKNOWN_FREQUENCY) & (tallies["channel"] != NO_CHANNEL)
    loosely = (tallies["in_table"] | unnamed).to_numpy()
    which, distinct = pd.factorize(
        (tallies["frequency_khz"].to_numpy(np.int64) << 32) | ((tallies["code"].to_numpy(np.int64) + 1) << 1) | loosely,
        sort=True,
    )
    said = pd.DataFrame(
        {"frequency_khz": distinct >> 32, "code": ((distinct & 0xFFFFFFFF) >> 1) - 1, "typed": distinct & 1}
    )

    tags, problems = _resolve(said, holders.listed, work)
    is_unlisted = (tags["listed"] < 0) & (tags["who"] >= 0)
    unlisted = tags.loc[is_unlisted, TAG].drop_duplicates().reset_index(drop=True)
    numbers = pd.MultiIndex.from_frame(unlisted).get_indexer(pd.MultiIndex.from_frame(tags[TAG]))
    tag = np.where(tags["who"] >= 0, tags["listed"], -1)[which]
    who = holders.who(tag, tallies["last"].to_numpy(), np.where(is_unlisted, len(fish) + numbers, tags["who"])[which])
    by_tag = who.copy()
    problems += _by_fish_name(who, heard, fish) + _sheet_conflicts(holders.listed, work)
    repeats_release = _repeats_release(who, heard, work)
    who[repeats_release] = NOT_A_FISH
    tag = np.where(who == by_tag, tag, -1)
    tallies = tallies.assign(
        repeats_release=repeats_release,
        **{name: tags[name].to_numpy()[which] for name in (*TAG, "mortality")},
        tag=tag,
        who=who,
        stage=holders.stage(tag, who, tallies),
    )
    return Identified(tallies, holders, unlisted, problems)


def _resolve(said: pd.DataFrame, listed: pd.MultiIndex, work: Fieldwork) -> tuple[pd.DataFrame, list[Problem]]:
    """For each frequency and code as logged: the tag meant, its place in `listed`, and if it is no fish."""
    options = work.settings.tags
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
    choices, problems = codes_for_pulse_rates(choices, listed, options, work.sheets["tags"].file)
    offset = options.mortality_code_offset or 0
    live, dead = (
        listed.get_indexer(pd.MultiIndex.from_arrays([choices["meant"], choices["code"] - less]))
        for less in (0, offset)
    )
    dead = np.where(choices["by_rate"], -1, dead)
    choices = choices.assign(listed=np.where(live >= 0, live, dead), mortality=(live < 0) & (dead >= 0), who=0)

    def named(names: list[TagName]) -> Mask:
        return np.asarray(_is_named(choices, names, 0) | (_is_named(choices, names, offset) & (live < 0)))

    failed = (choices["code"] == FAILED_DECODE) & (live < 0)
    choices.loc[failed | named(options.test_codes) | (choices["meant"] == UNKNOWN_FREQUENCY), "who"] = NOT_A_FISH
    choices.loc[named(options.reference), "who"] = REFERENCE
    choices["known"] = (choices["listed"] >= 0) | (choices["who"] == REFERENCE)
    in_doubt = choices["known"] & (choices.groupby("index")["known"].transform("sum") > 1)
    problems += _ambiguous(choices[in_doubt & (choices["listed"] >= 0)], work.sheets["tags"].file)
    choices.loc[in_doubt & (choices["listed"] >= 0), "who"] = NOT_A_FISH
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


def _by_fish_name(who: np.ndarray, heard: Heard, fish: pd.DataFrame) -> list[Problem]:
    """Typed rows that name their fish. Changes `who` in place."""
    names = heard.table_rows["fish"][heard.table_rows["fish"] != ""]
    rows = {name: row for row, name in fish["fish"].items()}
    problems: dict[tuple[str, bool], list[Problem]] = {}
    for name, index in names.groupby(names).groups.items():
        row = rows.get(name if name in rows else listed_name(name, rows))
        tallies = heard.tallies.loc[index]
        by_tag = who[index]
        if row is None:
            wrong = tallies[(by_tag < 0) | (by_tag >= len(fish))]
            message = f'fish "{name}" is not on the tag sheet, so its rows are not used.{suggestion(name, rows)}'
        else:
            other_tag = np.append(np.any(fish[TAG].to_numpy() != fish.loc[row, TAG].to_numpy(), axis=1), False)
            wrong = tallies[other_tag[np.where((by_tag >= 0) & (by_tag < len(fish)), by_tag, -1)]]
            message = f"the frequency and code are not those of fish {name}, whose ID was believed. Correct one."
            who[index] = row
        if len(wrong):
            file, line = heard.files["name"][wrong["file"].iloc[0]], int(wrong["line"].iloc[0])
            problem = Problem("warning", "unknown_fish", message, file, line, name)
            if row is None and (near := nearest(name, rows)):
                problem = replace(problem, fish=fish_list([name, near]), sets_aside=True)
            problems.setdefault((file, row is None), []).append(problem)
    return [problem for alike in problems.values() for problem in of_one_cause(alike)]


def _repeats_release(who: np.ndarray, heard: Heard, work: Fieldwork) -> Mask:
    """Typed rows that give only the day and place of their fish's release, or are marked as that release."""
    repeats, rows = np.zeros(len(who), dtype=bool), heard.table_rows
    rows = rows[(who[rows.index] >= 0) & (who[rows.index] < len(work.fish))]
    if len(rows):
        fish = work.fish.iloc[who[rows.index]].set_axis(rows.index)
        same_place = (rows["rkm"] - fish["rkm"]).abs() < _SAME_RKM
        same_place |= sum((rows[axis].abs() - fish[axis].abs()).abs() for axis in PLACE) < _SAME_DEGREES
        same_time = fish["released"].between(rows["first"], rows["last"])
        said_so = rows["tagging"] & ((rows["first"] - fish["released"]).abs() < DAY_S)
        repeats[rows.index] = ((same_place & same_time) | said_so) & rows["typed"] & (rows["mortality_decodes"] == 0)
    return repeats


def _sheet_conflicts(listed: pd.MultiIndex, work: Fieldwork) -> list[Problem]:
    options, file = work.settings.tags, work.sheets["tags"].file
    fish = work.deployments[work.deployments["fault"] == ""].assign(meant=work.deployments["frequency_khz"])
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
