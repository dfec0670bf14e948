"""Age, sex and length."""

TABLES = ()
