"""What the checks look at, and the wording that they share."""

from dataclasses import dataclass

import pandas as pd

from telemetry.history.fieldwork import Fieldwork
from telemetry.history.noise import SURE_SUPPORT
from telemetry.loading.study import LoadedStudy
from telemetry.parsing.times import HOUR_S, day_names
from telemetry.problems import counted


@dataclass(frozen=True)
class CheckInputs:
    """All that the checks look at: a loaded study, its screened observations and its outages, up to `until`.

    `screened.fish_row` is a row of `fieldwork.fish`. `unlisted` holds the observations of tags on no sheet.
    """

    loaded: LoadedStudy
    screened: pd.DataFrame
    unlisted: pd.DataFrame
    outages: pd.DataFrame
    until: float

    @property
    def fieldwork(self) -> Fieldwork:
        return self.loaded.fieldwork

    @property
    def files(self) -> pd.DataFrame:
        return self.loaded.heard.files

    @property
    def daily(self) -> pd.DataFrame:
        """The daily tallies, each with its tag and fish."""
        return self.loaded.identified.tallies

    work, dailies = fieldwork, daily  # the names that earlier releases used

    def day(self, seconds: float) -> str:
        return str(day_names([seconds], self.fieldwork.settings.timezone)[0])


def sound(observations: pd.DataFrame) -> pd.Series:
    """Which observations have so much support that noise would hardly make them."""
    return observations["support"] >= SURE_SUPPORT


def files_rows(header: str, rows: list[str]) -> str:
    """The words that tell the user to add these rows to files.csv, in a form that can be pasted."""
    return f"add {'this row' if len(rows) == 1 else 'these rows'} to files.csv under {header}: {' ; '.join(rows)}"


def shift_text(seconds: float) -> str:
    """A clock's shift as the files sheet takes it, such as "-2 hours"."""
    size = counted(abs(seconds) // HOUR_S, "hour") if seconds % HOUR_S == 0 else f"{abs(seconds):.0f} seconds"
    return ("-" if seconds < 0 else "") + size.replace(",", "")
