"""The local page for the weekly meeting."""
