"""Survival and exploitation of the tagged fish."""
