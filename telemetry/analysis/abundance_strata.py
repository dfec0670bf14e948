"""Run size by mark-recapture within length and time strata."""

TABLES = ()
