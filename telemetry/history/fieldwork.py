"""The sites at which stations stood, and the gates that they form across the river.

A station that was moved has a site for each place. A gate is one site, or several on parallel channels that span the
river together, so that a fish goes by one of them.

Matching returned tags to the fish that carried them.

The sheets, checked against each other and placed on the river.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Mask
from telemetry.errors import choices, suggestion
from telemetry.history.deployments import TAG, fish_of, fitting_frequencies, read_deployments, tag_text, with_ends
from telemetry.history.groups import at
from telemetry.history.positions import POSITION, place_sheet, reach_middles
from telemetry.parsing.names import listed_name, words
from telemetry.parsing.times import end_of, latest_meant, start_of, to_seconds
from telemetry.problems import Problem, of_one_cause
from telemetry.readers.download import NO_CODE, UNKNOWN_FREQUENCY
from telemetry.river import Reaches, River
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet

_BESIDE_KM = 0.001


def with_gates(sites: pd.DataFrame, river: River, range_km: float) -> pd.DataFrame:
    """The rows of the stations sheet, with the names of their `site` and `gate`.

    Both are the station's own name, unless it was moved or has another beside it on a parallel channel. `spans` is
    false where a fish can go round the gate, out of its range of `range_km`.
    """
    sites = sites.assign(site=_site_names(sites, river, range_km))
    places = sites[sites["channel"] >= 0].drop_duplicates("site").set_index("site")
    if places.empty:
        return sites.assign(gate=sites["site"], spans=True)
    number = river.gates(places["channel"], places["rkm"])
    # Stations side by side on one channel each have the whole river to hear.
    parallel = places["channel"].groupby(number).transform("nunique") > 1
    gate = places.index.to_series().groupby(number).transform(" + ".join)[parallel]
    can_go_round = ~parallel & ~_hears_whole_river(places, river, range_km)
    return sites.assign(
        gate=sites["site"].replace(gate.to_dict()), spans=~sites["site"].isin(places.index[can_go_round])
    )


def standing_periods(sites: pd.DataFrame, site: str) -> Floats:
    """A row for each period in which the station stood at this site: its start and its end, in seconds."""
    rows = sites[sites["station"] == sites["station"][sites["site"] == site].iloc[0]]
    rows = rows[rows["end"] >= rows["start"]]
    start, end = rows["start"].to_numpy(float), rows["end"].to_numpy(float)
    # A day ends a second before the next begins.
    end = np.where(np.isin(end + 1, start), end + 1, end)
    edges = np.unique([*start, *end])
    covers = (start <= edges[:-1, None]) & (end >= edges[1:, None])
    # Where the dates of two rows overlap, the station was at the later one.
    latest = (covers * np.arange(1, len(rows) + 1)).max(axis=1, initial=0)
    here = np.append(False, rows["site"] == site).astype(bool)[latest]
    return np.column_stack([edges[:-1][here], edges[1:][here]])


def all_standing_periods(sites: pd.DataFrame) -> pd.DataFrame:
    """`standing_periods` for every site: its first `site_row`, its `station` and `gate`, and each `start` and `end`."""
    periods = [
        (row.Index, row.station, row.gate, *period)
        for row in sites.drop_duplicates("site").itertuples()
        for period in standing_periods(sites, row.site)
    ]
    kinds = {"site_row": "int64", "station": "str", "gate": "str", "start": "float64", "end": "float64"}
    return pd.DataFrame(periods, columns=list(kinds)).astype(kinds)


def _site_names(sites: pd.DataFrame, river: River, range_km: float) -> pd.Series:
    """A move within the station's own range, or to an unknown place, makes no new site."""
    names = sites["station"].copy()
    placed = sites[sites["channel"] >= 0]
    for station, rows in placed[placed["station"].duplicated(keep=False)].groupby("station"):
        channel, rkm = rows["channel"].to_numpy(), rows["rkm"].to_numpy()
        near = river.distance(channel[:, None], rkm[:, None], channel, rkm) <= range_km
        first_near = near.argmax(axis=1)
        if first_near.any():
            places = rows["stream"] + " rkm " + rows["rkm"].map("{:.1f}".format)
            names[rows.index] = [f"{station} ({place.strip()})" for place in places.iloc[first_near]]
    return names


def _hears_whole_river(places: pd.DataFrame, river: River, range_km: float) -> Mask:
    """Whether the river runs in one channel at each place, or within range of it. An island is no way round."""
    channel = places["channel"].to_numpy()[:, None]
    low, high = (river.channels[end].to_numpy()[channel] for end in ("mouth_rkm", "top_rkm"))
    rkm = places["rkm"].to_numpy()[:, None] + range_km * np.linspace(-1, 1, 5)
    rkm = np.minimum(np.maximum(rkm, low + 2 * _BESIDE_KM), high - 2 * _BESIDE_KM)
    return np.asarray(river.must_pass(channel, rkm - _BESIDE_KM, channel, rkm + _BESIDE_KM, channel, rkm).any(axis=1))


HARVEST_KINDS = ("sport", "subsistence", "commercial", "personal_use", "educational", "harvest")


def match_returns(
    rows: pd.DataFrame, file: str, tags: pd.DataFrame, places: pd.DataFrame, river: River, reaches: Reaches
) -> tuple[pd.DataFrame, list[Problem]]:
    """The returns that match a fish, with its row as `fish_row`. Each happened between `time` and `by`.

    `deployment` is a row of `tags`, and `by_tag` says that the return names that one's radio tag.
    """
    returns = rows.assign(time=to_seconds(rows["date"]), by=latest_meant(rows, "date"))
    if not rows["place"].isin(["", *places["place"]]).all():
        names = pd.Series(reaches.table.index, dtype="str")
        middles = reach_middles(names, river, reaches).assign(place=names)
        places = pd.concat([places, middles[middles["channel"] >= 0]])
    returns, problems = _at_places(returns, file, places)
    matcher, owners = _Matcher(tags), []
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


class _Matcher:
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
        fish_row = int(earlier[-1] if len(earlier) else at_large[0])
        unknown = [label for label in claims if label not in matched]
        return (
            fish_row,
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
            rows = {fish_row for khz in fits for fish_row in self._by_tag.get((khz, code), [])}
            claims[f"tag {tag_text(row.frequency_khz, code)}"] = rows
        if row.external_tag:
            rows = set(self._by_external_tag.get(row.external_tag.casefold(), []))
            claims[f'external tag "{row.external_tag}"'] = rows
        return claims


_RELEASE_REACH = r"((release|tagging|tag|capture) )?(reach|section)"


@dataclass(frozen=True)
class Fieldwork:
    """Times are in seconds. `sites` has a row for each place at which a station stood.

    `deployments` has a row for each tag that a fish carried, with the fish's row as `fish_row`. Most fish have one.
    """

    settings: Settings
    sheets: dict[str, Sheet]
    river: River
    reaches: Reaches
    fish: pd.DataFrame
    deployments: pd.DataFrame
    sites: pd.DataFrame
    places: pd.DataFrame
    returns: pd.DataFrame
    surveys: pd.DataFrame
    problems: list[Problem]

    @cached_property
    def gates(self) -> pd.DataFrame:
        """`sites`, with the `site` and the `gate` of each row, and whether that gate `spans` the river."""
        return with_gates(self.sites, self.river, self.settings.screening.station_range_km)

    @property
    def season(self) -> tuple[float, float]:
        """Without a `start`, the season begins with its first release."""
        settings = self.settings
        start = start_of(settings.start, settings.timezone) if settings.start else self.fish["released"].min()
        return start, end_of(settings.end, settings.timezone) if settings.end else np.inf


def read_fieldwork(settings: Settings, sheets: dict[str, Sheet], river: River, tags_heard: pd.DataFrame) -> Fieldwork:
    reaches = Reaches(river, sheets["reaches"].rows, sheets["reaches"].file)
    problems = [problem for sheet in sheets.values() for problem in sheet.problems]
    problems += river.problems + reaches.problems
    tags_file = sheets["tags"].file

    def placed(name: str) -> pd.DataFrame:
        rows, faults = place_sheet(river, sheets[name], settings.river.max_offset_m)
        # Fish are caught at sea, and villages stand back from the water.
        off_river_is_usual = name in ("returns", "places")
        for fault in faults:
            usual = off_river_is_usual and fault.kind == "far_from_river"
            problems.append(replace(fault, severity="note") if usual else fault)
        return rows

    releases = _at_release_reaches(placed("tags"), sheets["tags"], river, reaches)
    tags, faults = read_deployments(releases, tags_file, tags_heard, sheets["returns"].rows)
    places = placed("places")
    returns, unmatched = match_returns(placed("returns"), sheets["returns"].file, tags, places, river, reaches)
    tags, returns = with_ends(tags, returns)
    fish = fish_of(tags)
    faults += _release_problems(fish, sheets["tags"], tags_heard)
    sites = _with_periods(placed("stations")).sort_values("start", kind="stable")
    sites = sites.iloc[np.argsort(pd.factorize(sheets["stations"].rows["station"])[0][sites.index], kind="stable")]
    surveys = _with_periods(sheets["surveys"].rows)
    problems += faults + unmatched + _survey_problems(surveys, sheets["surveys"].file, reaches)
    problems += _site_problems(sites, sheets["stations"].file)
    if sheets["reaches"].rows.empty:
        message = "there is no reaches sheet, so each named stream is a reach, and all count as spawning reaches."
        problems.append(Problem("note", "no_reaches", message))
    return Fieldwork(
        settings=settings,
        sheets=sheets,
        river=river,
        reaches=reaches,
        fish=fish,
        deployments=tags,
        sites=sites.reset_index(drop=True),
        places=places,
        returns=returns,
        surveys=surveys.drop_duplicates("survey").set_index("survey"),
        problems=problems,
    )


def _at_release_reaches(rows: pd.DataFrame, sheet: Sheet, river: River, reaches: Reaches) -> pd.DataFrame:
    """A release with no position is put in the middle of the reach that the tag sheet names for it."""
    column = next((name for name in sheet.extra if re.fullmatch(_RELEASE_REACH, words(name))), None)
    if column is None:
        return rows
    middles = reach_middles(rows[column].where(rows["latitude"].isna() & (rows["channel"] < 0), ""), river, reaches)
    return rows.assign(**{name: rows[name].mask(middles["channel"] >= 0, middles[name]) for name in POSITION})


def _release_problems(fish: pd.DataFrame, sheet: Sheet, tags_heard: pd.DataFrame) -> list[Problem]:
    given = fish["line"].isin(sheet.rows.query("rkm.notna() or latitude.notna()")["line"])
    nowhere = "fish {} has no release position, so its distance from there is unknown. Add one."
    problems = of_one_cause(
        Problem("warning", "no_release_position", nowhere.format(row.fish), sheet.file, row.line, row.fish)
        for row in fish[~given & (fish["channel"] < 0)].itertuples()
    )
    if len(vague := fish[~given & (fish["channel"] >= 0)]):
        message = f"{len(vague):,} fish have only a reach for their release, and were put in the middle of it."
        problems.append(Problem("note", "placed_by_reach", message, sheet.file, vague["line"].min()))
    if len(fish) and "frequency_khz" not in sheet.given:
        heard = (tags_heard["frequency_khz"] != UNKNOWN_FREQUENCY).any()
        message = "there is no column for frequency, so only rows that name their fish can be used."
        message += " Receivers' records, and rows that give only a tag, go to no fish. Add the column." * bool(heard)
        problems.append(Problem("error" if heard else "note", "column_missing", message, sheet.file))
    return problems


def _with_periods(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(
        start=np.nan_to_num(to_seconds(rows["start"]), nan=-np.inf),
        end=np.nan_to_num(latest_meant(rows, "end"), nan=np.inf),
    ).drop(columns=["start_has_time", "end_has_time"])


def _backwards(rows: pd.DataFrame, what: str, file: str) -> list[Problem]:
    message = "{} {} ends before it starts, so none of its records are used. Correct the dates."
    return [
        Problem("error", "bad_value", message.format(what, getattr(row, what)), file, row.line)
        for row in rows[rows["end"] < rows["start"]].itertuples()
    ]


def _site_problems(sites: pd.DataFrame, file: str) -> list[Problem]:
    problems = _backwards(sites, "station", file)
    for row in sites[sites.duplicated(["station", "start"])].itertuples():
        message = f"station {row.station} has two rows with one start, and the last counts. Give each site its dates."
        problems.append(Problem("warning", "duplicate_station", message, file, row.line))
    one_antenna = (sites["upstream_antenna"] == sites["downstream_antenna"]) & (sites["upstream_antenna"] != "")
    for row in sites[one_antenna].itertuples():
        message = f"station {row.station} has one antenna as both upstream and downstream. Correct one."
        problems.append(Problem("warning", "bad_value", message, file, row.line))
    return problems


def _survey_problems(surveys: pd.DataFrame, file: str, reaches: Reaches) -> list[Problem]:
    problems = _backwards(surveys, "survey", file)
    for row in surveys[surveys["survey"].duplicated()].itertuples():
        message = f"survey {row.survey} is listed twice, and the first row counts. Give each survey its own name."
        problems.append(Problem("warning", "duplicate_survey", message, file, row.line))
    known = {name.casefold() for name in reaches.table.index}
    for row in surveys.itertuples():
        for name in (name for name in row.reaches if name.casefold() not in known):
            message = f'"{name}" is not a reach.{choices(name, reaches.table.index)}'
            problems.append(Problem("warning", "unknown_reach", message, file, row.line))
    return problems
