"""Survival through the season."""

TABLES = ()
