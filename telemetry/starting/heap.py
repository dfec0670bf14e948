"""Finding every file in a heap, inside its zips too, and passing over those that cannot be data."""

import bz2
import hashlib
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from telemetry import limits
from telemetry.errors import FormatError
from telemetry.readers import unpack
from telemetry.starting.plan import HeapFile, Plan
from telemetry.study.folder import DATABASE_FILE, DECISIONS_FOLDER, OUT_FOLDER, file_sha256, read_file
from telemetry.study.settings import SETTINGS_FILE

_HEAD_BYTES = 1024 * 1024
_ARCHIVES = (b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b\x08")
_R_DATA = re.compile(rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]")
_PICTURE = re.compile(rb"\xff\xd8\xff|\x89PNG|GIF8[79]a|II\*\x00|MM\x00\*|RIFF|....ftyp", re.DOTALL)
_NOT_DATA = {
    "a picture or a recording": ".jpg .jpeg .png .gif .heic .tif .tiff .bmp .svg .eps .mp3 .mp4 .mov .avi .wav",
    "a document": ".pdf .doc .docx .odt .rtf .ppt .pptx .md .html .htm .tex .bib",
    "a program or its settings": ".r .rmd .qmd .rproj .py .ipynb .sas .jags .stan .js .css .exe .dll .yml .yaml",
    "a GIS project": ".mxd .aprx .lyr .lyrx .qgs .qgz",
}
_SYSTEM_FILES = ("thumbs.db", "desktop.ini", "__macosx")
_NOTES = ("readme", "license", "licence")
_NOT_ON_WINDOWS = re.compile(r'[<>:"/\\|?*\x00-\x1f]')
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def find_files(heap: Path, scratch: Path, plan: Plan) -> list[HeapFile]:
    """The files that may be data, in name order. The members of archives are unpacked into `scratch`."""
    found = []
    for path in _walk(heap, heap, plan, ()) if heap.is_dir() else [heap]:
        name = path.relative_to(heap if heap.is_dir() else heap.parent).as_posix()
        try:
            for file in _opened(name, path, scratch, plan):
                if reason := _not_data(file.name) or _not_data_by_content(file.path):
                    plan.left[file.name] = reason
                else:
                    file.digest = file_sha256(file.path)
                    found.append(file)
        except OSError as fault:
            plan.left[name] = f"it cannot be opened ({fault.strerror})"
            plan.to_confirm.append(f"{name} cannot be opened ({fault.strerror}). If it is data, copy it in yourself.")
    return sorted(found, key=lambda file: file.name)


def safe_name(name: str) -> str:
    """A name that a file or folder can have on Windows."""
    name = _NOT_ON_WINDOWS.sub("_", name).rstrip(". ") or "_"
    return f"_{name}" if _DEVICES.fullmatch(name) else name


def r_data_head(path: Path, most_bytes: int = 100) -> bytes:
    """The start of a file that R saved, uncompressed; empty for any other file."""
    with path.open("rb") as stream:
        data = stream.read(max(most_bytes, _HEAD_BYTES))
    try:
        if data.startswith(b"\x1f\x8b"):
            data = zlib.decompressobj(wbits=31).decompress(data, most_bytes)
        elif data.startswith(b"BZh"):
            data = bz2.BZ2Decompressor().decompress(data, most_bytes)
        elif data.startswith(b"\xfd7zXZ"):
            data = lzma.LZMADecompressor().decompress(data, most_bytes)
    except (zlib.error, lzma.LZMAError, OSError):
        return b""
    return data if _R_DATA.match(data) else b""


def _walk(folder: Path, heap: Path, plan: Plan, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yield the files under a folder that may be data, and note the others in `plan.left`.

    It follows linked folders too, unless a link leads back to a folder that holds it.
    """
    try:
        paths = sorted(folder.iterdir())
    except OSError as fault:
        name = folder.relative_to(heap).as_posix()
        plan.left[f"{name}/"] = f"it cannot be opened ({fault.strerror})"
        plan.to_confirm.append(f"The folder {name} cannot be opened. If it holds data, copy them in yourself.")
        return
    above = (*above, folder.resolve())
    for path in paths:
        name = path.relative_to(heap).as_posix()
        if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for a path that may not be looked at)
            if reason := _not_data(name):
                plan.left[name] = reason
            elif os.path.isfile(path):  # noqa: PTH113
                yield path
            else:
                plan.left[name] = "a broken link, or not an ordinary file"
        elif _is_hidden(path.name):
            plan.left[f"{name}/"] = "a hidden or temporary file"
        elif path.name == OUT_FOLDER and (folder / SETTINGS_FILE).is_file() and (path / "problems.csv").is_file():
            plan.left[f"{name}/"] = "the results of an earlier run"
        elif path.name == DECISIONS_FOLDER and (folder / SETTINGS_FILE).is_file():
            plan.left[f"{name}/"] = "an earlier study's decisions"
            plan.to_confirm.append(f"To keep the decisions in {name}/, bring in that study with `telemetry merge`.")
        elif any(step.is_relative_to(path.resolve()) for step in above):
            plan.left[f"{name}/"] = "a link to a folder that holds it"
        else:
            yield from _walk(path, heap, plan, above)


def _opened(name: str, path: Path, scratch: Path, plan: Plan) -> Iterator[HeapFile]:
    """Yield the file itself or, if it is an archive, each member, unpacked into `scratch`."""
    with path.open("rb") as stream:
        is_archive = stream.read(4).startswith(_ARCHIVES)
    if not is_archive or r_data_head(path):
        yield HeapFile(name, path)
        return
    try:
        data = read_file(path)
        for member, content in unpack(data, name):
            if content is data:
                yield HeapFile(name, path)
                continue
            inside = member.removeprefix(name).split("/")[1:]
            member = "/".join([name, *map(safe_name, inside)]) if inside else re.sub(r"(?i)\.gz$", "", name)
            # A shapefile's parts must lie side by side. A zip may also hold two files of one name.
            side, target = 0, None
            while target is None or target.exists():
                side += 1
                folder = hashlib.sha256(f"{side} {PurePosixPath(member).parent}".encode()).hexdigest()[:16]
                target = scratch / folder / PurePosixPath(member).name
            target.parent.mkdir(exist_ok=True)
            target.write_bytes(content)
            yield HeapFile(member, target)
    except FormatError as fault:
        plan.set_aside(HeapFile(name, path), f"not all of it could be unpacked: {str(fault).rstrip('.')}")


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name.casefold() in _SYSTEM_FILES


def _not_data(name: str) -> str:
    """Why a file cannot be data, going by its name, or "" if it may be."""
    path = PurePosixPath(name)
    if _is_hidden(path.name) or path.name == f"{DATABASE_FILE}.lock":
        return "a hidden or temporary file"
    if path.stem.casefold() in _NOTES:
        return "a document"
    return next((what for what, suffixes in _NOT_DATA.items() if path.suffix.casefold() in suffixes.split()), "")


def _not_data_by_content(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head.strip():
        return "empty"
    if path.stat().st_size > limits.FILE_BYTES and not head.startswith((b"SQLite", b"\x00\x00\x27\x0a")):
        return f"larger than {limits.FILE_BYTES // limits.MEGABYTE:,} MB, which is too large to read"
    return "a picture or a recording" if _PICTURE.match(head) else "a document" if head.startswith(b"%PDF") else ""
