"""Visits and fixes with their support, and the words that say what it rests on."""

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.history.columns import PULSES
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Columns, Runs, at, changes, group_numbers
from telemetry.history.noise import BURST_CODES, LEAST_SUPPORT, MOST_SUPPORT, weigh
from telemetry.history.visits import described, joined, visit_numbers
from telemetry.parsing.times import HOUR_S
from telemetry.problems import counted
from telemetry.study.settings import Screening

POSSIBLE_NOISE = "possible noise: "
FAR_LOUDER = 0.25  # a lead in loudness, which runs from 0 to 1

# Each maker's signal scale, from silence to a tag beside the antenna.
_SCALES = {"ats": (40, 154), "lotek": (0, 255), "orion": (-125, -40)}
_WEIGHED = ["fish_row", "kind", "source", "stage", "start", "end", "time", "channel", "rkm", "latitude", "longitude"]
_WEIGHED += ["records", "decodes", "densest", "signal", "typed", "file", *PULSES]


def weighed_observations(
    unbroken: Columns, fixes: pd.DataFrame, tags: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Whole visits, candidate fixes, and a summary of each receiver's noise.

    A visit lasts until its tag is silent at that station for `visit_gap_hours`. But what may be noise at either end
    of a sound visit is a visit of its own, so that it neither dates nor lengthens the sound one.
    """
    screening = fieldwork.settings.screening
    number = visit_numbers(unbroken, files, screening.visit_gap_hours * HOUR_S)
    heard = pd.concat([described(unbroken, files, fieldwork)[_WEIGHED], fixes[_WEIGHED]], ignore_index=True)
    # A survey hears a side channel and the channel beside it at once, so they are one stretch of its search.
    heard["channel"] = fieldwork.river.main_channel(heard["channel"])
    heard = heard.assign(
        **{name: tags[name].to_numpy()[heard["fish_row"]] for name in tags},
        listed=heard["fish_row"] < len(fieldwork.fish),
        maker=_makers(files)[heard["file"]],
        group=np.append(number, len(number) + np.arange(len(fixes))),
    )
    weights = weigh(heard, fieldwork.fish, screening)
    weights["loudness"] = _loudness(heard)
    of_visits, of_fixes = weights.iloc[: len(number)], weights.iloc[len(number) :]
    if screening.min_decodes is None:
        number = _ends_apart(number, unbroken["first"], of_visits["support"].to_numpy() >= screening.min_support)
    visits = described(joined(unbroken, number), files, fieldwork)
    visits = visits.assign(**_of_whole_visits(of_visits, number, screening))
    close_by = visits["loudness"].where(visits["train"]).groupby(visits["source"]).transform("max")
    visits["from_afar"] = close_by - visits["loudness"] > FAR_LOUDER
    fixes = fixes.assign(**{name: column.to_numpy() for name, column in of_fixes.items()})
    return visits, fixes, _noise(heard, weights)


def is_weak(observations: pd.DataFrame, screening: Screening) -> Mask:
    """Whether each could by itself be noise: by its support or, where a protocol prescribes one, by a fixed rule."""
    if screening.min_decodes is None:
        return np.asarray(observations["support"] < screening.min_support)
    logged = observations["kind"].isin(["visit", "fix"]) & ~observations["typed"]
    return np.asarray(logged & (decodes_in_window(observations, screening) < screening.min_decodes))


def decodes_in_window(observations: pd.DataFrame, screening: Screening) -> Floats:
    """The most decodes of each within the fixed rule's minutes, or all of them if it gives no minutes."""
    within_s = np.inf if screening.within_minutes is None else screening.within_minutes * 60
    # `in_window` was counted file by file, and a brief observation may be spread over two.
    brief = observations["end"] - observations["start"] <= within_s
    return np.asarray(np.where(brief, observations["decodes"], observations["in_window"]), float)


def in_words(observations: pd.DataFrame) -> pd.Series:
    """What each visit's or fix's support rests on, such as "one decode, in a burst of 13 other codes"."""
    rows = observations
    # Noise is no rival to a long train, so there it goes unsaid.
    rivalled = (rows["support"] < MOST_SUPPORT).to_numpy()
    said = pd.DataFrame(
        {
            "heard": rows["kind"].isin(["visit", "fix"]),
            **rows[["typed", "decodes"]],
            "on_rhythm": np.where(rivalled, rows["on_rhythm"], np.maximum(rows["on_rhythm"], 0)),
            "burst_codes": rows["burst_codes"].where(rivalled & (rows["burst_codes"] >= BURST_CODES), 0),
            "code_strays": rows["code_strays"].where(rivalled, 0),
            "faint": rows["faint"] & rivalled,
        }
    )
    which = group_numbers(*(column for _, column in said.items()))
    phrases = [_phrase(*row) for row in said[~pd.Index(which).duplicated()].to_numpy(np.int64).tolist()]
    return pd.Series(pd.array(phrases, dtype="str").take(which), rows.index)


def basis(screened: pd.DataFrame) -> pd.Series:
    """`in_words`, and for a weak observation that was believed, why."""
    words = in_words(screened)
    return words.mask(screened["accepted"] & screened["weak"], words + "; sound observations put the fish there")


def why_believed(history: pd.DataFrame) -> pd.Series:
    """Why each row of a history was believed or not: its `reason` and its `basis`, unless the one holds the other."""
    reason, words = history["reason"], history["basis"]
    reason_says_all = (words == "") | reason.str.startswith(POSSIBLE_NOISE)
    return reason.where(reason_says_all, (reason + "; ").where(reason != "", "") + words)


def _phrase(
    heard: int, typed: int, decodes: int, on_rhythm: int, burst_codes: int, code_strays: int, faint: int
) -> str:
    if not heard or typed:
        return "typed by a person" if heard else ""
    rhythm = {1: " at the tags' pulse rhythm", -1: " off the tags' pulse rhythm"}.get(on_rhythm, "")
    parts = {
        "one decode" if decodes == 1 else f"{decodes:,} decodes{rhythm}": True,
        f"in a burst of {burst_codes} other codes": burst_codes,
        f"of a code that noise favours, with {counted(code_strays, 'other stray')}": code_strays,
        "fainter than real tags there": faint,
    }
    return ", ".join(words for words, holds in parts.items() if holds)


def _ends_apart(number: Integers, first: Floats, sound: Mask) -> Integers:
    """The same numbers, but with new ones for the rows before each visit's first sound row and after its last."""
    order = np.lexsort((first, number))
    runs, rows = Runs(changes(number[order])), np.arange(len(order))
    begun = rows >= runs.first_row(sound[order])[runs.of_row]
    over = rows > runs.last_row(sound[order])[runs.of_row]
    parted = np.zeros(len(order), np.int64)
    parted[order] = np.cumsum(changes(number[order], begun, over)) - 1
    return parted


def _of_whole_visits(weights: pd.DataFrame, number: Integers, screening: Screening) -> Columns:
    """Each visit's weights: those of its best part. With no sound part, a tag heard again and again gains by it."""
    order = np.lexsort((-weights["support"].to_numpy(), number))
    runs = Runs(changes(number[order]))
    best = {name: column.to_numpy()[order[runs.first]] for name, column in weights.items()}
    gain = runs.sum(weights["slow_repeat"].to_numpy()[order]) - best["slow_repeat"]
    gain = np.where(best["support"] >= screening.min_support, np.maximum(gain, 0), gain)
    return best | {
        "support": np.clip(best["support"] + gain, LEAST_SUPPORT, MOST_SUPPORT),
        "train": runs.sum(weights["train"].to_numpy()[order]) > 0,
        "loudness": runs.max(weights["loudness"].to_numpy()[order]),
    }


def _makers(files: pd.DataFrame) -> Integers:
    """Each file's place among the known scales, or -1."""
    names = files["format"].str.casefold().str.extract(f"({'|'.join(_SCALES)})", expand=False)
    return np.asarray(pd.Index(list(_SCALES)).get_indexer(names))


def _loudness(heard: pd.DataFrame) -> Floats:
    """Each signal from 0 to 1 on its maker's scale. An unknown scale runs from the study's weakest to its strongest."""
    maker, signal = heard["maker"].to_numpy(), heard["signal"]
    unknown = signal[maker < 0]
    silence, loudest = np.transpose(list(_SCALES.values())).astype(float)
    silence, loudest = at(silence, maker, unknown.min()), at(loudest, maker, unknown.max())
    return np.asarray((signal - silence) / np.where(loudest > silence, loudest - silence, np.nan))


def _noise(heard: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    in_bursts = weights["stray"] & (weights["burst_codes"] >= BURST_CODES)
    counts = heard[["kind", "source"]].assign(strays=weights["stray"], in_bursts=in_bursts)
    return counts[~heard["typed"]].groupby(["kind", "source"], as_index=False).sum()
