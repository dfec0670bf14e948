"""Receiver formats: bytes in, records out."""
