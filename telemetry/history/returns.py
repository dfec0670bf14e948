"""Matching returned tags to the fish that carried them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from telemetry.errors import suggestion
from telemetry.history.deployments import TAG, fitting_frequencies, tag_text
from telemetry.history.groups import at
from telemetry.history.positions import POSITION, reach_middles
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import latest_meant, to_seconds
from telemetry.problems import Problem, of_one_cause
from telemetry.readers.download import NO_CODE
from telemetry.river import Reaches, River

HARVEST_KINDS = ("sport", "subsistence", "commercial", "personal_use", "educational", "harvest")


def match_returns(
    rows: pd.DataFrame, file: str, tags: pd.DataFrame, places: pd.DataFrame, river: River, reaches: Reaches
) -> tuple[pd.DataFrame, list[Problem]]:
    """The returns that match a fish (see `columns.RETURN`), and the problems of the rest."""
    returns = rows.assign(time=to_seconds(rows["date"]), by=latest_meant(rows, "date"))
    if not rows["place"].isin(["", *places["place"]]).all():
        names = pd.Series(reaches.table.index, dtype="str")
        middles = reach_middles(names, river, reaches).assign(place=names)
        places = pd.concat([places, middles[middles["channel"] >= 0]])
    returns, problems = _at_places(returns, file, places)
    matcher, owners = _ReturnMatcher(tags), []
    unmatched: dict[str, list[Problem]] = {}
    for row in returns.itertuples():
        deployment, cause, fault = matcher.owner(row)
        owners.append(deployment)
        if fault:
            name = tags["fish"][deployment] if deployment >= 0 else row.fish
            unmatched.setdefault(cause, []).append(Problem("warning", "unmatched_return", fault, file, row.line, name))
    problems += [problem for alike in unmatched.values() for problem in of_one_cause(alike)]
    returns = returns.assign(
        deployment=np.array(owners, dtype=np.int64),
        fish_row=at(tags["fish_row"], np.array(owners, dtype=np.int64), -1),
        by_tag=returns["frequency_khz"].notna(),
        date_known=returns["date_known"].fillna(True),
    )
    return returns[returns["fish_row"] >= 0].drop(columns=["date", "date_has_time", "fish", *TAG]), problems


def _at_places(returns: pd.DataFrame, file: str, places: pd.DataFrame) -> tuple[pd.DataFrame, list[Problem]]:
    """The returns, with each that names only a place given that place's position."""
    by_name = places.drop_duplicates("place").set_index("place")
    asked = returns[(returns["place"] != "") & (returns["channel"] < 0) & returns["latitude"].isna()]
    names = asked["place"].map({name: listed_name(name, by_name.index) for name in asked["place"].unique()})
    found = names.isin(by_name.index)
    returns = returns.copy()
    for column in POSITION if found.any() else []:
        returns.loc[names.index[found], column] = by_name.loc[names[found], column].to_numpy()
    problems = []
    for name, rows in asked[~found].groupby("place"):
        message = f'"{name}" is not in the places sheet, so returns from there have no position. Add it.'
        problems.append(
            Problem(
                "warning",
                "unknown_place",
                message + suggestion(name, by_name.index),
                file,
                rows["line"].min(),
            )
        )
    return returns, problems


def _rows_by(keys: Iterable[Any]) -> dict[Any, list[int]]:
    rows: dict[Any, list[int]] = {}
    for row, key in enumerate(keys):
        rows.setdefault(key, []).append(row)
    return rows


class _ReturnMatcher:
    """Finds the deployment that a return is about, by its fish's ID, its radio tag or its external tag."""

    def __init__(self, fish: pd.DataFrame) -> None:
        self._names, self._released, self._tags = (fish[columns].to_numpy() for columns in ("fish", "released", TAG))
        self._by_name = _rows_by(fish["fish"].tolist())
        self._by_external_tag = _rows_by(fish["external_tag"].str.casefold().tolist())
        self._by_tag = _rows_by(map(tuple, self._tags.tolist()))
        self._frequencies = set(fish["frequency_khz"].tolist())

    def owner(self, row: Any) -> tuple[int, str, str]:
        """The deployment's row, or -1; and if anything is wrong, its cause in a word and then in full."""
        claims = self._claims(row)
        matched = {label: rows for label, rows in claims.items() if rows}
        if not matched:
            hint = suggestion(row.fish, self._by_name) if row.fish else ""
            return (
                -1,
                "unknown",
                f"{' and '.join(claims) or 'this row'} matches no fish, so the return is not used. Check it.{hint}",
            )
        agreed = set.intersection(*matched.values())
        if not agreed:
            return (
                -1,
                "contradictory",
                f"{' and '.join(matched)} are different fish, so the return is not used. Correct one.",
            )
        names, released = self._names, self._released
        holders = np.array(sorted(agreed))
        holders = holders[np.argsort(released[holders], kind="stable")]
        several = len(set(names[holders])) > 1
        if several and ((self._tags[holders] != self._tags[holders[0]]).any() or np.isnan(row.time)):
            return (
                -1,
                "ambiguous",
                f"this return could be fish {' or '.join(dict.fromkeys(names[holders]))}, so it is not used. "
                "Fill in the fish column.",
            )
        at_large = holders[~(released[holders] > row.by)]
        if not len(at_large):
            name = names[holders[0]]
            return (
                -1,
                "early",
                f"this return is dated before fish {name} was released, so it is not used. Correct the date.",
            )
        # A tag handed in and put in another fish on one day came from the earlier fish.
        earlier = at_large[released[at_large] < row.time]
        deployment = int(earlier[-1] if len(earlier) else at_large[0])
        unknown = [label for label in claims if label not in matched]
        return (
            deployment,
            "partly unknown",
            f"{unknown[0]} matches no fish; the rest of the row was believed. Check it." if unknown else "",
        )

    def _claims(self, row: Any) -> dict[str, set[int]]:
        """The fish that each identifier on the row could mean."""
        claims = {}
        if row.fish:
            name = row.fish if row.fish in self._by_name else listed_name(row.fish, self._by_name)
            claims[f'fish "{row.fish}"'] = set(self._by_name.get(name, []))
        if pd.notna(row.frequency_khz):
            code = NO_CODE if pd.isna(row.code) else int(row.code)
            fits = fitting_frequencies(int(row.frequency_khz), self._frequencies, 0, typed=True)
            rows = {tag for khz in fits for tag in self._by_tag.get((khz, code), [])}
            claims[f"tag {tag_text(row.frequency_khz, code)}"] = rows
        if row.external_tag:
            rows = set(self._by_external_tag.get(row.external_tag.casefold(), []))
            claims[f'external tag "{row.external_tag}"'] = rows
        return claims
