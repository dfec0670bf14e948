"""The tags that a mark-recapture estimate needs, after Robson and Regier."""

from dataclasses import dataclass
from math import ceil, inf, nan
from statistics import NormalDist

_FEWEST_RECAPTURES = 7  # with fewer, the estimate is biased and the normal approximation poor


@dataclass(frozen=True)
class TagsNeeded:
    """`marks` are the tagged fish that do not drop out, and `recaptures` those expected among the fish examined."""

    tags: float = nan
    marks: float = nan
    recaptures: float = nan
    note: str = ""


def tags_needed(
    run: float, examined: float, precision: float, confidence: float, dropout: float = 0, radio_tags: float = inf
) -> TagsNeeded:
    """The fewest tags that put the estimate within `precision` of the run, as a share of it, with that confidence.

    Where only `radio_tags` of them show who dropped out, the error of that share uses up some of the precision.
    """
    stays = 1 - dropout
    allowed = _relative_variance_allowed(precision, confidence)
    # The recaptures are hypergeometric, with a relative variance of unexamined * (run / marks - 1).
    unexamined = (run - examined) / (examined * (run - 1))
    tags = run * unexamined / (allowed + unexamined) / stays
    if tags > radio_tags and dropout:
        # The share that stays adds dropout / stays * (1 / radio_tags - 1 / tags).
        left = allowed + unexamined - dropout / stays / radio_tags
        if left <= 0:
            return TagsNeeded(note="too few radio tags: the dropout alone is less certain than the precision allows")
        tags = max(tags, (run * unexamined - dropout) / left / stays)
    fewest = _FEWEST_RECAPTURES * run / examined / stays
    note = f"raised so that {_FEWEST_RECAPTURES} recaptures are expected" if tags < fewest else ""
    tags = ceil(round(max(tags, fewest), 6))
    if tags > run:
        return TagsNeeded(note="more tags than fish: examine more, or ask for less precision")
    return TagsNeeded(tags, tags * stays, tags * stays * examined / run, note)


def _relative_variance_allowed(precision: float, confidence: float) -> float:
    """Of the recaptures. The estimate goes as their inverse, so its two limits are not equally far from their mean."""
    from scipy.optimize import brentq

    def shortfall(cv: float) -> float:
        recaptures = NormalDist(1, cv)
        return confidence - recaptures.cdf(1 / (1 - precision)) + recaptures.cdf(1 / (1 + precision))

    return float(brentq(shortfall, 1e-9, 1e6) ** 2)
