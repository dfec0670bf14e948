"""Run size from counts of marked, examined and recaptured fish."""
