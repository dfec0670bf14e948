"""Receiver formats: bytes in, records out."""

from telemetry.readers.archives import unpack
from telemetry.readers.download import Download, Season
from telemetry.readers.recognise import read_download

__all__ = ["Download", "Season", "read_download", "unpack"]
