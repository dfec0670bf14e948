"""The tag sheet as deployments: which fish carried which tag, from when until when."""

from itertools import count

import numpy as np
import pandas as pd

from telemetry.history.frequencies import frequency_text, lengthen, tag_text
from telemetry.parsing.times import latest_meant, to_seconds
from telemetry.problems import Problem
from telemetry.readers.download import NO_CODE, UNKNOWN_FREQUENCY

TAG = ["frequency_khz", "code"]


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
    problems: list[Problem] = []
    fish = _with_whole_frequencies(fish, tags_heard, file, problems)
    fish = _with_distinct_names(fish, file, problems)
    for row in fish[fish["ended"] < fish["released"]].itertuples():
        message = f"fish {row.fish} ended before it was released, so `ended` is ignored. Correct one of the dates."
        problems.append(Problem("error", "bad_value", message, file, row.line, row.fish))
    return fish.assign(ended=fish["ended"].mask(fish["ended"] < fish["released"])), problems


def next_release(fish: pd.DataFrame) -> pd.Series:
    """When each fish's tag was next put in another fish."""
    tracked = fish[fish["fault"] == ""].sort_values("released", kind="stable")
    return tracked.groupby(TAG)["released"].shift(-1).reindex(fish.index)


def with_ends(fish: pd.DataFrame, returns: pd.DataFrame) -> pd.DataFrame:
    """Adds `ends`: the first of `ended`, a return that took the tag out, and the tag's next release.

    `ends_by_return` says that it was the return.
    """
    taken_out = returns[returns["kind"] != "released"].groupby("who")["by"].min().reindex(fish.index)
    ends = np.fmin(np.fmin(fish["ended"], taken_out), next_release(fish) - 1)
    return fish.assign(ends=ends.fillna(np.inf), taken_out=taken_out, ends_by_return=taken_out <= ends)


def _with_whole_frequencies(
    fish: pd.DataFrame, tags_heard: pd.DataFrame, file: str, problems: list[Problem]
) -> pd.DataFrame:
    tracked = fish[fish["fault"] == ""]
    fits = lengthen(tracked, pd.concat([tags_heard, tracked[TAG]]))
    fish = fish.copy()
    for row in tracked[fits.map(len) > 1].itertuples():
        choices = " or ".join(map(frequency_text, fits[row.Index]))
        fault = f"frequency {row.frequency_khz} could be {choices}"
        message = f"{fault}, so fish {row.fish} cannot be tracked. Write the frequency in full."
        problems.append(Problem("error", "ambiguous_frequency", message, file, row.line, row.fish))
        fish.loc[row.Index, "fault"] = fault
    sure = fits[fits.map(len) == 1]
    fish.loc[sure.index, "frequency_khz"] = np.array([choices[0] for choices in sure], dtype=np.int64)
    return fish


def _with_distinct_names(fish: pd.DataFrame, file: str, problems: list[Problem]) -> pd.DataFrame:
    repeated = fish.duplicated(["fish", *TAG, "released"])
    for row in fish[repeated].itertuples():
        message = f"fish {row.fish} is listed twice with the same tag and release; the first row counts. Delete one."
        problems.append(Problem("warning", "duplicate_deployment", message, file, row.line, row.fish))
    fish = fish[~repeated].reset_index(drop=True)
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
    return fish.assign(fish=names, shares_name=fish["fish"].duplicated(keep=False))
