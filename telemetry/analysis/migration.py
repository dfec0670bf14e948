"""How fast fish travelled between stations, and how long they stayed in each reach."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import ALL, QUARTILES, UNKNOWN, Cohort, comparison_table, summaries
from telemetry.analysis.runs import DATE_ONLY, TOO_SHORT, live_passages, live_track, too_short_for_a_rate
from telemetry.analysis.table import Table
from telemetry.arrays import Integers
from telemetry.estimators.comparisons import compare
from telemetry.fates.journeys import death_times, judged_passages
from telemetry.history.fieldwork import Fieldwork, all_standing_periods
from telemetry.history.groups import Runs, at, changes
from telemetry.history.passages import DOWNSTREAM, UPSTREAM
from telemetry.history.visits import ABOVE, BELOW
from telemetry.parsing.times import DAY_S
from telemetry.river import River
from telemetry.river.distances import SAME_KM

_OWN_GROUPINGS = ("tagging_week", "destination")
_NO_LEGS = "No fish has been timed at a station. Add stations and their downloads."
_KM = {"km": ("Distance (km)", "0.0")}
# Distances that differ by more than this share are not one stretch of river.
_SAME_DISTANCE = 0.1
RELEASE = "release"
# What is known of the start of a leg. The same columns describe its end.
_POINT = ["station", "channel", "rkm", "time", "date_only", "why_untimed"]

_BASES = ("stations", "release to station", "minimum")
_NO_STAYS = "No fish has been heard alive in a reach. Add station downloads or surveys."
_NOTES = (
    'Basis "stations": stations on the boundaries timed each entry and exit. "Release to station": the fish was '
    'released in the reach. "Minimum": only the time between observations in the reach, which is 0 for a single fix.',
    "Time after death is left out. A date with no time counts as noon.",
)


def travel_times(cohort: Cohort) -> Table:
    """Each fish's days and km a day between successive stations, and from its release to each station."""
    title = "Travel time and migration rate of each radio-tagged fish"
    rows = legs(cohort)
    if rows["days"].isna().all():
        return Table(title, missing=_NO_LEGS)
    columns = ["origin", "station", "direction", "successive", "start", "end", "km", "days", "km_day", "note"]
    table = cohort.fish[["fish"]].join(rows[columns], how="right").reset_index(drop=True)
    return Table(title, table, _notes(cohort, rows), _KM | {"km_day": ("Rate (km/day)", "0.0")})


def migration_days(cohort: Cohort) -> Table:
    """Travel time through each section by group: mean and SE, and minimum, quartiles and maximum."""
    return _by_group(cohort, "days", "Travel time (days) of radio-tagged fish through each section of river")


def migration_rates(cohort: Cohort) -> Table:
    """Km a day through each section by group: mean and SE, and minimum, quartiles and maximum."""
    return _by_group(cohort, "km_day", "Migration rate (km/day) of radio-tagged fish through each section of river")


def migration_tests(cohort: Cohort) -> Table:
    """ANOVA and Kruskal-Wallis tests between groups, of travel time and of km a day in each section."""
    title = "Tests of whether travel time and migration rate differ between groups"
    rows = _in_sections(cohort)
    if rows.empty:
        return Table(title, missing=_NO_LEGS)
    sections = rows.groupby("section", observed=True).indices
    measures = {"days": rows["days"].to_numpy(), "km/day": rows["km_day"].to_numpy()}
    tests = []
    for by, groups in cohort.groupings(*_OWN_GROUPINGS).items():
        codes = groups.cat.codes.mask(groups == UNKNOWN, -1).to_numpy()[rows.index]
        for section in rows["section"].cat.categories if by != ALL else ():
            part = sections[section]
            members = [part[codes[part] == code] for code in np.setdiff1d(codes[part], -1)]
            tests += [
                ({"by": by, "section": section, "measure": measure}, test)
                for measure, values in measures.items()
                for test in compare([values[member] for member in members])
            ]
    if not tests:
        return Table(title, missing="The fish form only one group. Name a grouping under [tables] groups.")
    notes = [
        "The statistic is F for ANOVA, and H, corrected for ties, for Kruskal-Wallis. Unknown groups are left out.",
        "Travel times are usually skewed, so prefer Kruskal-Wallis. P is not adjusted for the number of tests.",
    ]
    table = comparison_table(tests, ["by", "section", "measure"])
    return Table(title, table, [*notes, *_notes(cohort, rows)], {"df_within": ("df within groups", "0")}, appendix=True)


def _by_group(cohort: Cohort, measure: str, title: str) -> Table:
    """The table that summarises `measure`, days or km_day, by group and section."""
    rows = _in_sections(cohort)
    if rows.empty:
        return Table(title, missing=_NO_LEGS)
    table = summaries(cohort, rows, measure, own=_OWN_GROUPINGS, within=["section"], means=["km"])
    table["note"] = table["note"].mask(table["n"] == 0, "no values; the table of each fish says why")
    notes = [QUARTILES, *_notes(cohort, rows), *_left_out(rows, measure), *_uneven(rows)]
    return Table(title, table, notes, _KM)


def _in_sections(cohort: Cohort) -> pd.DataFrame:
    """The legs of every section in which some fish was timed: successive sections first, outward from the release."""
    rows = legs(cohort)
    way = (" (" + rows["direction"] + ")").mask(rows["direction"].isin([cohort.course.direction, ""]), "")
    rows = rows.assign(section=rows["origin"] + " to " + rows["station"] + way, off_course=way != "")
    sections = rows.groupby("section").agg(
        successive=("successive", "any"), off_course=("off_course", "any"), km=("out_km", "median"), n=("days", "count")
    )
    order = sections[sections["n"] > 0].sort_values(["successive", "off_course", "km"], ascending=[False, True, True])
    rows = rows[rows["section"].isin(order.index)]
    return rows.astype({"section": pd.CategoricalDtype(order.index, ordered=True)})


def _notes(cohort: Cohort, rows: pd.DataFrame) -> list[str]:
    notes = ["Times run between first passages by live fish, and include any pause or detour. Km are along the river."]
    if rows["note"].isin([DATE_ONLY, TOO_SHORT]).any():
        notes.append("A date with no time counts as noon, so those travel times may be half a day out.")
    if quick := int(rows["note"].eq(TOO_SHORT).sum()):
        notes.append(f"Journeys too short for such a date to give a rate ({quick}) are the quickest, so rates err low.")
    if cohort.as_of.season_open:
        notes.append("The season is open: slow fish have yet to arrive, so travel looks faster than it will.")
    return notes


def _left_out(rows: pd.DataFrame, measure: str) -> list[str]:
    blank = int(rows[measure].isna().sum())
    return [f"Journeys with no value: {blank} of {len(rows)}. The table of each fish says why."] if blank else []


def _uneven(rows: pd.DataFrame) -> list[str]:
    """A footnote for each section whose length differs between fish."""
    km = rows.groupby("section", observed=True)["km"].agg(["min", "max"])
    return [
        f"{section} is {low:.1f} to {high:.1f} km, depending on the fish: compare rates, not days."
        for section, low, high in km[km["max"] > km["min"] * (1 + _SAME_DISTANCE)].itertuples()
    ]


def legs(cohort: Cohort) -> pd.DataFrame:
    """Each fish's legs, indexed by `fish_row`: origin, station, direction, start, end, km, days, km_day and note.

    A leg is `successive` if no station stood between its ends. `out_km` is its end's distance from the release.
    """
    river, track = cohort.river, live_track(cohort)
    releases = track[track["kind"] == "release"].set_index("fish_row").assign(station=RELEASE, why_untimed="")[_POINT]
    crossings = _crossings(cohort, track)
    # A fish with no release position sets out from where it was first heard.
    homes = track[track["channel"] >= 0].drop_duplicates("fish_row").set_index("fish_row")
    crossings = crossings[crossings["fish_row"].isin(homes.index)]
    home = homes.loc[crossings["fish_row"]]
    down, up = river.route(home["channel"], home["rkm"], crossings["channel"], crossings["rkm"])
    crossings = crossings.assign(out_km=down + up, out_down_km=down, out_up_km=up)
    previous = _previous(crossings, river)

    between = crossings.join(previous.add_prefix("from_"), how="inner").assign(successive=True, from_release=False)
    outward = crossings.join(releases.add_prefix("from_"), on="fish_row").assign(from_release=True)
    outward["successive"] = ~outward.index.isin(previous.index) & (outward["from_channel"] >= 0)
    found = pd.concat([between, outward]).sort_values(["fish_row", "out_km", "station", "from_release"])
    return _measured(found.set_index("fish_row"), cohort)


def _crossings(cohort: Cohort, track: pd.DataFrame) -> pd.DataFrame:
    """Where and when each live fish got past each gate.

    The gate's name is under `station`. Where `time` is blank, `why_untimed` says why.
    """
    rows, sites = live_passages(cohort), cohort.fieldwork.gates
    heard = _heard(rows.dropna(subset="passed"), track, sites)
    found = pd.concat([heard, _unheard(rows[rows["passed"].isna()], sites)])
    place = {name: at(sites[name], found["site_row"].to_numpy(int), -1) for name in ("channel", "rkm")}
    found = found.assign(station=found["gate"], **place)[["fish_row", *_POINT]]
    return found[found["channel"] >= 0].reset_index(drop=True)


def _heard(passages: pd.DataFrame, track: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """The passages that were heard, each with the `time` and `site_row` of the visit that dates it.

    That visit says just where the station stood.
    """
    visits = track.loc[track["kind"] == "visit", ["fish_row", "start", "end", "site_row", "date_only"]]
    rows = passages.merge(visits.join(sites["site"], on="site_row"), on=["fish_row", "site"])
    rows["time"] = rows["passed"].clip(rows["start"], rows["end"])
    rows["apart_s"] = (rows["time"] - rows["passed"]).abs()
    rows = rows.sort_values("apart_s", kind="stable").drop_duplicates(["fish_row", "gate"])
    return rows.assign(why_untimed="")


def _unheard(passages: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """The passages that were not heard, at stations that were standing when the fish went by.

    A station that was not standing then does not divide the fish's journey.
    """
    rows = passages.merge(all_standing_periods(sites).drop(columns="station"), on="gate")
    stood = ~(rows["start"] > rows["crossed_before"]) & ~(rows["end"] < rows["crossed_after"])
    rows = rows[stood].drop_duplicates(["fish_row", "gate"], keep="last")
    return rows.assign(time=np.nan, date_only=False, why_untimed="passed " + rows["gate"] + " unheard")


def _previous(crossings: pd.DataFrame, river: River) -> pd.DataFrame:
    """For each crossing that has one, the fish's crossing of the last station on the way to it.

    Of two stations abreast, it is the first to hear the fish.
    """
    ends = crossings[["fish_row", "channel", "rkm", "out_km", "out_down_km", "out_up_km"]].assign(row=crossings.index)
    pairs = ends.merge(ends, on="fish_row", suffixes=("", "_to"))
    pairs = pairs[pairs["out_km"] < pairs["out_km_to"] - SAME_KM]
    down, up = river.route(pairs["channel"], pairs["rkm"], pairs["channel_to"], pairs["rkm_to"])
    on_shortest_way = pairs["out_km"] + down + up < pairs["out_km_to"] + SAME_KM
    # A station on the longer channel of a braid is on the way too.
    one_way = np.minimum(pairs["out_down_km"] + down, pairs["out_up_km"] + up) < SAME_KM
    pairs = pairs[on_shortest_way | one_way].join(crossings["time"], on="row")
    nearest = pairs.sort_values(["out_km", "time"], ascending=[False, True]).drop_duplicates("row_to")
    return crossings.loc[nearest["row"], _POINT].set_axis(nearest["row_to"].to_numpy())


def _measured(rows: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """The legs with their distance, days and rate, and a `note` of why any is blank or rough."""
    season = cohort.season
    down, up = season.river.route(rows["from_channel"], rows["from_rkm"], rows["channel"], rows["rkm"])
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
        direction=np.select([goes_down & goes_up, goes_down, goes_up], ["down, then up", DOWNSTREAM, UPSTREAM], ""),
        start=season.times(rows["from_time"]).array,
        end=season.times(rows["time"]).array,
        km=km,
        days=days,
        km_day=km / days.mask(np.any(faults, axis=0)),
        note=np.select([*faults, date_only], [*notes, DATE_ONLY], ""),
    )


def residence_times(cohort: Cohort) -> Table:
    """Each fish's days alive in each reach: timed by stations where they bound it, and otherwise a minimum."""
    title = "Residence time (days) of each radio-tagged fish in each reach"
    rows = _residences(cohort)
    if rows.empty:
        return Table(title, missing=_NO_STAYS)
    rows = rows.assign(**{name: cohort.season.times(rows[name]).array for name in ("first", "last")})
    table = cohort.fish[["fish"]].join(rows.astype({"reach": "str", "basis": "str"}), how="right")
    notes = [*_NOTES, "Days at most runs from the last observation before each stay to the first after it, or death."]
    return Table(title, table.reset_index(drop=True), notes)


def residence_by_group(cohort: Cohort) -> Table:
    """Days in each reach by group, with stays that stations timed kept apart from minimums."""
    title = "Residence time (days) of radio-tagged fish in each reach"
    rows = _residences(cohort)
    if rows.empty:
        return Table(title, missing=_NO_STAYS)
    notes = [*_NOTES, QUARTILES]
    if cohort.as_of.season_open:
        notes.append("The season is open: long stays are not over, so residence looks shorter than it will.")
    table = summaries(cohort, rows, "days", own=("tagging_week", "destination"), within=["reach", "basis"])
    return Table(title, table, notes)


def _residences(cohort: Cohort) -> pd.DataFrame:
    """Each fish's time in each reach, with its stays there added up. Indexed by `fish_row`."""
    rows = stays(cohort)
    rows = rows.assign(
        days=(rows["last"] - rows["first"]) / DAY_S,
        days_at_most=(rows["latest"] - rows["earliest"]) / DAY_S,
        timed=(rows["timed_in"] | rows["released"]) & rows["timed_out"],
        open_start=rows["earliest"].isna(),
        open_end=rows["latest"].isna(),
    )
    each = rows.groupby(["fish_row", "reach"], sort=False)
    total, some = each[["days", "days_at_most"]].sum(), each[["released", "open_start", "open_end"]].any()
    timed = each["timed"].all()
    basis = np.select([timed & ~some["released"], timed], _BASES[:2], _BASES[2])
    table = pd.DataFrame(
        {
            "first": each["first"].min(),
            "last": each["last"].max(),
            "stays": each.size(),
            "basis": pd.Series(basis, timed.index, pd.CategoricalDtype(_BASES, ordered=True)),
            "days": total["days"],
            "days_at_most": total["days_at_most"].mask(some["open_start"] | some["open_end"]),
            "note": np.select(
                [some["open_end"], some["open_start"]], ["not known to have left or died", "its arrival is unknown"], ""
            ),
        }
    )
    reaches = pd.CategoricalDtype(cohort.reaches.table.index, ordered=True)
    return table.reset_index("reach").astype({"reach": reaches})


def stays(cohort: Cohort) -> pd.DataFrame:
    """A row for each unbroken run of observations in a reach, with times in seconds.

    The fish was there from `first` to `last`. It came after `earliest`, and had left or died by `latest`,
    which is blank if it may still be there. `timed_in` and `timed_out` say that a station saw it cross.
    """
    track = live_track(cohort)
    # A fix made during a visit adds nothing to it, and a release alone is no stay.
    during = track["end"] < track.groupby("fish_row")["end"].cummax()
    track = track[(track["channel"] >= 0) & ~(during & (track["kind"] == "fix"))]
    track = track[track["fish_row"].isin(track["fish_row"][track["kind"] != "release"])].reset_index(drop=True)
    passed = judged_passages(cohort.season).query("got_past").set_index(["fish_row", "station"]).index
    track = track.assign(got_past=pd.MultiIndex.from_frame(track[["fish_row", "source"]]).isin(passed))
    points = _points(track, cohort.fieldwork)
    fish_row, time, crossing = (points[name].to_numpy() for name in ("fish_row", "time", "crossing"))
    fish, runs = Runs(changes(fish_row)), Runs(changes(fish_row, points["reach"]))
    released = points["release"].to_numpy()[runs.first]
    before, after = fish.previous_row(True)[runs.first], fish.next_row(True)[runs.last]
    died = np.fmax(death_times(cohort.season)[fish_row[runs.last]], time[runs.last])
    found = pd.DataFrame(
        {
            "fish_row": fish_row[runs.first],
            "reach": points["reach"].to_numpy()[runs.first],
            "earliest": np.where(released, time[runs.first], at(time, before)),
            "first": time[runs.first],
            "last": time[runs.last],
            "latest": np.where(after >= 0, at(time, after), np.where(np.isinf(died), np.nan, died)),
            "released": released,
            "timed_in": crossing[runs.first],
            "timed_out": crossing[runs.last],
        }
    )
    return found[found["reach"] != ""]


def _points(track: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """Four points in time for each observation, each with the reach that the fish was then in.

    They are its start, either side of any boundary that it saw crossed, and its end.
    """
    site = track["site_row"].to_numpy()
    below, above = (at(reaches, site, "") for reaches in _reaches_beside_sites(fieldwork))
    came_from, went_to = _sides(track, fieldwork)
    before, after = (
        np.where(below == above, track["reach"], np.where(side == ABOVE, above, below)) for side in (came_from, went_to)
    )
    far_antenna = track["above_at"].where(went_to == ABOVE, track["below_at"])
    crossed = far_antenna.fillna(track["start"]).clip(track["start"], track["end"])
    crosses, never = before != after, np.zeros(len(track), dtype=bool)
    points = pd.DataFrame(
        {
            "fish_row": np.repeat(track["fish_row"].to_numpy(), 4),
            "release": np.repeat((track["kind"] == "release").to_numpy(), 4),
            "time": np.column_stack([track["start"], crossed, crossed, track["end"]]).ravel(),
            "reach": np.column_stack([before, before, after, after]).ravel(),
            "crossing": np.column_stack([never, crosses, crosses, never]).ravel(),
        }
    )
    # Neighbouring stations can hear a fish at once, and no hour may count twice.
    return points.assign(time=points.groupby("fish_row")["time"].cummax())


def _reaches_beside_sites(fieldwork: Fieldwork) -> tuple[np.ndarray, np.ndarray]:
    """The reach at the lower and the upper limit of each site's range. They differ at a boundary."""
    range_km = max(fieldwork.settings.screening.station_range_km, 0.001)
    channel, rkm = fieldwork.sites["channel"].to_numpy(int), fieldwork.sites["rkm"].to_numpy(float)
    parents, mouths = (fieldwork.river.channels[name].to_numpy() for name in ("parent", "mouth_rkm"))
    lower = channel
    while (leaves := (at(parents, lower, -1) >= 0) & (rkm - range_km < mouths[lower])).any():
        lower = np.where(leaves, parents[lower], lower)
    return fieldwork.reaches.at(lower, rkm - range_km), fieldwork.reaches.at(channel, rkm + range_km)


def _sides(track: pd.DataFrame, fieldwork: Fieldwork) -> tuple[Integers, Integers]:
    """On which side of its station a fish was before each visit, and after it.

    Where it was next heard tells best, and then the antennas. Failing both, the passages say whether it got past.
    """
    site, rows = track["site_row"].to_numpy(), np.arange(len(track))
    fish, spells = Runs(changes(track["fish_row"])), Runs(changes(track["fish_row"], site))
    channel, rkm = track["channel"].to_numpy(), track["rkm"].to_numpy()
    station = at(fieldwork.sites["channel"].to_numpy(int), site, -1), at(fieldwork.sites["rkm"].to_numpy(float), site)

    def side_of(others: Integers) -> Integers:
        down, _ = fieldwork.river.route(*station, at(channel, others, -1), at(rkm, others))
        return np.where(down == 0, ABOVE, BELOW)

    first, last = spells.first[spells.of_row], spells.last[spells.of_row]
    approach, following = side_of(fish.previous_row(True)[first]), fish.next_row(True)
    by_antenna = np.where(track["side"] != 0, track["side"], np.where(track["got_past"], -approach, approach))
    went_to = np.where((rows == last) & (following >= 0), side_of(following), by_antenna)
    return np.where(rows == first, approach, np.roll(went_to, 1)), went_to
