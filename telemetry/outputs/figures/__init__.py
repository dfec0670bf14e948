"""Figures fit for a report."""
