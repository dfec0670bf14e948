"""Downloads that arrive zipped."""

import gzip
import struct

import pytest
from downloads import ORION, saved_as_workbook, zipped
from hypothesis import given, settings
from hypothesis import strategies as st

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.readers import unpack


def with_field(archive, offset, layout, value):
    """A zip with one field of its first directory entry changed."""
    changed = bytearray(archive)
    struct.pack_into(layout, changed, archive.index(b"PK\x01\x02") + offset, value)
    return bytes(changed)


def test_an_archive_gives_its_files_without_the_clutter():
    book = saved_as_workbook([["a"]])
    members = {"july/": "", "july\\a.txt": "a", "__MACOSX/b": "x", "july/.DS_Store": "x", "k.xlsx": book}
    members |= {"l.zip": zipped({"../c": "c"}), "m.gz": gzip.compress(b"m")}
    assert dict(unpack(zipped(members), "w.zip")) == {
        "w.zip/july/a.txt": b"a",
        "w.zip/k.xlsx": book,
        "w.zip/l.zip/c": b"c",
        "w.zip/m.gz": b"m",
    }


@pytest.mark.parametrize(
    ("field", "message"), [((8, "<H", 1), "a is protected by a password"), ((24, "<I", 10), "a is damaged")]
)
def test_a_member_that_is_locked_or_understates_its_size_costs_only_itself(field, message):
    given_up = []
    with pytest.raises(FormatError, match=message):
        for name, _ in unpack(with_field(zipped({"a": "0" * 5_000_000, "b": "b"}), *field), "w.zip"):
            given_up.append(name)
    assert given_up == ["w.zip/b"]


def test_archives_beyond_the_limits_are_refused(monkeypatch):
    with pytest.raises(FormatError, match="MB"):
        next(unpack(with_field(zipped({"a": "a"}), 24, "<I", 4_000_000_000), "w.zip"))
    nested = b"a"
    for _ in range(6):
        nested = zipped({"z": nested})
    with pytest.raises(FormatError, match="inside each other"):
        list(unpack(nested, "w.zip"))
    monkeypatch.setattr(limits, "ZIP_MEMBERS", 2)
    with pytest.raises(FormatError, match="more than 2 files"):
        next(unpack(zipped(dict.fromkeys("abc", "")), "w.zip"))
    monkeypatch.setattr(limits, "FILE_BYTES", limits.MEGABYTE)
    with pytest.raises(FormatError, match="1 MB"):
        next(unpack(gzip.compress(b"0" * 3 * limits.MEGABYTE), "w.gz"))


@settings(max_examples=200)
@given(st.sampled_from([zipped({"a": ORION}), gzip.compress(ORION.encode(), mtime=0)]), st.data())
def test_a_damaged_archive_never_gives_damaged_content(archive, data):
    place = data.draw(st.integers(4, len(archive) - 1))
    rest = archive[place + 1 :] if data.draw(st.booleans()) else b""
    try:
        contents = [content for _, content in unpack(archive[:place] + data.draw(st.binary(max_size=2)) + rest, "w")]
    except FormatError as refusal:
        assert str(refusal).endswith(".")
    else:
        assert contents == [ORION.encode()]
