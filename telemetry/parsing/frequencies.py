"""Frequencies and codes, apart or in one cell."""

import re

import numpy as np

from telemetry.parsing.cells import Cells, Parsed, UnreadableError, parse_distinct

_NUMBER = r"\d{1,9}(?:[.,]\d{1,15})?(?:e\+?\d\d?)?|[.,]\d{1,3}"
_FREQUENCY = re.compile(rf"({_NUMBER})(?: ?[mk]hz)?(?:(?:[-_/:;,.( #]+|[-, ]*(?:code|id) ?)(\d{{1,5}})\)?)?", re.ASCII)
_GROUPED_KHZ = re.compile(r"^(1[4-7]\d)[ '](\d{3})\b|^(\d{2,3})[.,](\d{3})[.,]0$")
_CODE = re.compile(r"(?:#|code|')? ?(\d{1,9}(?:[.,]\d+)?(?:e\+?\d\d?)?)", re.ASCII)
_RADIO_KHZ = (20_000, 500_000)
_USUAL_MHZ = (140, 175)
_SHORT_FORMS_BELOW = 10_000


def read_frequencies(cells: Cells) -> tuple[Parsed, Parsed]:
    """Frequencies in kHz, or their short forms, and the codes typed beside them."""
    parsed = parse_distinct(cells, _frequency_and_code, (np.nan, np.nan))
    khz = parsed.values[:, 0].copy()
    # Excel saves 150.000 as 150, which on its own would be the short form of 149.150.
    usual = (khz >= _USUAL_MHZ[0]) & (khz <= _USUAL_MHZ[1])
    if usual.any():
        full = khz >= _SHORT_FORMS_BELOW
        other_short_forms = (khz < _SHORT_FORMS_BELOW) & ~usual
        if not other_short_forms.any() and "mhz" in cells.header.lower():
            khz[usual] *= 1000
        elif full.sum() > other_short_forms.sum():
            khz[usual & (khz >= khz[full].min() / 1000 - 2) & (khz <= khz[full].max() / 1000 + 2)] *= 1000
    return Parsed(khz, parsed.faults), Parsed(parsed.values[:, 1].copy())


def _frequency_and_code(text: str) -> tuple[float, float]:
    found = _FREQUENCY.fullmatch(_GROUPED_KHZ.sub(r"\1\2\3\4", text))
    if not found:
        raise UnreadableError("is not a number")
    return _khz(found[1].replace(",", ".")), float(found[2] or "nan")


def _khz(text: str) -> float:
    number = float(text)
    if number.is_integer() and number < _SHORT_FORMS_BELOW:
        in_mhz = "." in text and (_USUAL_MHZ[0] <= number <= _USUAL_MHZ[1] or text.endswith(".000"))
        if not in_mhz:
            return number
    khz = number * 1000 if number < 1000 else number / 1000 if number > 1e7 else number
    # More decimals than half a kHz needs may be a code run into the frequency.
    on_a_channel = abs(khz * 2 - round(khz * 2)) < 0.05
    if not on_a_channel or not (_RADIO_KHZ[0] <= khz <= _RADIO_KHZ[1] or number < 10):
        raise UnreadableError("is not a radio tag's frequency")
    return round(khz)


def read_codes(cells: Cells) -> Parsed:
    return parse_distinct(cells, _code)


def _code(text: str) -> float:
    found = _CODE.fullmatch(text)
    code = float(found[1].replace(",", ".")) if found else np.nan
    if not code.is_integer() or code >= 1e9 or re.search(r"[.,]000$", text):
        raise UnreadableError("is not a whole number")
    return code
