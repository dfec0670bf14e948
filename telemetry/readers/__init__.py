"""Receiver formats: bytes in, records out."""

from telemetry.readers.archives import unpack
from telemetry.readers.download import DateHints, Download
from telemetry.readers.recognise import read_download

__all__ = ["DateHints", "Download", "Season", "read_download", "unpack"]

Season = DateHints  # its released name
