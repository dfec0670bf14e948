"""Frequencies of which a receiver or a typist gave only the last digits."""

from collections.abc import Collection

import pandas as pd

from telemetry.readers.download import NO_CODE

# A tally holds a pulse rate under `code`, added to this number, which no true code reaches.
PULSE_RATE_CODES = 1_000_000_000

_SHORTEST_WHOLE_KHZ = 10_000


def frequency_text(khz: int) -> str:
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
