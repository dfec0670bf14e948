"""How fast fish travelled."""

TABLES = ()
