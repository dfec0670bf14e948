"""The tables of fish that surveys find again and again.

`occasions` says when each survey and season was. `positions` says where each live fish was then, and `sightings`
whether each survey found it alive, dead or not at all. Each other module makes the tables of one subject from those.
"""
