"""The sheets, checked against each other and placed on the river.

A station that was moved has a site for each place. A gate is one site, or several on parallel channels that span the
river together, so that a fish goes by one of them.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Mask
from telemetry.errors import choices
from telemetry.history.deployments import fish_of, read_deployments, with_ends
from telemetry.history.positions import POSITION, place_sheet, reach_middles
from telemetry.history.returns import match_returns
from telemetry.parsing.names import words
from telemetry.parsing.times import end_of, latest_meant, start_of, to_seconds
from telemetry.problems import Problem, of_one_cause
from telemetry.readers.download import UNKNOWN_FREQUENCY
from telemetry.river import Reaches, River
from telemetry.study.settings import Settings
from telemetry.study.sheets import Sheet

_BESIDE_KM = 0.001

_RELEASE_REACH = r"((release|tagging|tag|capture) )?(reach|section)"


def _with_gates(sites: pd.DataFrame, river: River, range_km: float) -> pd.DataFrame:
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


@dataclass(frozen=True)
class Fieldwork:
    """All that the crew's sheets say: the fish and their tags, the stations, returns and surveys, on the river.

    `columns` describes `fish`, `deployments`, `sites` and `returns`. `places` are the rows of the places sheet.
    `surveys` is indexed by name, with the `kind`, `start`, `end` and `reaches` of each. Times are in seconds.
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
        return _with_gates(self.sites, self.river, self.settings.screening.station_range_km)

    @property
    def season(self) -> tuple[float, float]:
        """The season's first and last time. Without a `start` in the settings, it begins with its first release."""
        settings = self.settings
        start = start_of(settings.start, settings.timezone) if settings.start else self.fish["released"].min()
        return start, end_of(settings.end, settings.timezone) if settings.end else np.inf


def read_fieldwork(settings: Settings, sheets: dict[str, Sheet], river: River, tags_heard: pd.DataFrame) -> Fieldwork:
    """Check and place the sheets. `tags_heard` has each frequency and code logged, to complete short frequencies."""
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
    """The releases, with any that has no position put in the middle of the reach that the tag sheet names for it."""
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
