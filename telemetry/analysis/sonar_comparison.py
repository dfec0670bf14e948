"""Run size against an independent count."""

TABLES = ()
