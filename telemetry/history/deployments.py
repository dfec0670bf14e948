"""The tag sheet as deployments: which fish carried which tag, from when until when.

A tag is a frequency and a code. Receivers and typists often give only a frequency's last digits, so this module also
finds the whole frequency that a short one stands for.
"""

import re
from collections.abc import Collection
from itertools import count

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.arrays import Floats
from telemetry.parsing.times import DAY_S, latest_meant, to_seconds
from telemetry.problems import SLIPS, Problem, of_one_cause
from telemetry.readers.download import NO_CODE, UNKNOWN_FREQUENCY
from telemetry.study.sheets import Sheet

# A tally holds a pulse rate under `code`, added to this number, which no true code reaches.
PULSE_RATE_CODES = 1_000_000_000

_SHORTEST_WHOLE_KHZ = 10_000

TAG = ["frequency_khz", "code"]

_SOONEST_RETAG_S = 2 * DAY_S
_LEAST_GROWTH = 0.9  # measured again, no fish is shorter than this share of its length
_MOST_RETAGGED = 0.2
_RUN_TOGETHER = re.compile(r"(?:(\d{3}[.,]\d{3})|(\d{1,4})[.,])(\d{1,3})")


def frequency_text(khz: int) -> str:
    """A frequency in MHz, as in "150.100", or only its digits if it is not known in full."""
    return f"{khz / 1000:.3f}" if khz >= _SHORTEST_WHOLE_KHZ else str(khz)


def tag_text(khz: int, code: int) -> str:
    return frequency_text(khz) + (f" code {code}" if code != NO_CODE else "")


def tag_columns(tags: pd.DataFrame) -> dict[str, pd.Series]:
    """The `frequency` and `code` as tables print them."""
    return {
        "frequency": tags["frequency_khz"].map(frequency_text).where(tags["frequency_khz"] > 0, ""),
        "code": tags["code"].astype("Int64").where(tags["code"] != NO_CODE),
    }


def longer_forms(khz: int, known: Collection[int], typed: bool) -> list[int]:
    """The known frequencies that a short one may stand for.

    ATS receivers log the last four digits, so their 983 is 150.983 but never 164.983. People write the last
    three, or 150 for 150.000.
    """
    if khz >= _SHORTEST_WHOLE_KHZ:
        return []
    digits = 1000 if typed and khz < 1000 else _SHORTEST_WHOLE_KHZ
    fits = [other for other in known if other > khz and (other % digits == khz or (typed and other == khz * 1000))]
    # 4305 and 164.305 are one frequency.
    whole_endings = {other % _SHORTEST_WHOLE_KHZ for other in fits if other >= _SHORTEST_WHOLE_KHZ}
    return sorted(other for other in fits if other not in whole_endings)


def fitting_frequencies(khz: int, known: Collection[int], tolerance_khz: int, typed: bool) -> list[int]:
    """The listed frequencies that a logged one may be: itself, a longer form, or the nearest."""
    if khz in known:
        return [khz]
    for off in range(tolerance_khz + 1):
        nearby = {khz - off, khz + off}
        fits = {other for near in nearby for other in longer_forms(near, known, typed)} | (nearby & set(known))
        if fits:
            return sorted(fits)
    return []


def lengthen(tags: pd.DataFrame, known: pd.DataFrame) -> pd.Series:
    """For each tag, the frequencies of `known` that its own may stand for; a shared code breaks a tie."""
    frequencies = set(known["frequency_khz"].tolist())
    pairs = set(zip(known["frequency_khz"].tolist(), known["code"].tolist(), strict=True))
    rates = {(khz, code - PULSE_RATE_CODES) for khz, code in pairs if code >= PULSE_RATE_CODES}
    pairs |= rates | {(khz, NO_CODE) for khz, _ in rates}
    longer = {khz: longer_forms(khz, frequencies, typed=True) for khz in set(tags["frequency_khz"].tolist())}

    def fits(khz: int, code: int) -> list[int]:
        return [other for other in longer[khz] if (other, code) in pairs] or longer[khz] or [khz]

    found = [fits(khz, code) for khz, code in tags[["frequency_khz", "code"]].to_numpy().tolist()]
    return pd.Series(found, tags.index, dtype=object)


def read_deployments(
    rows: pd.DataFrame, file: str, tags_heard: pd.DataFrame, handled: pd.DataFrame
) -> tuple[pd.DataFrame, list[Problem]]:
    """The tag sheet's rows as deployments, in sheet order, and its problems. `fish_row` numbers the fish from 0.

    A deployment with a `fault` cannot be tracked. `handled` are the rows of the returns sheet.
    """
    tags = rows.assign(
        frequency_khz=rows["frequency_khz"].fillna(UNKNOWN_FREQUENCY).astype("int64"),
        code=rows["code"].fillna(NO_CODE).astype("int64"),
        released=to_seconds(rows["released"]),
        ended=latest_meant(rows, "ended"),
        asleep_from=to_seconds(rows["asleep_from"]),
        asleep_until=to_seconds(rows["asleep_until"]),
    ).drop(columns=[f"{name}_has_time" for name in ("released", "ended", "asleep_from", "asleep_until")])
    tags, ambiguous = _with_whole_frequencies(tags, tags_heard, file)
    tags, repeated = _without_repeats(tags, file)
    tags, retagged, renamed = _with_fish(tags, handled, file)
    backwards, sleepless = (
        tags["ended"] < tags["released"],
        tags["asleep_from"].notna() & ~(tags["asleep_until"] > tags["asleep_from"]),
    )
    faults = {
        "fish {} ended before it was released, so `ended` is ignored. Correct one of the dates.": backwards,
        "fish {} has no asleep_until after its asleep_from, so its tag counts as awake. Correct them.": sleepless,
    }
    bad = [
        [
            Problem("error", "bad_value", words.format(row.fish), file, row.line, row.fish)
            for row in tags[where].itertuples()
        ]
        for words, where in faults.items()
    ]
    problems = [problem for alike in (ambiguous, repeated, retagged, renamed, *bad) for problem in of_one_cause(alike)]
    wakes = tags["asleep_until"].mask(sleepless)
    return tags.assign(
        ended=tags["ended"].mask(backwards),
        asleep_from=tags["asleep_from"].fillna(tags["released"]).where(wakes.notna()),
        asleep_until=wakes,
    ), problems


def has_tag(fish: pd.DataFrame) -> pd.Series:
    """Whether each fish has a frequency or a code, and is not known by its ID alone."""
    return (fish["frequency_khz"] != UNKNOWN_FREQUENCY) | (fish["code"] != NO_CODE)


def run_together(sheet: Sheet, tags_heard: pd.DataFrame) -> dict[str, str]:
    """Cells such as 151.22026 or 220.27 that can be only one tag that was heard, each with that tag written out."""
    header = sheet.headers.get("frequency")
    if header not in sheet.cells or list(sheet.cells).count(header) > 1:
        return {}
    heard = set(tags_heard[TAG].itertuples(index=False, name=None))
    frequencies, parted = {khz for khz, _ in heard}, {}
    for text, row in sheet.rows[sheet.rows["code"].isna()].groupby(sheet.cells[header]).first().iterrows():
        found = _RUN_TOGETHER.fullmatch(text)
        if found and (pd.isna(row["frequency_khz"]) or row["frequency_khz"] not in frequencies):
            khz = int(re.sub(r"\D", "", found[1] or found[2]))
            # Excel drops the zeros at the end of a number.
            codes = {int(found[3].ljust(digits, "0")) for digits in (1, 2, 3)}
            fits = [(k, c) for k in fitting_frequencies(khz, frequencies, 0, True) for c in codes if (k, c) in heard]
            if len(fits) == 1:
                parted[text] = f"{frequency_text(fits[0][0])} {fits[0][1]}"
    return parted


def next_release(tags: pd.DataFrame) -> pd.Series:
    """When each deployment's tag was next put in a fish."""
    tracked = tags[(tags["fault"] == "") & has_tag(tags)].sort_values("released", kind="stable")
    return tracked.groupby(TAG)["released"].shift(-1).reindex(tags.index)


def with_ends(tags: pd.DataFrame, returns: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The deployments with when each `ends`, and the returns less those that ended a tag and not its fish.

    A deployment ends at the first of `ended`, a return that took the tag out, the tag's next release, and the fish's
    next tag unless `ended` is later. `ends_by_return` says that it was the return, which is on `return_line` if it was
    of this tag alone.
    """
    own = tags.loc[returns["deployment"]].set_axis(returns.index)
    latest = returns["fish_row"].map(tags.groupby("fish_row")["released"].max())
    retagged = (latest > own["released"]) & (latest > returns["time"] - DAY_S)
    carried = tags.groupby(["fish_row", "released"])["fish_row"].transform("size")[returns["deployment"]].to_numpy()
    lost = returns[returns["by_tag"] & (carried > 1)].groupby("fish_row")["deployment"].transform("nunique")
    has_another = lost.reindex(returns.index) < carried
    of_tag = returns["kind"].isin(["recapture", "found_tag"]) & (retagged | has_another)
    alone, returns = (
        returns[of_tag].sort_values("by").drop_duplicates("deployment").set_index("deployment"),
        returns[~of_tag],
    )
    of_fish = tags["fish_row"].map(returns[returns["kind"] != "released"].groupby("fish_row")["by"].min())
    ended = np.fmin(tags["ended"], alone["by"].reindex(tags.index))
    releases = tags[["fish_row", "released"]].drop_duplicates().sort_values("released")
    following = releases.assign(next=releases.groupby("fish_row")["released"].shift(-1))
    replaced = tags.merge(following, "left", ["fish_row", "released"])["next"].set_axis(tags.index)
    ends = np.fmin(np.fmin(ended.fillna(replaced), of_fish), next_release(tags) - 1)
    tags = tags.assign(ended=ended, ends=ends.fillna(np.inf), taken_out=of_fish, ends_by_return=of_fish <= ends)
    return tags.assign(return_line=alone["line"].reindex(tags.index)), returns


def fish_of(tags: pd.DataFrame) -> pd.DataFrame:
    """One row a fish, indexed by `fish_row`: its first deployment, with the end and the sleep of its last.

    A fish with several tags has a `fault` only if all have, and sleeps only while all its last ones do.
    """
    in_turn = tags.assign(faulty=tags["fault"] != "").sort_values(["faulty", "released"], kind="stable")
    fish = (
        in_turn.drop_duplicates("fish_row").set_index("fish_row").sort_index().drop(columns=["faulty", "return_line"])
    )
    last = in_turn.sort_values(["faulty", "ends"], ascending=[False, True], kind="stable")
    last = last.drop_duplicates("fish_row", keep="last").set_index("fish_row")
    current = tags[tags["released"].to_numpy() == last["released"][tags["fish_row"]].to_numpy()].groupby("fish_row")
    sleep = {
        "asleep_from": current["asleep_from"].max(skipna=False),
        "asleep_until": current["asleep_until"].min(skipna=False),
    }
    fish = fish.assign(**last[["ended", "ends", "ends_by_return"]], **sleep)
    return fish.reset_index(drop=True)


def seconds_asleep(fish: pd.DataFrame, since: ArrayLike, until: ArrayLike) -> Floats:
    """For each fish, how much of a period its tag slept."""
    overlap = np.minimum(fish["asleep_until"].to_numpy(), until) - np.maximum(fish["asleep_from"].to_numpy(), since)
    return np.asarray(np.nan_to_num(overlap).clip(0))


def _with_whole_frequencies(
    fish: pd.DataFrame, tags_heard: pd.DataFrame, file: str
) -> tuple[pd.DataFrame, list[Problem]]:
    tracked = fish[(fish["fault"] == "") & has_tag(fish)]
    fits = lengthen(tracked, pd.concat([tags_heard, tracked[TAG]]))
    fish, problems = fish.copy(), []
    for row in tracked[fits.map(len) > 1].itertuples():
        choices = " or ".join(map(frequency_text, fits[row.Index]))
        fault = f"frequency {row.frequency_khz} could be {choices}"
        message = f"{fault}, so fish {row.fish} cannot be tracked. Write the frequency in full."
        problems.append(Problem("error", "ambiguous_frequency", message, file, row.line, row.fish))
        fish.loc[row.Index, "fault"] = fault
    sure = fits[fits.map(len) == 1]
    fish.loc[sure.index, "frequency_khz"] = np.array([choices[0] for choices in sure], dtype=np.int64)
    return fish, problems


def _without_repeats(fish: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[Problem]]:
    repeated, problems = fish.duplicated(["fish", *TAG, "released"]), []
    for row in fish[repeated].itertuples():
        message = f"fish {row.fish} is listed twice with the same tag and release; the first row counts. Delete one."
        problems.append(Problem("warning", "duplicate_deployment", message, file, row.line, row.fish))
    return fish[~repeated].reset_index(drop=True), problems


def _with_fish(
    tags: pd.DataFrame, handled: pd.DataFrame, file: str
) -> tuple[pd.DataFrame, list[Problem], list[Problem]]:
    """The deployments with their `fish_row`. Rows that share an ID are one fish with several tags, or are renamed.

    Also returns warnings for the doubtful of the first sort, and for the second.
    """
    if tags["fish"].is_unique:
        return tags.assign(fish_row=np.arange(len(tags)), shares_name=False), [], []
    # Taken in order of release, so that sorting the sheet does not swap them.
    in_turn = tags[tags["fish"].duplicated(keep=False)].sort_values(["released", *TAG])
    before = in_turn.groupby("fish").shift().reindex(columns=in_turn.columns)
    repeat, same, sure = in_turn["fish"].duplicated(), *_same_fish(in_turn, before, handled)
    if (same & ~sure).sum() > max(SLIPS, _MOST_RETAGGED * tags["fish"].nunique()):
        same &= sure  # The IDs started again, with another year or another crew.
    names, taken, latest = tags["fish"].copy(), set(tags["fish"].tolist()), {}
    retagged, renamed = [], []
    for row in in_turn[repeat].itertuples():
        tag = tag_text(row.frequency_khz, row.code)
        if not same[row.Index]:
            latest[row.fish] = next(name for n in count(2) if (name := f"{row.fish} ({n})") not in taken)
            taken.add(latest[row.fish])
            message = (
                f"fish {row.fish} is also listed with another tag or release, so this one ({tag}) is called "
                f'"{latest[row.fish]}". Give each fish its own ID. If it is one fish, fill in when its earlier '
                "tag `ended`."
            )
            renamed.append(Problem("warning", "duplicate_deployment", message, file, row.line, latest[row.fish]))
        names[row.Index] = latest.get(row.fish, row.fish)
        if same[row.Index] and not sure[row.Index]:
            message = (
                f"fish {row.fish} is listed again with {tag}, and is taken for one fish with another tag. If so, give "
                "both rows its PIT or external tag, or fill in when the earlier tag `ended`. If not, give each its "
                "own ID."
            )
            retagged.append(Problem("warning", "retagged_fish", message, file, row.line, names[row.Index]))
    shares_name = names.groupby(tags["fish"]).transform("nunique") > 1
    return tags.assign(fish=names, fish_row=pd.factorize(names)[0], shares_name=shares_name), retagged, renamed


def _same_fish(rows: pd.DataFrame, before: pd.DataFrame, handled: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Whether each row is the fish of the row before it with its ID, and whether the sheets plainly say so."""
    agree, differ = {}, {}
    for name in ("species", "sex", "external_tag", "pit"):
        both = (rows[name] != "") & (before[name].fillna("") != "")
        agree[name] = both & (rows[name].str.casefold() == before[name].astype("str").str.casefold())
        differ[name] = both & ~agree[name]
    gap_s, growth = rows["released"] - before["released"], rows["length"] / before["length"]
    at_once = (gap_s == 0) & ~((rows["rkm"] - before["rkm"]).abs() > 0)
    # A lost external tag is replaced, so only the others can show two fish.
    two = differ["species"] | differ["sex"] | differ["pit"] | (growth < _LEAST_GROWTH)
    two |= (gap_s < _SOONEST_RETAG_S) & (((growth - 1).abs() > 0.02) | differ["external_tag"])
    returned = (
        rows[["fish", "released"]]
        .reset_index()
        .merge(handled[["fish", "kind", "date"]].assign(by=to_seconds(handled["date"])))
    )
    days = (returned["released"] - returned["by"]) / DAY_S
    caught = returned["kind"].isin(["recapture", "released"]) & days.between(-1, 1)
    killed = ~returned["kind"].isin(["recapture", "released", "found_tag"]) & (days > 0)
    sure = agree["pit"] | agree["external_tag"] | rows.index.isin(returned["index"][caught])
    sure |= (before["ended"] < rows["released"] + DAY_S) | (at_once & (growth == 1))
    # A slip of the pen repeats an ID among the fish of one day or the next.
    same = (sure | at_once | (gap_s >= _SOONEST_RETAG_S)) & ~two & ~rows.index.isin(returned["index"][killed])
    return same, sure
