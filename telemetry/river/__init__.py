"""The river as a graph."""
