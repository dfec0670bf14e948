"""Simulated seasons with known fates."""

from telemetry.simulate.basin import Basin
from telemetry.simulate.gis_basin import basin_on
from telemetry.simulate.season import simulate
from telemetry.simulate.togiak_basin import togiak

__all__ = ["Basin", "basin_on", "simulate", "togiak"]
