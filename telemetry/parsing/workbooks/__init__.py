"""Excel and OpenDocument workbooks, read as rows of text."""
