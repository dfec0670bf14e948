"""Readers of receiver formats, which turn the bytes of a download into a table of records."""

from telemetry.readers.archives import unpack
from telemetry.readers.download import DateHints, Download
from telemetry.readers.recognise import read_download

__all__ = ["DateHints", "Download", "Season", "read_download", "unpack"]

Season = DateHints  # an alias: the name under which the class was released
