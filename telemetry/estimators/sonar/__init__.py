"""Passage from sonar counts."""
