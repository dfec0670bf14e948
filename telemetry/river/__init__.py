"""The river: a tree of channels, on which any place is a channel and a river kilometre."""

from telemetry.river.gis import river_from_lines
from telemetry.river.network import River
from telemetry.river.reaches import Reaches
from telemetry.river.waypoints import river_from_waypoints

__all__ = ["Reaches", "River", "river_from_lines", "river_from_waypoints"]
