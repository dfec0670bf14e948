"""Damaged downloads give records or a FormatError, and never a traceback.

For a longer search, set FUZZ_ROUNDS to some thousands, and FUZZ_SEED to a new word.
"""

import os
import random
import re

import pytest
from downloads import FILES, every_format, opened_in_excel, read, saved_as_text

from telemetry.errors import FormatError
from telemetry.readers.layouts import read_layout
from telemetry.study.settings import Settings

ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", "30")), os.environ.get("FUZZ_SEED", "")
JUNK = [
    *(bytes([code]) for code in b'\0\xff\n\r\t ,;|"-+.:/0'),
    *b"1e999 nan inf NA STATUS Battery PM UTC+99 24:00 00/00/00 99999 13/13/24 1899-12-30 19S 9999-12-31".split(),
    b"9" * 25,
    "\N{ARABIC-INDIC DIGIT THREE}\N{SUPERSCRIPT TWO}\N{LINE SEPARATOR}\N{LATIN SMALL LETTER LONG S}".encode(),
    b"This file contains 9 Aerial targets\n",
    b"End of Data\n",
]
LAYOUTS = [
    {
        "name": "named",
        "columns": {"time": "Stamp", "frequency": "Chan", "code": "Tag ID", "latitude": "Y", "longitude": "X"},
    },
    {"name": "numbered", "columns": {"date": 1, "time": 2, "frequency": 3, "code": 4}},
]
LOG = "2024-07-24 01:00:00 150.100 7 61.5 -150.2\n7/25/24 13:00:10 150.120 8 61.6 -150.3\n" * 2


def damaged(data, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randint(0, len(data))
        lines, other = data.splitlines(keepends=True), chance.choice(list(FILES.values())).encode()
        line = chance.randint(0, len(lines))
        words = re.split(rb"([\s,;]+)", data)
        words[chance.randrange(0, len(words), 2)] = chance.choice([b"", *JUNK])
        data = chance.choice(
            [
                data[:start] + chance.choice(JUNK) + data[start + chance.choice([0, 1, 3, 40]) :],
                data[:start] + chance.randbytes(2) + data[start + 1 :],
                b"".join(words),
                b"".join(words),
                data[:start],
                data[start:],
                b"".join(lines[:line] + lines[line + 1 :]),
                b"".join(chance.sample(lines, len(lines))),
                data[:start] + other[chance.choice([0, start]) :],
            ]
        )
    return data


def check(reader, forms):
    chance = random.Random(f"{SEED}{forms[0]}")
    for _ in range(ROUNDS):
        data = damaged(chance.choice(forms).encode(), chance)
        try:
            download = reader(data)
        except FormatError as refusal:
            assert str(refusal).endswith("."), data
            continue
        except Exception as fault:
            raise AssertionError(data) from fault
        if download:
            lines = download.records["line"]
            assert lines.is_monotonic_increasing and lines.is_unique, data
            assert download.records["clock"].notna().all(), data
            assert len(lines) + sum(download.set_aside.values()) <= len(re.split(rb"[\r\n]", data)), data


@every_format
def test_damaged_downloads(text):
    check(read, [text, saved_as_text(opened_in_excel(text), ";", ",")])


@pytest.mark.parametrize("header", ["Stamp Chan Tag ID Y X\n", ""], ids=["named", "numbered"])
def test_damaged_mapped_exports(header):
    study = Settings(timezone="America/Anchorage", river={"file": "river.csv"}, layouts=LAYOUTS)
    with_commas = header.replace(" ", ",").replace("Tag,", "Tag ") + re.sub(r" (?!\d\d:)" if header else " ", ",", LOG)
    check(lambda data: read_layout(data, "a.txt", study), [header + LOG, with_commas])
