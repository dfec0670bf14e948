"""Settings, the study folder, and the sheets that people type."""
