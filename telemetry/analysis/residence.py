"""How long fish stayed, and how far resident fish moved."""

TABLES = ()
