"""How many fish met each fate, and the list of them all."""

TABLES = ()
