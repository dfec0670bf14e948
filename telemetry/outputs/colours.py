"""The colours of every map and figure. Okabe and Ito's, then Tol's: colour-blind readers can tell them apart."""

from itertools import cycle

from telemetry.fates.season import Season

SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933")
# For shares. Pale to dark, so that the order holds for every kind of colour vision and in grey print.
RAMP = ("#fcc55b", "#f1844b", "#cf446f", "#872781", "#3b0f70")
# For density, which is drawn under the shares and so has a hue of its own.
DENSITY_RAMP = ("#b5e3e0", "#7fcbc7", "#45aaa8", "#1c8386", "#0a585f")
_LIVING = ("#009e73", "#0072b2", "#56b4e9", "#44aa99", "#332288", "#f0e442", "#999999")
_DEAD = ("#d55e00", "#e69f00", "#000000", "#cc79a7", "#882255", "#999933", "#661100")


def fate_colours(season: Season) -> dict[str, str]:
    """Warm for the dead. They go by the rulebook's order, so a fate keeps its colour from week to week."""
    fates, living, dead = season.rulebook.fates, cycle(_LIVING), cycle(_DEAD)
    names = dict.fromkeys([*fates, *season.fates["fate"].unique()])
    return {name: next(dead if name in fates and fates[name].dead else living) for name in names}
