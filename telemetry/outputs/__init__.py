"""Files, figures and maps."""
