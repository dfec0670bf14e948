"""Headers and keywords, compared without regard to case, spacing, punctuation or units."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache

# Each unit's size, in metres or in seconds.
LENGTHS = {
    **dict.fromkeys(["mm", "millimetres", "millimeters"], 0.001),
    **dict.fromkeys(["cm", "centimetres", "centimeters"], 0.01),
    **dict.fromkeys(["in", "inch", "inches"], 0.0254),
    **dict.fromkeys(["ft", "feet"], 0.3048),
    **dict.fromkeys(["m", "metres", "meters"], 1.0),
    **dict.fromkeys(["km", "rkm", "kilometre", "kilometres", "kilometer", "kilometers"], 1000.0),
    **dict.fromkeys(["mi", "rm", "rmi", "mile", "miles"], 1609.344),
}
DURATIONS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
    **dict.fromkeys(["w", "wk", "week", "weeks"], 7 * 86400),
}
_OTHER_UNITS = (
    "mhz|khz|db|dbm|kg|g|lb|lbs|n|e|north|south|east|west|dd|ddm|dms|deg|degrees|decimal|decimal degrees"
    "|wgs ?84|nad ?83|utc|gmt|local|(?:ak|[pmce])[sd]t|y n|yes no|m f|hh ?mm(?: ?ss)?|[dmy]+ [dmy]+ [dmy]+"
)
_UNIT = f"(?:in |river )?(?:{'|'.join([*LENGTHS, *DURATIONS, _OTHER_UNITS])})"
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LONGEST_NAME = 200


@lru_cache(maxsize=4096)
def words(text: str) -> str:
    """A text as lower-case words with one space between them: "TagNo." and "TAG_#" both give "tag number"."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:_LONGEST_NAME]))
    text = " ".join(re.findall(r"[^\W_]+|[♀♂]", text.casefold().replace("#", " number ")))
    return re.sub(r"(?<!yes) (no|num|nr|nbr)$", " number", text)


def key(text: str) -> str:
    """The `words` of a text with no spaces, by which names are compared."""
    return words(text).replace(" ", "")


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(_UNIT, words(text)))


def readings(header: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to split a header into the key of a name and the words of a unit, the most literal first."""
    header = unicodedata.normalize("NFKC", header[:_LONGEST_NAME])
    yield key(header), ""
    name, unit = words(_BRACKETS.sub(" ", header)), words(" ".join(_BRACKETS.findall(header)))
    yield name.replace(" ", ""), unit
    if parted := re.fullmatch(f"(.+?) ({_UNIT})(?: \\d+)*", name):
        yield parted[1].replace(" ", ""), unit or parted[2]


def unit_in(text: str, units: dict[str, float] | dict[str, int]) -> float | None:
    """The size of the unit that some words name. "in" and single letters count only on their own."""
    found = [word for word in text.split() if word in units and (word == text or len(word) > 1)]
    return next((units[word] for word in reversed(found) if word != "in" or word == text), None)


def listed_name(name: str, listed: Iterable[str]) -> str:
    """A station or survey as its sheet spells it, allowing for case and for the zeros that Excel drops."""
    listed = list(listed)
    for simplify in (str, str.casefold, lambda text: text.casefold().lstrip("0")):
        matches = {entry for entry in listed if simplify(entry) == simplify(name.strip())}
        if len(matches) == 1:
            return matches.pop()
    return name
