"""A workbook is read in little memory, or refused by tab and cell, whatever its format and whoever wrote it."""

import io
import random
import re
import struct
import zipfile
from importlib import resources

import pytest
import xlsxwriter
from stories import released, write_study

from telemetry import Study, limits
from telemetry.errors import FormatError, TelemetryError
from telemetry.parsing.workbooks.reading import workbook_grids

TABLE = {(0, 0): "fish", (0, 1): "note", (1, 0): "F1", (1, 1): 7}
LONG = "n" * 32_000


def xlsx(*tabs, change=None, **options):
    """Each tab is its values by row and column. The tabs are named T1, T2..."""
    book, far = xlsxwriter.Workbook(saved := io.BytesIO(), options), max(tabs[0])[0]
    for number, cells in enumerate(tabs, 1):
        sheet = book.add_worksheet(f"T{number}")
        for (row, column), value in sorted(cells.items()):
            sheet.write(row if row < 50_000 else 776, column, value)
        if change:
            change(book, sheet)
    book.close()
    # The writer takes seconds to pass over a million blank rows, so a far cell is moved there afterwards.
    moved = (rb'(?<=[A-Z"])777"', b'%d"' % (far + 1))
    return saved.getvalue() if far < 50_000 else rewritten(saved.getvalue(), moved)


def zipped(parts):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return saved.getvalue()


def rewritten(data, *changes):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        parts = {n: re.sub(old, new, xml) if re.search(r"sheet\d|shared", n) else xml for n, xml in parts.items()}
    return zipped(parts)


def xls(cells):
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def start(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    texts = list(dict.fromkeys(value for value in cells.values() if isinstance(value, str)))
    shared = record(0xFC, struct.pack("<II", len(texts), len(texts)))
    for text in texts:
        shared += record(0x3C, struct.pack("<HB", len(text), 0) + text[:8000].encode())
        shared += b"".join(record(0x3C, b"\0" + text[at : at + 8000].encode()) for at in range(8000, len(text), 8000))
    stream = start(5) + record(0x85, struct.pack("<IHBB2s", len(shared) + 38, 0, 2, 0, b"T1")) + shared + record(10)
    stream += start(16) + b"".join(
        record(0xFD, struct.pack("<HHHI", *place, 0, texts.index(value)))
        if value in texts
        else record(0x203, struct.pack("<HHHd", *place, 0, value))
        for place, value in sorted(cells.items())
    )
    stream += record(10)
    sectors, end = max(len(stream) // 4096 + 1, 2), 0xFFFFFFFE
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x10I", 0x3E, 4, 0xFFFE, 12, 6, 1, 1, 1, 0, 4096, end, 0, end, 0, 0
    )
    table = struct.pack(f"<{sectors + 2}I", 0xFFFFFFFD, end, *range(3, sectors + 2), end)
    entries = b"".join(
        struct.pack("<64sHBB3i36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, *rest)
        for name, kind, *rest in (("Root Entry", 5, 1, end, 0), ("Workbook", 2, -1, 2, sectors * 4096))
    )
    front = header.ljust(512, b"\xff").ljust(4096, b"\0") + table.ljust(4096, b"\xff") + entries.ljust(4096, b"\0")
    return front + stream.ljust(sectors * 4096, b"\0")


def xlsb(cells):
    def number(value):
        return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + number(value >> 7)

    def record(kind, body=b""):
        return number(kind) + number(len(body)) + body

    def wide(text):
        return struct.pack("<I", len(text)) + text.encode("utf-16-le")

    texts = list(dict.fromkeys(value for value in cells.values() if isinstance(value, str)))
    rows = b"".join(
        record(0, struct.pack("<I13x", row))
        + (
            record(7, struct.pack("<I4xI", column, texts.index(value)))
            if value in texts
            else record(5, struct.pack("<I4xd", column, value))
        )
        for (row, column), value in sorted(cells.items())
    )
    return zipped(
        {
            "_rels/.rels": '<Relationships><Relationship Id="b" Target="xl/workbook.bin" Type="http://schemas.'
            'openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>',
            "xl/workbook.bin": record(156, bytes(8) + wide("a") + wide("T1")) + record(144) + record(157, bytes(26)),
            "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="a" Target="worksheets/sheet1.bin" Type='
            '"http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>',
            "xl/sharedStrings.bin": record(159, struct.pack("<II", len(texts), len(texts)))
            + b"".join(record(19, b"\0" + wide(text)) for text in texts),
            "xl/worksheets/sheet1.bin": record(148, bytes(16)) + record(145) + rows + record(146),
        }
    )


def ods(cells, repeats=1):
    rows, above = [], -1
    for row in sorted({row for row, _ in cells}):
        if row > above + 1:
            rows.append(f'<table:table-row table:number-rows-repeated="{row - above - 1}"><table:table-cell/>')
        rows.append(f'<table:table-row table:number-rows-repeated="{repeats}">')
        above, before = row, -1
        for column in sorted(column for its_row, column in cells if its_row == row):
            if column > before + 1:
                rows[-1] += f'<table:table-cell table:number-columns-repeated="{column - before - 1}"/>'
            rows[-1] += f'<table:table-cell office:value-type="string"><text:p>{cells[row, column]}</text:p>'
            rows[-1] += "</table:table-cell>"
            before = column
    # LibreOffice ends a formatted tab with all its empty rows.
    rows.append(
        '<table:table-row table:number-rows-repeated="900000"><table:table-cell table:number-columns-repeated="1024"/>'
    )
    table = f'<table:table table:name="T1">{"</table:table-row>".join(rows)}</table:table-row></table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{table}</office:document-content>",
        }
    )


def inline(cells):
    return xlsx(cells, constant_memory=True)


def with_dimension(said):
    return lambda cells: rewritten(xlsx(cells), (rb"<dimension [^>]*>", said))


def with_prefixes(cells):
    return rewritten(xlsx(cells), (rb"<(/?)(?!Rel)(\w)", rb"<\1x:\2"), (b"xmlns=", b"xmlns:x="))


def reordered(cells):
    return rewritten(xlsx(cells), (rb'<c r="(\w+)"( t="s")?', rb"<c\2 r='\1'"))


FORMS_OF_XLSX = {
    "xlsx": xlsx,
    "inline": inline,
    "no dimension": with_dimension(b""),
    "false dimension": with_dimension(b'<dimension ref="A1:B2"/>'),
    "huge dimension": with_dimension(b'<dimension ref="A1:XFD1048576"/>'),
    "prefixes": with_prefixes,
    "reordered": reordered,
}
FORMS = FORMS_OF_XLSX | {"xls": xls, "xlsb": xlsb, "ods": ods}


def values_in(grid):
    rows = grid.load()
    places = zip(rows.value_parent_indices().to_numpy(), rows.flatten().to_numpy(zero_copy_only=False), strict=True)
    starts = rows.offsets.to_numpy()
    return {(row, at - starts[row]): text for at, (row, text) in enumerate(places) if text}


def as_text(cells):
    return {place: str(value) for place, value in cells.items()}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_read(form):
    cells = TABLE | {(300, 4): LONG, (301, 0): "end"}
    (grid,) = workbook_grids(FORMS[form](cells))
    assert (grid.worksheet, values_in(grid)) == ("T1", as_text(cells))


@pytest.mark.parametrize("form", FORMS_OF_XLSX)
def test_a_stray_far_down_keeps_its_line_and_the_blank_rows_cost_one_cell_each(form):
    (grid,) = workbook_grids(FORMS[form](TABLE | {(1_048_575, 99): "oops"}))
    rows = grid.load()
    assert (len(rows), rows[1].as_py()[:2], rows[1_048_575].as_py()[99]) == (1_048_576, ["F1", "7"], "oops")
    assert len(rows.flatten()) < 1_100_000


@pytest.mark.parametrize("form", FORMS)
def test_a_stray_far_down_and_right_is_refused_by_name(form):
    place, name = ((65_535, 255), "IV65536") if form == "xls" else ((1_048_575, 16_383), "XFD1048576")
    with pytest.raises(FormatError, match=f'tab "T1" spans .* out to {name}. Delete stray'):
        workbook_grids(FORMS[form](TABLE | {place: "oops"}))


@pytest.mark.parametrize("form", FORMS)
def test_long_text_copied_down_is_refused_by_name(form, monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_TEXT_BYTES", limits.MEGABYTE)
    assert workbook_grids(FORMS[form](TABLE | {(row, 3): LONG for row in range(2, 30)}))
    with pytest.raises(FormatError, match=r'1 MB of long text, as in cell D\d+ of the tab "T1". Shorten'):
        workbook_grids(FORMS[form](TABLE | {(row, 3): LONG for row in range(2, 40)}))


def test_text_that_is_repeated_merged_or_unused_counts_too(monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_TEXT_BYTES", limits.MEGABYTE)
    merged = xlsx(TABLE | {(99, 0): 1}, change=lambda _, sheet: sheet.merge_range("C2:C99", LONG))
    unused = rewritten(xlsx(TABLE), (b"</sst>", f"<si><t>{LONG}</t></si>".encode() * 40 + b"</sst>"))
    for data in merged, unused, ods({(0, 0): LONG}, repeats=40):
        with pytest.raises(FormatError, match="1 MB of long text"):
            workbook_grids(data)


def test_the_limits_are_for_all_tabs_together(monkeypatch):
    monkeypatch.setattr(limits, "WORKBOOK_BLANKS", 50_000)
    wide = {(row, 0): 1 for row in range(20)} | {(3, 999): "oops"}
    assert len(workbook_grids(xlsx(wide, wide))) == 2
    with pytest.raises(FormatError, match='tab "T1" spans too many empty cells, out to A20 and ALL4'):
        workbook_grids(xlsx(*[wide] * 4))
    monkeypatch.setattr(limits, "WORKBOOK_VALUES", 10)
    with pytest.raises(FormatError, match='more than 10 values by cell A2 of the tab "T3"'):
        workbook_grids(xlsx(TABLE, TABLE, TABLE))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 1000)
    with pytest.raises(FormatError, match="unpacks to more than"):
        workbook_grids(xlsx(TABLE))


def test_a_far_cell_with_only_a_format_and_a_false_count_of_texts_do_no_harm():
    data = xlsx(TABLE, change=lambda book, sheet: sheet.write_blank("XFD3", None, book.add_format({"bold": 1})))
    data = rewritten(data, (b"XFD3", b"XFD1048576"))
    (grid,) = workbook_grids(rewritten(data, (rb'uniqueCount="\d+"', b'uniqueCount="999999999999"')))
    assert grid.load().to_pylist() == [["fish", "note"], ["F1", "7"]]


def test_skipping_blank_rows_moves_no_value_merge_or_error(monkeypatch):
    def change(book, sheet):
        sheet.merge_range("G5001:G5002", "both")
        sheet.write_formula("H5002", "=1/0", None, "#DIV/0!")
        sheet.write_blank("A7000", None, book.add_format({"bold": 1}))

    monkeypatch.setattr(limits, "MEGABYTE", 700)  # so that cells fall across the blocks that are read
    chance = random.Random(0)
    tabs = [
        {(chance.randrange(rows), chance.randrange(6)): chance.choice(["a", 1, 2.5]) for _ in range(60)}
        | {(5000, 0): 1}
        for rows in (20_000, 300, 6000)
    ]
    changed = {(5000, 6): "both", (5001, 6): "both", (5001, 7): "#DIV/0!"}
    grids = workbook_grids(xlsx(*tabs, change=change))
    assert [values_in(grid) for grid in grids] == [as_text(cells) | changed for cells in tabs]


def test_cells_that_do_not_say_where_they_are_follow_one_another(monkeypatch):
    monkeypatch.setattr(limits, "MEGABYTE", 700)
    cells = {(row, column): row + column for row in (*range(30), 9000) for column in range(9)}
    (grid,) = workbook_grids(rewritten(xlsx(cells), (rb'<c r="\w+"', b"<c")))
    assert values_in(grid) == as_text(cells)


def test_a_real_xls_is_read():
    data = (resources.files("statsmodels.datasets.macrodata") / "src/macrodata.xls/macrodata.xls").read_bytes()
    assert workbook_grids(data)[1].head[1] == ["1934-01-01", "", "", "", "0.72"]


def test_a_study_cites_the_line_of_a_stray_and_names_the_file_that_it_refuses():
    folder = write_study(released().passes("Sonar", 2))
    rows = [["date", "kind", "fish"], ["2020-07-20", "sport", "F1"]]
    cells = {(row, column): value for row, values in enumerate(rows) for column, value in enumerate(values)}
    (folder / "returns.xlsx").write_bytes(xlsx(cells | {(999_999, 0): "7/77"}))
    study = Study(folder)
    assert study.fates()["fate"].tolist() == ["harvested"]
    assert 1_000_000 in study.problems()["line"].tolist()
    (folder / "returns.xlsx").write_bytes(xlsx(cells | {(999_999, 999): "x"}))
    with pytest.raises(TelemetryError, match=r'returns.xlsx: the tab "T1" spans .* ALL1000000'):
        study.fates()


def test_a_workbook_that_is_refused_inside_a_zip_is_named_on_every_run():
    folder = write_study(released().passes("Sonar", 2))
    parts = {"a.csv": (folder / "stations/Sonar/download.csv").read_bytes()}
    (folder / "stations/Sonar/week.zip").write_bytes(zipped(parts | {"b.xlsx": xlsx(TABLE | {(999_999, 999): "x"})}))
    for _ in range(2):
        errors = Study(folder).problems().query("severity == 'error'")
        assert errors["file"].tolist() == ["stations/Sonar/week.zip/b.xlsx"]
