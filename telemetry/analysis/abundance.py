"""Run size by mark-recapture."""

TABLES = ()
