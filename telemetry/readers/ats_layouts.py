"""The columns that an ATS header names."""

import re

# A name for each column; "" for one that is not read.
Layout = tuple[str, ...]

_CLOCK = ("year", "day", "hour", "minute")
_POSITIONS = ({"latitude", "longitude"}, {"easting", "northing", "zone"})

# Headings in lower case, with only their letters, and without units in brackets.
_HEADINGS = {
    "year": "yr|year|yy",
    "day": "day|dy|doy|jday|julian(?:day|date)?|dayofyear",
    "hour": "hr|hour|hh",
    "minute": "mn|min|minute",
    "second": "sc|ss|secs?|seconds?",
    "date": "date|datetime|timestamp",
    "time": "time",
    "antenna": "ant|antenna",
    "frequency": "fr|freq|frequency",
    "signal": "sig|signal|sigstr|signalstrength",
    "code": "code|tagcode",
    "decodes": "numdets?",
    "mortality_count": "nummorts?|morts?|mortality|mortcount|mortalitycount",
    "duplicates": "dups?|dupcount|duplicates?|duplicatecount",
    "pulses": "numpls",
    "matched_pulses": "nummatch",
    "latitude": "(?:gps)?(?:lat|latitude)",
    "longitude": "(?:gps)?(?:lon|long|lng|longitude)",
    "easting": "(?:utm)?easting",
    "northing": "(?:utm)?northing",
    "zone": "(?:utm)?zone",
    "fix_age": "(?:gps)?(?:fix)?age|ageoffix",
}
_HEADING = re.compile("|".join(f"(?P<{name}>{heading})" for name, heading in _HEADINGS.items()))


def layout_of(line: str, titled: bool) -> Layout:
    """The columns that an ATS header names; none if the line is no such header.

    Where no ATS title vouches for the file, only headings that are ATS's own tell it from a typed table.
    """
    if "fr" not in line.lower():
        return ()
    cells = re.split(r"[,;\t|]", line[:1000].lower().rstrip(",;\t| \n"))
    headings = [re.sub(r"[(\[].*|[^a-z]", "", cell) for cell in cells]
    names = [found.lastgroup or "" if (found := _HEADING.fullmatch(text)) else "" for text in headings]
    layout = tuple("" if name in names[:place] else name for place, name in enumerate(names))
    has = set(layout)
    own = {"yr", "day", "hr", "mn"} <= set(headings) or {"fr", "sig"} <= set(headings)
    is_ats = titled or own or bool(has & {"decodes", "matched_pulses"})
    has_clock = "date" in has or (has >= set(_CLOCK) and "month" not in headings)
    # A column that is not understood may be the code, and the tags must not then pass as uncoded.
    has_tag = "frequency" in has and (bool(has & {"code", "matched_pulses"}) or "" not in has)
    no_half_position = all(has >= parts or has.isdisjoint(parts) for parts in _POSITIONS)
    return layout if is_ats and has_clock and has_tag and no_half_position else ()
