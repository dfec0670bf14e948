"""The order of day and month for a file whose own dates do not show it, taken from the study's other files."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from telemetry.errors import FormatError
from telemetry.parsing.names import key
from telemetry.parsing.text import to_utf8
from telemetry.parsing.workbooks.reading import is_workbook
from telemetry.problems import Problem
from telemetry.study.folder import DataFile, read_file
from telemetry.study.headers import Headers
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE, Settings
from telemetry.study.sheets import Sheet
from telemetry.study.table import find_header, grids_of

_DATE = re.compile(r"(?<![\d./-])(\d\d?)([-/.])(\d\d?)\2(?:(?:19|20)\d\d|\d\d)(?![\d/-]|\.\d)")
_END_BYTES = 500_000


@dataclass(frozen=True)
class Order:
    """An order of day and month, and a file that shows it."""

    order: str
    file: str

    def applied_to(self, settings: Settings) -> Settings:
        return settings.model_copy(update={"date_order": self.order})

    def note(self, file: str) -> Problem:
        message = (
            f"its dates could have the day or the month first. They were read {self.order.replace('_', ' ')}, as in "
            f"{self.file}. If that is wrong, set date_order in {SETTINGS_FILE}."
        )
        return Problem("note", "date_order_assumed", message, file)


@dataclass(frozen=True)
class _Sample:
    name: str
    first_line: str
    is_typed: bool
    orders: frozenset[str]


class DateOrders:
    """The order of day and month that a study's files show.

    Files are looked into only when one is in doubt. Receivers' own downloads say nothing of how people type.
    """

    def __init__(self, sheets: list[DataFile], others: list[DataFile], settings: Settings) -> None:
        self._sheets, self._others, self._settings = sheets, others, settings

    def of(self, label: str) -> Order | None:
        """The order of the files that begin as this one does, or else of all typed files, if they agree on one."""
        own = {sample.first_line for sample in self._samples if label.startswith(sample.name)}
        alike = [sample for sample in self._samples if sample.first_line in own]
        for samples in alike, [sample for sample in self._samples if sample.is_typed]:
            shown = {order: sample.name for sample in reversed(samples) for order in sample.orders}
            if shown:
                return Order(*shown.popitem()) if len(shown) == 1 else None
        return None

    def settle(self, read: Callable[[Settings], Sheet], settings: Settings, label: str) -> Sheet:
        """A sheet, read again in the study's order if its own dates and the season leave it in doubt."""
        sheet = read(settings)
        if any(problem.kind == "ambiguous_date" for problem in sheet.problems) and (order := self.of(label)):
            sheet = read(order.applied_to(settings))
            return replace(sheet, problems=[*sheet.problems, order.note(label)])
        return sheet

    @cached_property
    def _samples(self) -> list[_Sample]:
        samples = []
        headers = Headers(load_schema("detections"), self._settings)
        for file in (*self._sheets, *self._others):
            try:
                data = read_file(file.path)
                grids = grids_of(data)
                if is_workbook(data):
                    text = "\n".join(" ".join([grid.worksheet, *row]) for grid in grids for row in grid.head)
                else:
                    data = to_utf8(data)
                    text = (data[:_END_BYTES] + b" " + data[-_END_BYTES:]).decode(errors="replace")
            except FormatError:
                continue
            header = find_header(grids, headers.fit, "detections")
            is_typed = file in self._sheets or bool(header and header.row < 5 and header.fit.known_cells > 1)
            first_line = next((" ".join(map(key, row)) for row in grids[0].head if any(row)), "") if grids else ""
            samples.append(_Sample(file.name, first_line, is_typed, _orders_in(text)))
        return samples


def _orders_in(text: str) -> frozenset[str]:
    pairs = {(int(first), int(second)) for first, _, second in set(_DATE.findall(text))}
    shown = {"day_first" for day, month in pairs if 1 <= month <= 12 < day <= 31}
    return frozenset(shown | {"month_first" for month, day in pairs if 1 <= month <= 12 < day <= 31})
