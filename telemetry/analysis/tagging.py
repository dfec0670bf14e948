"""What tagging did to the fish."""

TABLES = ()
