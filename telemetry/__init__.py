"""From radio-telemetry downloads to a fate for every fish. Start with `Study`."""

from typing import TYPE_CHECKING, Any

from telemetry.errors import TelemetryError

if TYPE_CHECKING:
    from telemetry.api import Study

    __version__: str

__all__ = ["Study", "TelemetryError", "__version__"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `telemetry --help` does not wait for pandas.
    if name == "Study":
        from telemetry.api import Study

        return Study
    if name == "__version__":
        from importlib.metadata import version

        return version("river-telemetry")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
