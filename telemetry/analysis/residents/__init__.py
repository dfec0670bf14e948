"""The tables of fish that surveys find again and again.

`positions` says when each survey and season was, and where each live fish was then. `surveys` makes the tables of what
the surveys found, and `movement` those of distance, home range and fidelity.
"""
