"""The weekly meeting: what to review, what was decided, and what changed."""
