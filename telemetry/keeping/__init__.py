"""Copies of a study: backing one up, and merging another into it."""
