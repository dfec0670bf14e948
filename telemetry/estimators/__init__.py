"""Statistics on plain counts and arrays. Nothing here knows of a study."""
