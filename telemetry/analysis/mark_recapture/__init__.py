"""Run size from a study's mark-recapture experiment."""
