"""How near fish came to where they had been in the same season of an earlier year."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.residents.home_range import whole_ranges
from telemetry.analysis.residents.occasions import NO_SEASONS, seasons
from telemetry.analysis.residents.positions import IN_SEASON, in_seasons, measured_positions, measuring_notes
from telemetry.analysis.table import Table
from telemetry.estimators.proportion import proportion
from telemetry.once import once
from telemetry.parsing.names import key
from telemetry.parsing.times import DAY_S

_YEAR_S = 365.25 * DAY_S
_YEAR = re.compile(r"(19|20)\d\d(\s*[-/\N{EN DASH}]\s*(\d{4}|\d\d))?")
_NO_PAIRS = "No two seasons are the same season of different years. Name them alike, as Winter 2022 and Winter 2023."
_NO_RETURNS = "No fish has been found alive in the same season of two years."
_NOTE = (
    "Distance is the shortest way by water between a fish's places in the two seasons. A fish that never moves is "
    "faithful too, so the distance is also given as a share of the fish's home range over the whole study."
)


def site_fidelity(cohort: Cohort) -> Table:
    """For each season of two years: the median distance between a fish's places, and the share within each limit."""
    title = "Fidelity of radio-tagged fish to their places in the same season of an earlier year"
    if missing := _why_missing(cohort):
        return Table(title, missing=missing)
    limits = sorted(set(cohort.settings.fidelity_km))
    rows = [
        group | {"seasons": pair} | _summary(fish, limits)
        for group, part in cohort.groups(_returns(cohort))
        for pair, fish in part.groupby("seasons", observed=True)
    ]
    styles = {"median_km": ("Median distance (km)", "0.0"), "median_of_range": ("Median share of home range", "0.0%")}
    for km in limits:
        styles |= {f"within_{km:g}_km": (f"Within {km:g} km", "0.0%"), f"within_{km:g}_km_se": ("SE", "0.0%")}
    return Table(title, pd.DataFrame(rows), [IN_SEASON, _NOTE, *measuring_notes(cohort)], styles)


def site_fidelity_by_fish(cohort: Cohort) -> Table:
    """The distance between each fish's places in the same season of two years."""
    title = "Distance between each radio-tagged fish's places in the same season of two years"
    if missing := _why_missing(cohort):
        return Table(title, missing=missing)
    rows = cohort.fish[["fish"]].join(_returns(cohort).drop(columns="seasons"), how="right").reset_index(drop=True)
    styles = {"distance_km": ("Distance (km)", "0.0"), "share_of_range": ("Share of home range", "0.0%")}
    return Table(title, rows, [IN_SEASON, _NOTE, *measuring_notes(cohort)], styles)


def _why_missing(cohort: Cohort) -> str:
    if seasons(cohort).empty:
        return NO_SEASONS
    if _pairs(seasons(cohort)).empty:
        return _NO_PAIRS
    return _NO_RETURNS if _returns(cohort).empty else ""


def _summary(fish: pd.DataFrame, limits: list[float]) -> dict[str, float]:
    row = {"n": len(fish), "median_km": fish["distance_km"].median()}
    for km in limits:
        share = proportion(int((fish["distance_km"] <= km + 1e-9).sum()), len(fish))
        row |= {f"within_{km:g}_km": share.value, f"within_{km:g}_km_se": share.se}
    return row | {"median_of_range": fish["share_of_range"].dropna().median()}


@once
def _returns(cohort: Cohort) -> pd.DataFrame:
    """A row for each fish and pair of seasons in both of which it has a place. Indexed by `who`."""
    places = in_seasons(cohort, measured_positions(cohort))[["who", "occasion", "channel", "rkm", "reach"]]
    pairs = _pairs(seasons(cohort))
    before, after = (
        places.set_index("who").rename(columns={"occasion": "season"}).add_prefix(p) for p in ("from_", "to_")
    )
    rows = pairs.merge(before.reset_index()).merge(after.reset_index()).set_index("who").sort_index(kind="stable")
    km = cohort.season.work.river.distance(rows["from_channel"], rows["from_rkm"], rows["to_channel"], rows["to_rkm"])
    range_km = whole_ranges(cohort)["range_km"].reindex(rows.index).to_numpy()
    return rows[["seasons", "from_season", "to_season", "from_reach", "to_reach"]].assign(
        distance_km=km, share_of_range=km / np.where(range_km > 0, range_km, np.nan)
    )


def _pairs(named: pd.DataFrame) -> pd.DataFrame:
    """The seasons of different years that have one name but for the year.

    One with no namesake, such as the summer of tagging, pairs with those at its time of year.
    """
    named = named.assign(kind=[key(_YEAR.sub("", name)) for name in named.index])
    named = named.assign(alone=~named["kind"].duplicated(keep=False))
    rows = []
    for early, late in combinations(named.itertuples(), 2):
        shift_s = round((late.time - early.time) / _YEAR_S) * _YEAR_S
        overlap_s = min(early.end + shift_s, late.end) - max(early.start + shift_s, late.start)
        coincide = 2 * overlap_s > min(early.end - early.start, late.end - late.start)
        if shift_s and (early.kind == late.kind or ((early.alone or late.alone) and coincide)):
            rows.append((f"{early.Index} to {late.Index}", early.Index, late.Index))
    pairs = pd.DataFrame(rows, columns=["seasons", "from_season", "to_season"], dtype="str")
    return pairs.astype({"seasons": pd.CategoricalDtype(pairs["seasons"].unique(), ordered=True)})


TABLES = (site_fidelity, site_fidelity_by_fish)
