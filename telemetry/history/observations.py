"""Each fish's release, visits, fixes and returns, in time order and on the river."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from telemetry.errors import suggestion
from telemetry.history.columns import AFTER_END, AT_LARGE, BEFORE_RELEASE, OBSERVATION
from telemetry.history.deployments import TAG, tag_text
from telemetry.history.detections import Detections
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.positions import POSITION, position_faults, slip_problems, straight_km
from telemetry.history.support import weighed_observations
from telemetry.history.visits import only_below
from telemetry.parsing.times import DAY_S, from_seconds
from telemetry.problems import Problem, across_files
from telemetry.river import River

JUST_BELOW_KM = 1e-6  # enough to put a place on a boundary in the lower reach


@dataclass(frozen=True)
class Observations:
    """Observations of the listed fish, and in the same form those of tags that are on no sheet.

    `noise` has a row for each receiver: its `kind` and `source`, its `strays`, and how many were `in_bursts`.
    """

    fish: pd.DataFrame
    unlisted: pd.DataFrame
    noise: pd.DataFrame
    problems: list[Problem]


def observe(
    detections: Detections, tags: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork, until: float
) -> Observations:
    """Weigh and place everything that was observed up to `until`. `tags` has the tag of each `fish_row`."""
    found = detections.candidate_fixes(files, fieldwork, until)
    problems = _position_problems(found[found["fish_row"] < len(fieldwork.fish)], files, fieldwork)
    problems += _station_problems(files, fieldwork)
    visits, fixes, noise = weighed_observations(detections.unbroken_visits(files, until), found, tags, files, fieldwork)
    radio = complete(visits, fixes)
    radio["file"] = files["name"].array[radio["file"].to_numpy(int)]
    listed = radio["fish_row"] < len(fieldwork.fish)
    own = complete(_releases(fieldwork), _within_deployments(radio[listed], fieldwork.fish))
    own = complete(own, _returns(fieldwork, own, until), *_retags(fieldwork, until))
    flown = np.sort(fixes["start"][fixes["train"] | fixes["typed"]].groupby(fixes["source"]).min())
    own, unlisted = (
        in_order(on_river(rows, fieldwork)).assign(
            surveys_begun=lambda rows: np.searchsorted(flown, rows["end"], "right")
        )
        for rows in (own, radio[~listed])
    )
    return Observations(own, unlisted, noise, problems)


def complete(*parts: pd.DataFrame) -> pd.DataFrame:
    """The parts as one table, with every column of an observation."""
    columns = {}
    for name, blank in OBSERVATION.items():
        if name == "file":
            # Until they are named, files are numbers.
            columns[name] = pd.concat([part[name] for part in parts], ignore_index=True)
        elif isinstance(blank, str):
            texts = [part[name] if name in part else pa.repeat(blank, len(part)).to_pandas() for part in parts]
            columns[name] = pd.concat([text.astype("str") for text in texts], ignore_index=True)
        else:
            numbers = [
                part[name].to_numpy(type(blank)) if name in part else np.full(len(part), blank) for part in parts
            ]
            columns[name] = np.concatenate(numbers)
    return pd.DataFrame(columns, copy=False)


def in_order(observations: pd.DataFrame) -> pd.DataFrame:
    """The observations by fish and time. Whatever its clock time, a release comes first, and a removal last."""
    stage, kind = observations["stage"], observations["kind"]
    removal = (kind == "return") & (observations["source"] != "released")
    keys = [
        observations["fish_row"],
        (stage == AFTER_END).to_numpy(int) - (stage == BEFORE_RELEASE),
        removal.to_numpy(int) - (kind == "release"),
        observations["start"] + observations["slack_s"] / 2,
        observations["end"],
        pd.factorize(observations["source"], sort=True)[0],
        observations["rkm"],
    ]
    return observations.take(np.lexsort(keys[::-1])).reset_index(drop=True)


def _releases(fieldwork: Fieldwork) -> pd.DataFrame:
    fish = fieldwork.fish
    return fish[[*POSITION, "offset_m", "line"]].assign(
        fish_row=fish.index,
        kind="release",
        start=fish["released"],
        end=fish["released"],
        time=fish["released"],
        file=fieldwork.sheets["tags"].file,
    )


def _retags(fieldwork: Fieldwork, until: float) -> list[pd.DataFrame]:
    """A return for each time that a fish was caught, given another tag and let go. The list is empty if none was."""
    tags = fieldwork.deployments.drop_duplicates(["fish_row", "released"])
    tags = tags[
        (tags["released"] > fieldwork.fish["released"].to_numpy()[tags["fish_row"]]) & (tags["released"] <= until)
    ]
    rows = tags[["fish_row", *POSITION, "offset_m", "line"]].assign(
        kind="return",
        source="released",
        **dict.fromkeys(("start", "end", "time"), tags["released"]),
        # A date with no time may mean any hour of it.
        slack_s=DAY_S
        * (from_seconds(tags["released"], fieldwork.settings.timezone).strftime("%H:%M:%S") == "00:00:00"),
        live=True,
        file=fieldwork.sheets["tags"].file,
        remark=[f"given the tag {tag_text(*tag)}" for tag in tags[TAG].to_numpy()],
    )
    return [rows] if len(rows) else []


def _within_deployments(radio: pd.DataFrame, fish: pd.DataFrame) -> pd.DataFrame:
    """The visits and fixes, cut to their deployments, with a reason on those that lie outside them."""
    stage, fish_row = radio["stage"].to_numpy(), radio["fish_row"].to_numpy()
    released = np.where(stage == AT_LARGE, fish["released"].to_numpy()[fish_row], np.nan)
    ends = np.where(stage == AT_LARGE, fish["ends"].to_numpy()[fish_row], np.nan)
    # An earlier tag of a fish that was later returned ended before that.
    returned = fish["ends_by_return"].to_numpy()[fish_row] & (
        radio["end"].to_numpy() > fish["ends"].to_numpy()[fish_row]
    )
    reason = np.select(
        [stage == BEFORE_RELEASE, (stage == AFTER_END) & returned, stage == AFTER_END],
        ["before release", "after the tag was returned", "after the deployment ended"],
        radio["reason"].to_numpy(dtype=object),
    )
    times = ("start", "end", "time", "above_at", "below_at", "mortality_since")
    clipped = {name: np.fmin(np.fmax(radio[name], released), ends).where(radio[name].notna()) for name in times}
    return radio.assign(reason=reason, **clipped)


def _returns(fieldwork: Fieldwork, others: pd.DataFrame, until: float) -> pd.DataFrame:
    """The returns as observations. One with no date is put when its fish was last heard."""
    returns = fieldwork.returns[~(fieldwork.returns["time"] > until)]
    sound = (others["reason"] == "") & ~(others["support"] < fieldwork.settings.screening.min_support)
    last_heard = others["end"].where(sound).groupby(others["fish_row"]).max()
    time = returns["time"].fillna(returns["fish_row"].map(last_heard))
    return returns[["fish_row", *POSITION, "offset_m", "line"]].assign(
        kind="return",
        source=returns["kind"],
        start=time,
        end=time,
        time=time,
        slack_s=(returns["by"] - returns["time"]).fillna(0),
        error_km=np.where(
            returns["by_rkm"], 0, np.fmax(returns["offset_m"] / 1000, fieldwork.settings.screening.ground_error_km)
        ),
        date_known=returns["date_known"].astype(bool) & returns["time"].notna(),
        live=returns["kind"] == "released",
        file=fieldwork.sheets["returns"].file,
        remark=returns["note"],
    )


def on_river(observations: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """The observations with their reach. What does not show entry into a tributary or slough is put at its mouth."""
    stopped_below = only_below(observations)
    doubt_km = (
        observations["error_km"].mask(stopped_below, observations["range_km"]).mask(observations["vague"], 0).to_numpy()
    )
    channel, rkm = _out_of_mouths(observations, doubt_km, fieldwork.river)
    moved = channel != observations["channel"]
    # A station on a boundary is in the upper reach, which a fish that stopped below it never entered.
    reach_rkm = np.where(stopped_below & ~moved, rkm - JUST_BELOW_KM, rkm)
    return observations.assign(
        channel=channel,
        rkm=rkm,
        stream=fieldwork.river.channels["stream"].array.take(channel, allow_fill=True, fill_value=""),
        reach=fieldwork.reaches.at(channel, reach_rkm),
        remark=observations["remark"].mask(moved, "at the mouth of " + observations["stream"]),
    )


def _out_of_mouths(observations: pd.DataFrame, doubt_km: np.ndarray, river: River) -> tuple[np.ndarray, np.ndarray]:
    channel, rkm = observations["channel"].to_numpy().copy(), observations["rkm"].to_numpy().copy()
    joins, mouths = river.channels["joins"].to_numpy(), river.channels["mouth_rkm"].to_numpy()
    rows = np.flatnonzero((channel >= 0) & (doubt_km > 0))
    while (rows := rows[river.is_tributary(channel[rows])]).size:
        mouth_rkm = mouths[channel[rows]]
        across_km = straight_km(
            observations["latitude"].to_numpy()[rows],
            observations["longitude"].to_numpy()[rows],
            *river.coordinates(channel[rows], mouth_rkm),
        )
        rows = rows[np.fmin(observations["rkm"].to_numpy()[rows] - mouth_rkm, across_km) <= doubt_km[rows]]
        channel[rows], rkm[rows] = joins[channel[rows]], mouths[channel[rows]]
    # A named side channel can be a reach, and is entered by either end.
    is_slough = np.append(river.channels["side_channel"] & river.channels["named"], False)
    for ends in mouths, river.channels["top_rkm"].to_numpy():
        if (rows := np.flatnonzero(is_slough[channel] & (doubt_km > 0))).size:
            own = channel[rows]
            rows = rows[river.distance(own, rkm[rows], joins[own], ends[own]) <= doubt_km[rows]]
            channel[rows], rkm[rows] = joins[channel[rows]], ends[channel[rows]]
    return channel, rkm


def _position_problems(found: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork) -> list[Problem]:
    problems = []
    for file, rows in found[(found["slip"] != "") | (found["fault"] != "") | found["vague"]].groupby("file"):
        name, rows = files["name"][file], rows.sort_values("line", ignore_index=True)
        problems += slip_problems(rows["slip"], name, rows["line"])
        problems += position_faults(
            rows["fault"], name, rows["line"], rows["fish_row"].map(fieldwork.fish["fish"]), of_fixes=True
        )
        if rows["vague"].any():
            message = (
                "fixes that give only a reach were put in the middle of it, so distances and speeds to them are rough."
            )
            problems.append(Problem("note", "placed_by_reach", message, name))
    return across_files(problems)


def _station_problems(files: pd.DataFrame, fieldwork: Fieldwork) -> list[Problem]:
    strays = files[(files["kind"] == "station") & ~files["source"].isin(fieldwork.sites["station"])]
    problems = []
    for station, names in strays.groupby("source")["name"]:
        message = (
            f'station "{station}" is not on the stations sheet, so its files ({len(names)}) are not used. Add it, '
            f"or rename the folder.{suggestion(station, fieldwork.sites['station'])}"
            if station
            else f"files in no station's folder ({len(names)}) are not used. Move them into one."
        )
        problems.append(Problem("error", "unknown_station", message, names.iloc[0]))
    return problems
