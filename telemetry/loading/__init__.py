"""Loading a study, with caches that spare a rerun the work that `history` would do again."""
