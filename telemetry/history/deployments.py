"""The tag sheet as deployments: which fish carried which tag, from when until when."""

import re
from itertools import count

import numpy as np
import pandas as pd

from telemetry.history.frequencies import fitting_frequencies, frequency_text, lengthen, tag_text
from telemetry.parsing.times import latest_meant, to_seconds
from telemetry.problems import Problem, of_one_cause
from telemetry.readers.download import NO_CODE, UNKNOWN_FREQUENCY
from telemetry.study.sheets import Sheet

TAG = ["frequency_khz", "code"]

_RUN_TOGETHER = re.compile(r"(?:(\d{3}[.,]\d{3})|(\d{1,4})[.,])(\d{1,3})")


def read_deployments(rows: pd.DataFrame, file: str, tags_heard: pd.DataFrame) -> tuple[pd.DataFrame, list[Problem]]:
    """One row a fish, numbered from 0 in sheet order, with times in seconds.

    A fish with a `fault` cannot be tracked.
    """
    fish = rows.assign(
        frequency_khz=rows["frequency_khz"].fillna(UNKNOWN_FREQUENCY).astype("int64"),
        code=rows["code"].fillna(NO_CODE).astype("int64"),
        released=to_seconds(rows["released"]),
        ended=latest_meant(rows, "ended"),
    ).drop(columns=["released_has_time", "ended_has_time"])
    fish, ambiguous = _with_whole_frequencies(fish, tags_heard, file)
    fish, repeated = _without_repeats(fish, file)
    fish, renamed = _with_distinct_names(fish, file)
    backwards = []
    for row in fish[fish["ended"] < fish["released"]].itertuples():
        message = f"fish {row.fish} ended before it was released, so `ended` is ignored. Correct one of the dates."
        backwards.append(Problem("error", "bad_value", message, file, row.line, row.fish))
    problems = [problem for alike in (ambiguous, repeated, renamed, backwards) for problem in of_one_cause(alike)]
    return fish.assign(ended=fish["ended"].mask(fish["ended"] < fish["released"])), problems


def has_tag(fish: pd.DataFrame) -> pd.Series:
    """False for a fish that is known only by its ID."""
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


def next_release(fish: pd.DataFrame) -> pd.Series:
    """When each fish's tag was next put in another fish."""
    tracked = fish[(fish["fault"] == "") & has_tag(fish)].sort_values("released", kind="stable")
    return tracked.groupby(TAG)["released"].shift(-1).reindex(fish.index)


def with_ends(fish: pd.DataFrame, returns: pd.DataFrame) -> pd.DataFrame:
    """Adds `ends`: the first of `ended`, a return that took the tag out, and the tag's next release.

    `ends_by_return` says that it was the return.
    """
    taken_out = returns[returns["kind"] != "released"].groupby("who")["by"].min().reindex(fish.index)
    ends = np.fmin(np.fmin(fish["ended"], taken_out), next_release(fish) - 1)
    return fish.assign(ends=ends.fillna(np.inf), taken_out=taken_out, ends_by_return=taken_out <= ends)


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


def _with_distinct_names(fish: pd.DataFrame, file: str) -> tuple[pd.DataFrame, list[Problem]]:
    problems = []
    # Numbered by release, so that sorting the sheet does not swap them.
    in_turn = fish.sort_values(["released", *TAG])
    names, taken = fish["fish"].copy(), set(fish["fish"].tolist())
    for row in in_turn[in_turn["fish"].duplicated()].itertuples():
        names[row.Index] = next(name for n in count(2) if (name := f"{row.fish} ({n})") not in taken)
        taken.add(names[row.Index])
        message = (
            f"fish {row.fish} is also listed with another tag or release, so this one "
            f'({tag_text(row.frequency_khz, row.code)}) is called "{names[row.Index]}". Give each fish its own ID.'
        )
        problems.append(Problem("warning", "duplicate_deployment", message, file, row.line, names[row.Index]))
    return fish.assign(fish=names, shares_name=fish["fish"].duplicated(keep=False)), problems
