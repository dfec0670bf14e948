"""The river as a tree of channels, on which any place is a channel and an rkm."""

from telemetry.river.coverage import covered_km
from telemetry.river.density import river_density
from telemetry.river.from_lines import river_from_lines
from telemetry.river.from_waypoints import river_from_waypoints
from telemetry.river.reaches import Reaches
from telemetry.river.river import River

__all__ = ["Reaches", "River", "covered_km", "river_density", "river_from_lines", "river_from_waypoints"]
