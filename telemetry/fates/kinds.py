"""The kinds of value in a rule, and how each is written in a reason."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from telemetry.parsing.times import DAY_S, day_names


@dataclass(frozen=True)
class Kind:
    """`vocabulary` says which of the study's lists a text must come from, if any."""

    name: str
    vocabulary: str = ""


NUMBER, TIME, YES_NO, TEXT = Kind("number"), Kind("time"), Kind("yes/no"), Kind("text")
STATION, REACH, AREA, STREAM = (Kind("text", what) for what in ("station", "reach", "area", "stream"))
PERIOD = Kind("text", "period")
RETURN_KIND, COLUMN = Kind("text", "kind of return"), Kind("text", "column of the tag sheet")


def written(values: NDArray[Any], kind: Kind, zone: str, style: str = "") -> list[str]:
    """Values as a biologist would write them. `style` is a number format such as ".1f"."""
    if kind == TIME:
        return [day or "an unknown date" for day in day_names(values * DAY_S, zone)]
    if kind == YES_NO:
        return ["yes" if value else "no" for value in values]
    if kind == NUMBER:
        return [_number(float(value), style) for value in values]
    blank = "no reach" if kind == REACH else "none"
    return [(value.replace("_", " ") if kind == RETURN_KIND else value) or blank for value in values]


def _number(value: float, style: str) -> str:
    if np.isnan(value):
        return "unknown"
    return format(value, style.replace("d", ".0f")) if style else f"{round(value, 2):.10g}"
