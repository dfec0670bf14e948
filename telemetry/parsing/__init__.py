"""Parsers of text, tables, numbers, dates and coordinates, shared by sheets and downloads."""
