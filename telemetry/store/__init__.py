"""The study's SQLite database."""
