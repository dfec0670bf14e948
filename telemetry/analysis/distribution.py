"""Where fish spawned."""

TABLES = ()
