"""When each stock passed."""

TABLES = ()
