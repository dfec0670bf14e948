"""Parsing of numbers with either decimal mark and with units, of durations, and of tags' frequencies and codes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from telemetry.parsing.cells import Cells, Fault, Parsed, UnreadableError, parse_distinct, quoted
from telemetry.parsing.names import DURATIONS, LENGTHS, is_unit, unit_in
from telemetry.parsing.times import DAY_S

_PLAIN = r"^-?\d{1,15}([.,](\d\d?|\d{4,20}))?$"  # three decimals could be thousands
_WITH_UNIT = re.compile(r"(?:(rkm|rm|km|mile) ?)?([-+]?[\d.,' ]*\d\.?(?:e[-+]?\d{1,2})?) ?([a-z]*)\.?", re.A)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_IN_DOUBT = r"(^|[^\d.,])[1-9]\d?\d?[.,]\d{3}($|[^\d.,])"
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?!\2)([.,]\d+)?")
_TERM = re.compile(
    r" ?([-+]?) ?(?:(\d{1,6}):([0-5]\d)(?::([0-5]\d))?"
    r"|(\d{1,12}(?:\.\d+|,\d\d?)?|\.\d+) ?([a-z]+)\.?)(?:,| and)?"
)
_LARGEST = 1e15
_LONGEST_SECONDS = 200 * 366 * DAY_S

_NUMBER = r"\d{1,9}(?:[.,]\d{1,15})?(?:e\+?\d\d?)?|[.,]\d{1,3}"
_FREQUENCY = re.compile(rf"({_NUMBER})(?: ?[mk]hz)?(?:(?:[-_/:;,.( #]+|[-, ]*(?:code|id) ?)(\d{{1,5}})\)?)?", re.ASCII)
_GROUPED_KHZ = re.compile(r"^(1[4-7]\d)[ '](\d{3})\b|^(\d{2,3})[.,](\d{3})[.,]0$")
_CODE = re.compile(r"(?:#|code|')? ?(\d{1,9}(?:[.,]\d+)?(?:e\+?\d\d?)?)", re.ASCII)
_RADIO_KHZ = (20_000, 500_000)
_USUAL_MHZ = (140, 175)
_SHORT_FORMS_BELOW = 10_000


@dataclass(frozen=True)
class Quantity:
    """What a column of numbers may hold. Other units of length are converted to `unit`."""

    whole: bool = False
    unit: str = ""
    minimum: float = -np.inf
    maximum: float = np.inf


def decimal_marks(columns: list[pa.Array]) -> set[str]:
    """Which of "." and "," the columns show to be a decimal mark.

    A value shows it by using the mark for decimals, or the other mark for thousands.
    """
    proofs = {
        mark: rf"\d[{mark}](\d\d?|\d{{4,}})( ?[a-zA-Z]+)?$|(^-?0|\d{{4}}|[{other}]\d{{3}})[{mark}]\d+$"
        rf"|^\d\d?\d?([{other}]\d{{3}}){{2,}}$"
        for mark, other in (".,", ",.")
    }
    return {
        mark
        for mark, proof in proofs.items()
        if any(pc.any(pc.match_substring_regex(text, proof)).as_py() for text in columns)
    }


def _parse_numbers(cells: Cells, parse: Callable[[str], float], scale: float = 1) -> Parsed:
    """Parse a column as `parse_distinct` does, but convert the plain numbers at once, multiplied by `scale`."""
    is_plain = np.asarray(pc.match_substring_regex(cells.text, _PLAIN), dtype=bool)
    numbers = pc.replace_substring(cells.text.filter(is_plain), ",", ".").cast(pa.float64())
    values = np.full(len(is_plain), np.nan)
    values[is_plain] = np.asarray(numbers) * scale
    rows = np.flatnonzero(~is_plain)
    rest = parse_distinct(replace(cells, text=cells.text.take(rows)), parse)
    values[rows] = rest.values
    return Parsed(values, {int(rows[index]): fault for index, fault in rest.faults.items()})


def read_numbers(cells: Cells, column: Quantity, sheet_marks: Callable[[], set[str]], separator: str) -> Parsed:
    """A column of numbers or integers. `sheet_marks` gives the decimal marks of the whole sheet."""
    in_doubt = pc.any(pc.match_substring_regex(cells.text, _IN_DOUBT)).as_py()
    marks = (decimal_marks([cells.text]) or sheet_marks()) if in_doubt else {"."}
    meanings = _mark_meanings(marks, separator, whole=column.whole or column.minimum >= 1000)
    if separator == ";" and not marks and not column.unit and meanings.get(".") == ".":
        # Where lists take semicolons, 3.000 fish are as likely three thousand.
        meanings = {}
    size = LENGTHS.get(column.unit)
    scale = (unit_in(cells.measure, LENGTHS) or size) / size if size else 1

    def parse(text: str) -> float:
        found = _WITH_UNIT.fullmatch(text)
        unit = (found[1] or found[3]) if found else ""
        if not found or (unit and not (unit in LENGTHS if size else is_unit(unit))):
            raise UnreadableError("is not a number")
        number = _number(found[2], meanings)
        return number * (LENGTHS[unit] / size if unit and size else scale)

    parsed = _parse_numbers(cells, parse, scale)
    _check_range(parsed, cells, column)
    if size:
        parsed.values = parsed.values.round(9)  # 66.7 cm is 667 mm, not 667.0000000000001
    return parsed


def _mark_meanings(marks: set[str], separator: str, *, whole: bool) -> dict[str, str]:
    """What the marks in 1.234 and 1,234 stand for: "." for a decimal point, and "" for thousands.

    A mark is left out if nothing tells which it is.
    """
    if separator not in ("", ",") and (marks == {","} or (whole and separator == ";" and not marks)):
        return {".": "", ",": "."}
    if whole or marks == {"."} or (not marks and separator == ","):
        return {".": ".", ",": ""}
    return {".": ".", ",": "."} if marks == {","} else {".": "."}


def _number(text: str, meanings: dict[str, str]) -> float:
    if either := _EITHER_WAY.fullmatch(text):
        if (meaning := meanings.get(either[1])) is None:
            mark = "comma" if either[1] == "," else "point"
            cure = f"Write {text.replace(either[1], '')} or {text.replace(',', '.')}{'0' * (mark == 'point')}."
            raise UnreadableError(f"could have a decimal {mark} or a thousands {mark}", cure, "ambiguous_number")
        return float(text.replace(either[1], meaning))
    if grouped := _GROUPED.fullmatch(text):
        text = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise UnreadableError("is not a number") from None


def _check_range(parsed: Parsed, cells: Cells, column: Quantity) -> None:
    def reject(rows: np.ndarray, reason: str) -> None:
        parsed.reject(rows, lambda row: Fault(f"{quoted(cells.name, cells.text[row].as_py())} {reason}"))

    reject(np.abs(parsed.values) > _LARGEST, "is too large")
    reject(parsed.values < column.minimum, f"is less than {column.minimum:,.10g}")
    reject(parsed.values > column.maximum, f"is more than {column.maximum:,.10g}")
    if column.whole:
        reject(parsed.values % 1 > 0, "is not a whole number")


def read_durations(cells: Cells) -> Parsed:
    """A column of durations in seconds. A bare number needs a unit in the header."""
    header_unit = unit_in(cells.unit, DURATIONS)

    def parse(text: str) -> float:
        if re.fullmatch(r"[-+]?\d{1,12}(\.\d+|,\d\d?)?", text):
            if not header_unit:
                raise UnreadableError("has no unit", f'Write "{text} hours" or "{text} days".')
            seconds = float(text.replace(",", ".")) * header_unit
        else:
            seconds = _sum_of_terms(re.sub(r"(?<=\d),(?=\d{3} ?[a-z])", "", text))
        if abs(seconds) > _LONGEST_SECONDS:
            raise UnreadableError("is too long")
        return round(seconds)

    return parse_distinct(cells, parse)


def _sum_of_terms(text: str) -> float:
    """The seconds in a duration such as "1 day 2 hours" or "-1:30"."""
    total, sign, start = 0.0, 1, 0
    while start < len(text):
        term = _TERM.match(text, start)
        if not term or (term[6] and term[6] not in DURATIONS):
            raise UnreadableError("is not a length of time")
        # A sign holds until the next: "-1 day 2 hours" is 26 hours back.
        sign = {"-": -1, "+": 1}.get(term[1], sign)
        if term[6]:
            total += sign * float(term[5].replace(",", ".")) * DURATIONS[term[6]]
        else:
            total += sign * (int(term[2]) * 3600 + int(term[3]) * 60 + int(term[4] or 0))
        start = term.end()
    return total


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
    """A frequency typed in MHz, kHz or Hz, as kHz. A short form, such as 320 for 149.320, is returned as it is."""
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
