"""The river as a network of channels, on which any place is a channel and an rkm."""

from telemetry.river.building.from_lines import river_from_lines
from telemetry.river.building.from_waypoints import river_from_waypoints
from telemetry.river.reaches import Reaches
from telemetry.river.river import River
from telemetry.river.space_use import covered_km, river_density

__all__ = ["Reaches", "River", "covered_km", "river_density", "river_from_lines", "river_from_waypoints"]
