"""Building a river from GIS lines or typed waypoints."""
