"""What the methods of all tables share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import date
from typing import TypeVar

import pandas as pd

Day = date | str | None
By = str | Sequence[str] | None
_Method = TypeVar("_Method", bound=Callable[..., pd.DataFrame])

MODULE_OF: dict[str, str] = {}  # by a table's name, the module whose function of that name makes it


class TableSource(ABC):
    """Anything that can give a table by its name."""

    @abstractmethod
    def table(self, name: str, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """The rows of one table."""


def made_in(module: str) -> Callable[[_Method], _Method]:
    """Mark a method as a table's, whose function of the same name is in this module of `telemetry.analysis`."""

    def listed(method: _Method) -> _Method:
        MODULE_OF[method.__name__] = f"telemetry.analysis.{module}"
        return method

    return listed
