"""Simulated seasons with known fates."""

from telemetry.simulate.basin import Basin, basin_on, togiak
from telemetry.simulate.season import simulate

__all__ = ["Basin", "basin_on", "simulate", "togiak"]
