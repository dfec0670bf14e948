"""Tags without codes, which are told apart on one frequency by their pulse rates. The tag sheet has those as codes."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from telemetry.history.frequencies import PULSE_RATE_CODES, frequency_text
from telemetry.problems import Problem, listing
from telemetry.readers.download import NO_CODE
from telemetry.study.settings import TagSettings


def codes_for_pulse_rates(
    logged: pd.DataFrame, listed: pd.MultiIndex, options: TagSettings, file: str
) -> tuple[pd.DataFrame, list[Problem]]:
    """Replaces each pulse rate under `code` with the code of the tag that it is.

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
