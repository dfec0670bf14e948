"""Simulated seasons with known fates."""
