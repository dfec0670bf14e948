"""The study's SQLite database.

`schema` describes its tables and `database` opens it. `importer` brings in the folder's files, through `records` and
`downloads`. `log`, `entries` and `meetings` keep what cannot be worked out again, and `layers` and `cache` what can.
"""
