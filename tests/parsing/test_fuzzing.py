"""Any cell gives a value or a fault, and any bytes give a table or a FormatError.

For a longer search, set FUZZ_ROUNDS to some thousands, and FUZZ_SEED to a new word.
"""

import os
import random
from contextlib import suppress

import pyarrow as pa
from downloads import ORION, opened_in_excel, saved_as_text, saved_as_workbook

from telemetry.errors import FormatError
from telemetry.parsing.cells import Cells, parse_distinct
from telemetry.parsing.coordinates import from_utm, read_coordinates, read_degrees, read_zones
from telemetry.parsing.dates import date_readings, read_times_of_day, split_stamps, zone_offsets
from telemetry.parsing.grid import text_grids
from telemetry.parsing.numbers import Quantity, read_codes, read_durations, read_frequencies, read_numbers
from telemetry.parsing.workbooks.reading import is_workbook, workbook_grids

ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", "30")), os.environ.get("FUZZ_SEED", "")
SAMPLES = [
    *("2024-07-25T14:30:05-08:00", "7/25/24 2:30 PM", "25 July 2024", "45498.6", "2024-207", "14:30", "0.5", "1430"),
    *("60°28'27.8\"N", "-150.9858", "60.47 -150.98", "19S 500000 4000000", "5V", "149.320 101", "1,234.5 km", "3 days"),
]
JUNK = [
    *"0123456789-+.,:/ eTZ\n",
    "",
    "",
    "9" * 30,
    "e99",
    "nan",
    "\N{ARABIC-INDIC DIGIT THREE}",
    "\N{SUPERSCRIPT TWO}",
]


def changed(sample, junk, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randint(0, len(sample))
        sample = sample[:start] + chance.choice(junk) + sample[start + chance.randint(0, 2) :]
    return sample


def test_damaged_cells():
    chance = random.Random(SEED)
    texts = [changed(sample, JUNK, chance) for sample in SAMPLES for _ in range(ROUNDS * 3)]
    cells = Cells("x", pa.array(texts, pa.large_string()))
    dates, times = split_stamps(cells.text)
    parsed = [
        parse_distinct(Cells("x", dates), lambda text: len(date_readings(text, None))),
        *(read_times_of_day(text, "", zone_offsets("America/Anchorage")) for text in (times, cells.text)),
        *(read(cells) for read in (read_degrees, read_zones, read_coordinates, read_codes, read_durations)),
        *read_frequencies(cells),
        read_numbers(cells, Quantity(whole=False, unit="km", minimum=0, maximum=1e6), set, ","),
    ]
    assert {len(column.values) for column in parsed} == {len(texts)}
    assert len(from_utm(read_coordinates(cells).values[:, 2:])) == len(texts)


def test_damaged_files():
    chance, table = random.Random(SEED), opened_in_excel(ORION)
    text, junk = saved_as_text([*table, ['a "b",\nc']]), [bytes([code]) for code in b'\0\xff\xfe"\n\r,;\t9']
    for sample in text.encode(), text.encode("utf-16"), saved_as_workbook(table):
        for _ in range(ROUNDS):
            data = changed(sample, junk, chance)
            with suppress(FormatError):
                for grid in workbook_grids(data) if is_workbook(data) else text_grids(data):
                    grid.load()
