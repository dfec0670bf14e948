"""Unpacking of downloads that arrive as .zip or .gz files."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from telemetry import limits
from telemetry.errors import FormatError

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b\x08"
# Workbooks and other documents are zip files too, and have one of these.
_DOCUMENT_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# Only these methods are read: zipfile inflates the others in one piece, whatever that piece's size.
_METHODS = {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, OverflowError, NotImplementedError)
_DEEPEST = 3
_UNZIP = "Unzip it yourself, and put its files in the folder."


def unpack(data: bytes, file: str) -> Iterator[tuple[str, bytes]]:
    """Yield the files in a .zip or .gz archive, or the file itself if it is not an archive.

    Archives within archives are unpacked too. A workbook is yielded whole, and hidden members are skipped.

    Parameters
    ----------
    data : bytes
        The file's content.
    file : str
        Its name.

    Yields
    ------
    name : str
        `file` for a plain file or a .gz, and "outer.zip/member" for a member of a zip.
    content : bytes
        The unpacked content.

    Raises
    ------
    FormatError
        If the archive is too large, nested too deeply, empty, encrypted, damaged or a tar file. If only some of its
        members cannot be read, this is raised after all the others have been yielded.
    """
    unpacker = _Unpacker()
    yield from unpacker.files(data, file, depth=0)
    if unpacker.faults:
        more = f" (and {len(unpacker.faults) - 3:,} more)" if len(unpacker.faults) > 3 else ""
        raise FormatError(" ".join(unpacker.faults[:3]) + more)


class _Unpacker:
    """Unpacks one archive and those within it, which share its limits on bytes and members."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self._bytes = 0
        self._members = 0

    def files(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        """Yield each file's name and content. `depth` is the number of archives that `data` came out of."""
        if data[257:263] in {b"ustar\x00", b"ustar "}:
            raise FormatError("this is a tar archive. Unpack it yourself, or make a .zip of its files.")
        if not data.startswith((*_ZIP, _GZIP)):
            yield name, data
        elif depth > _DEEPEST:
            raise FormatError(f"archives are packed inside each other more than {_DEEPEST} deep. {_UNZIP}")
        else:
            try:
                if data.startswith(_GZIP):
                    yield from self.files(self._gunzipped(data), name, depth + 1)
                else:
                    yield from self._unzipped(data, name, depth)
            except _DAMAGE:
                self.faults.append(_damaged(name if depth else ""))

    def _gunzipped(self, data: bytes) -> bytes:
        # The size at the end of a .gz cannot be trusted, so it is measured first with nothing kept.
        size = 0
        for block in _blocks(gzip.GzipFile(fileobj=io.BytesIO(data))):
            size += len(block)
            self._count(len(block), largest=size)
        return gzip.decompress(data)

    def _unzipped(self, data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if _DOCUMENT_PARTS.intersection(archive.namelist()):
                yield name, data
                return
            members = [member for member in archive.infolist() if _is_wanted(member)]
            sizes = [member.file_size for member in members]
            self._members += len(members)
            self._count(sum(sizes), largest=max(sizes, default=0))
            if not members:
                self.faults.append(f"{name if depth else 'the zip file'} has no files in it. Zip them again.")
            for member in sorted(members, key=_path):
                if (content := self._content(archive, member)) is not None:
                    yield from self.files(content, f"{name}/{_path(member)}", depth + 1)

    def _content(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes | None:
        """A member's bytes, or None, with a fault noted, if it cannot be read."""
        if member.flag_bits & 1:
            self.faults.append(f"{_path(member)} is protected by a password. {_UNZIP}")
        elif member.compress_type not in _METHODS:
            self.faults.append(f"{_path(member)} is compressed in an unusual way. {_UNZIP}")
        else:
            try:
                # Read in blocks, a member stops at its stated size, and fails its checksum if that was a lie.
                return b"".join(_blocks(archive.open(member)))
            except _DAMAGE:
                self.faults.append(_damaged(_path(member)))
        return None

    def _count(self, size: int, largest: int) -> None:
        """Add `size` bytes to the total, and raise FormatError if a limit is passed. `largest` is one file's size."""
        self._bytes += size
        if self._members > limits.ZIP_MEMBERS:
            raise FormatError(f"the archive has more than {limits.ZIP_MEMBERS:,} files. Zip only the downloads.")
        if self._bytes > limits.UNZIPPED_BYTES or largest > limits.FILE_BYTES:
            raise FormatError(
                f"the archive unpacks to more than {limits.UNZIPPED_BYTES // limits.MEGABYTE:,} MB, or to a file "
                f"of more than {limits.FILE_BYTES // limits.MEGABYTE:,} MB. Split it into smaller ones."
            )


def _blocks(stream: IO[bytes] | gzip.GzipFile) -> Iterator[bytes]:
    with stream:
        while block := stream.read(limits.MEGABYTE):
            yield block


def _path(member: zipfile.ZipInfo) -> str:
    parts = member.filename.replace("\\", "/").split("/")
    return "/".join(part for part in parts if part not in {"", ".", ".."})


def _is_wanted(member: zipfile.ZipInfo) -> bool:
    parts = _path(member).split("/")
    hidden = any(part.startswith(".") or part in {"", "__MACOSX"} for part in parts)
    return not hidden and not member.filename.endswith(("/", "\\"))


def _damaged(name: str) -> str:
    return f"{name or 'the file'} is damaged or was not copied to its end. Copy it again."
