"""Each fish's journey as legs: from one station to the next, and from its release to each."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import DATE_ONLY, TOO_SHORT, death_times, live_track, too_short_for_a_rate
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.places import SAME_KM
from telemetry.arrays import Floats
from telemetry.history.groups import at
from telemetry.river import River
from telemetry.study.times import DAY_S

RELEASE, UPSTREAM = "release", "upstream"
# What is known of the start of a leg. The same columns describe its end.
_POINT = ["station", "channel", "rkm", "time", "date_only", "why_untimed"]


def legs(cohort: Cohort) -> pd.DataFrame:
    """Indexed by `who`: origin, station, direction, start, end, km, days, km_day and note.

    A leg is `successive` if no station stood between its ends. `out_km` is its end's distance from the release.
    """
    river, track = cohort.season.work.river, live_track(cohort)
    releases = track[track["kind"] == "release"].set_index("who").assign(station=RELEASE, why_untimed="")[_POINT]
    crossings = _crossings(cohort, track)
    # A fish with no release position sets out from where it was first heard.
    homes = track[track["channel"] >= 0].drop_duplicates("who").set_index("who")
    crossings = crossings[crossings["who"].isin(homes.index)]
    crossings["out_km"] = _km(river, homes.loc[crossings["who"]], crossings)
    previous = _previous(crossings, river)

    between = crossings.join(previous.add_prefix("from_"), how="inner").assign(successive=True, from_release=False)
    outward = crossings.join(releases.add_prefix("from_"), on="who").assign(from_release=True)
    outward["successive"] = ~outward.index.isin(previous.index) & (outward["from_channel"] >= 0)
    found = pd.concat([between, outward]).sort_values(["who", "out_km", "station", "from_release"])
    return _measured(found.set_index("who"), cohort)


def _crossings(cohort: Cohort, track: pd.DataFrame) -> pd.DataFrame:
    """Where and when each live fish got past each station. A blank time has its reason."""
    rows = cohort.season.case.workings.evidence.passages.query("got_past")
    who, sites = rows["who"].to_numpy(), cohort.season.work.sites
    alive = rows["passed"].fillna(rows["crossed_before"]) < death_times(cohort)[who]
    rows = rows[alive & cohort.fish["tracked"].to_numpy()[who]]
    found = pd.concat([_heard(rows.dropna(subset="passed"), track), _unheard(rows[rows["passed"].isna()], sites)])
    place = {name: at(sites[name], found["site_row"].to_numpy(int), -1) for name in ("channel", "rkm")}
    found = found.assign(**place)[["who", *_POINT]]
    return found[found["channel"] >= 0].reset_index(drop=True)


def _heard(passages: pd.DataFrame, track: pd.DataFrame) -> pd.DataFrame:
    """The visit that dates a passage says at which of its sites the station stood."""
    visits = track.loc[track["kind"] == "visit", ["who", "source", "start", "end", "site_row", "date_only"]]
    rows = passages.merge(visits.astype({"source": "str"}), left_on=["who", "station"], right_on=["who", "source"])
    rows["time"] = rows["passed"].clip(rows["start"], rows["end"])
    rows["apart_s"] = (rows["time"] - rows["passed"]).abs()
    rows = rows.sort_values("apart_s", kind="stable").drop_duplicates(["who", "station"])
    return rows.assign(why_untimed="")


def _unheard(passages: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """A station that was not standing when the fish went by does not divide its journey."""
    rows = passages.merge(sites[["station", "start", "end"]].reset_index(names="site_row"), on="station")
    stood = ~(rows["start"] > rows["crossed_before"]) & ~(rows["end"] < rows["crossed_after"])
    rows = rows[stood].drop_duplicates(["who", "station"], keep="last")
    return rows.assign(time=np.nan, date_only=False, why_untimed="passed " + rows["station"] + " unheard")


def _previous(crossings: pd.DataFrame, river: River) -> pd.DataFrame:
    """For each crossing that has one, the last station on the way to it. Of two abreast, the first to hear it."""
    ends = crossings[["who", "channel", "rkm", "out_km"]].assign(row=crossings.index)
    pairs = ends.merge(ends, on="who", suffixes=("", "_to"))
    pairs = pairs[pairs["out_km"] < pairs["out_km_to"] - SAME_KM]
    down, up = river.route(pairs["channel"], pairs["rkm"], pairs["channel_to"], pairs["rkm_to"])
    pairs = pairs[pairs["out_km"] + down + up < pairs["out_km_to"] + SAME_KM].join(crossings["time"], on="row")
    nearest = pairs.sort_values(["out_km", "time"], ascending=[False, True]).drop_duplicates("row_to")
    return crossings.loc[nearest["row"], _POINT].set_axis(nearest["row_to"].to_numpy())


def _km(river: River, start: pd.DataFrame, end: pd.DataFrame) -> Floats:
    return np.asarray(np.add(*river.route(start["channel"], start["rkm"], end["channel"], end["rkm"])))


def _measured(rows: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    season = cohort.season
    down, up = season.work.river.route(rows["from_channel"], rows["from_rkm"], rows["channel"], rows["rkm"])
    km, days = down + up, (rows["time"] - rows["from_time"]) / DAY_S
    date_only = rows["date_only"] | rows["from_date_only"]
    too_short = too_short_for_a_rate(days, rows["from_date_only"], rows["date_only"])
    range_km = season.settings.screening.station_range_km
    no_time = [
        (rows["from_release"] & (km <= range_km), "released within range of the station"),
        (rows["time"].isna(), rows["why_untimed"]),
        (rows["from_time"].isna(), rows["from_why_untimed"]),
        ((days <= 0) & ~(date_only & (days > -0.5)), "heard at the end no later than at the start"),
    ]
    no_rate = [
        (np.isnan(km), "no rate: the release has no position"),
        (~rows["from_release"] & (km <= 2 * range_km), "no rate: the ranges of the stations overlap"),
        (too_short, TOO_SHORT),
    ]
    faults, notes = zip(*no_time, *no_rate, strict=True)
    days = days.clip(lower=0).mask(np.any(faults[: len(no_time)], axis=0))
    goes_down, goes_up = down > SAME_KM, up > SAME_KM
    return rows[["station", "successive", "from_release", "out_km"]].assign(
        origin=rows["from_station"],
        direction=np.select([goes_down & goes_up, goes_down, goes_up], ["down, then up", "downstream", UPSTREAM], ""),
        start=season.times(rows["from_time"]).array,
        end=season.times(rows["time"]).array,
        km=km,
        days=days,
        km_day=km / days.mask(np.any(faults, axis=0)),
        note=np.select([*faults, date_only], [*notes, DATE_ONLY], ""),
    )
