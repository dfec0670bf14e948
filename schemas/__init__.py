"""Descriptions of the sheets, and the database migrations."""
