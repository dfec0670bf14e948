"""Map templates, styles and scripts."""
