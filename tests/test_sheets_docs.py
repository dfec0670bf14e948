"""docs/sheets.md shows the sheets as schemas/sheets/ describes them.

To rewrite its tables: python tests/test_sheets_docs.py
"""

import re
from pathlib import Path

from telemetry.parsing.names import key
from telemetry.study.schema import load_schema

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "sheets.md"
NAMES = sorted(path.stem for path in (ROOT / "schemas" / "sheets").glob("*.toml"))
MARKER = "<!-- The rest of this page is written from schemas/sheets/ by: python tests/test_sheets_docs.py -->\n"
TYPES = {"id": "text", "label": "text", "position": "[position](#position)"}


def row(column):
    words = [f"`{choice}`" for choice in column.choices if choice]
    if column.type == "yes/no":
        words = [f"{answer}: {', '.join(others)}" for answer, others in column.choices.items()]
    meaning = column.help + (f" ({('; ' if column.type == 'yes/no' else ', ').join(words)})" if words else "")
    names = ", ".join(
        [*column.aliases, *(f"*{name}*" for name in [*column.maybe, *column.hinted] if name != column.name)]
    )
    if column.clock:
        names += f"; time of day: {', '.join(column.clock)}"
    if column.prefixes:
        names = f"its headers may start or end with: {', '.join(column.prefixes)}"
    name = f"**{column.name}**" if column.required or column.required_parts else column.name
    return f"| {name} | {TYPES.get(column.type, column.type)} | {meaning} | {names} |"


def section(name):
    schema = load_schema(name)
    needs = [f" Each row needs {' or '.join(f'`{n}`' for n in group)}." for group in schema.one_of]
    needs += [f" Its tab may also be called: {', '.join(schema.titles)}."] if schema.titles else []
    table = ["| Column | Type | Meaning | Other headers |", "|---|---|---|---|", *map(row, schema.columns)]
    return "\n".join(["", f"### {name.lstrip('_')}", "", schema.help + "".join(needs), "", *table, ""])


def page():
    order = sorted(NAMES, key=lambda name: (name.startswith("_"), name != "tags"))
    return PAGE.read_text(encoding="utf-8").split(MARKER)[0] + MARKER + "".join(map(section, order))


def test_the_page_shows_the_schemas():
    assert PAGE.read_text(encoding="utf-8") == page(), "run: python tests/test_sheets_docs.py"


def test_no_plain_header_means_two_columns():
    for name in NAMES:
        owners = {}
        for column in load_schema(name).fields.values():
            assert re.fullmatch(r"[a-z][a-z_0-9]*", column.name)
            for header in [column.name, *column.aliases]:
                assert owners.setdefault(key(header), column.name) == column.name, (name, header)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
