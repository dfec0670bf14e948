"""Records on surveys, gathered into candidate fixes.

A survey is named by its folder, by a table's `survey` column, or by its day. Its days fall into outings of a few days
each. A name under which the same fish were sought again and again is several surveys. A fish has at most one logged fix
for each outing.
"""

import re

import numpy as np
import pandas as pd

from telemetry.arrays import Floats, Integers, Mask
from telemetry.errors import choices
from telemetry.history.columns import AT_LARGE, PULSES
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, at, changes, group_numbers
from telemetry.history.positions import POSITION, place, reach_middles, straight_km
from telemetry.history.tallies import day_of, first_pulses
from telemetry.parsing.times import DAY_S, HOUR_S, day_names, from_seconds, to_seconds
from telemetry.study.shapes import LONGEST_SURVEY_DAYS

# An outing takes in this many days after its first.
OUTING_DAYS = 3
# A crew that is silent for longer than this has stopped for the night.
NIGHT_PAUSE_S = 3 * HOUR_S
ZONE_STEP_S = 900  # every zone's midnight falls on a quarter hour

_LATER_PART = re.compile(r" \(\d{4}-\d\d-\d\d\)$")

# A tag heard in more places than this on one survey is noise everywhere but the strongest few.
PLACES_PER_SURVEY = 5
_NO_POSITION = -1


def on_surveys(tallies: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """The tallies, each with its `survey`, its `search_day` and whether it is `in_dates`. A repeated one counts once.

    A fish has one fix for each survey and `search_day`.
    """
    surveys, zone = fieldwork.surveys, fieldwork.settings.timezone
    # Surveys go by number until the end, since there may be millions of records.
    of_file, named = pd.factorize(files["source"])
    names, survey = list(named), of_file[tallies["file"]]
    day = day_of(tallies["peak"], zone, ZONE_STEP_S)
    if (loose := np.asarray(named == "")[survey]).any():
        day[loose] -= _ends_a_night(tallies[["first", "last"]][loose], zone)
        which, days = pd.factorize(day[loose])
        survey[loose] = len(names) + which
        names += list(day_names(days * DAY_S, "UTC"))
    for listed in surveys_without_files(surveys, files).sort_values("start").itertuples():
        end = listed.end if np.isfinite(listed.end) else listed.start + DAY_S - 1
        survey[loose & tallies["peak"].between(listed.start, end).to_numpy()] = len(names)
        names.append(listed.Index)
    rank, distinct = pd.factorize(pd.Index(names, dtype="str"), sort=True)
    survey = rank[survey]
    row = surveys.index.get_indexer(distinct)[survey]
    start, end = at(surveys["start"], row, -np.inf), at(surveys["end"], row, np.inf)
    in_dates = ((tallies["last"] >= start) & (tallies["first"] <= end)).to_numpy()
    tallies = tallies.assign(survey=survey, in_dates=in_dates, day=day)
    tallies = _without_repeats(tallies, has_dates=np.isfinite(start) & np.isfinite(end))
    return _in_outings(tallies, list(distinct), fieldwork)


def surveys_without_files(surveys: pd.DataFrame, files: pd.DataFrame) -> pd.DataFrame:
    """The listed surveys that take the loose records of their dates."""
    return surveys[np.isfinite(surveys["start"]) & ~surveys.index.isin(files["source"][files["kind"] == "survey"])]


def single_searches(surveys: pd.DataFrame) -> pd.Index:
    """The listed surveys whose dates say that each is one search of the river, however its days are spread."""
    return surveys.index[surveys["end"] - surveys["start"] <= (LONGEST_SURVEY_DAYS + 1) * DAY_S]


def given_name(survey: str, listed: pd.Index) -> str:
    """The name that the crew gave a survey, without the date that marks a later part of it."""
    return survey if survey in listed else _LATER_PART.sub("", survey)


def _local_seconds(times: pd.Series, zone: str) -> Integers:
    return np.asarray(to_seconds(pd.Series(from_seconds(times, zone).tz_localize(None)))).astype(np.int64)


def _ends_a_night(tallies: pd.DataFrame, zone: str) -> Mask:
    """The records after midnight of a search that began the day before, and was over by noon."""
    # A row with only a date says nothing of the hour.
    timed = np.flatnonzero(tallies["first"] == tallies["last"])
    times = tallies["first"].iloc[timed]
    clock = pd.Series(_local_seconds(times, zone), timed).iloc[np.argsort(times.to_numpy(), kind="stable")]
    stretches = clock.groupby((clock.diff() > NIGHT_PAUSE_S).cumsum())
    midnight = (stretches.transform("min") // DAY_S + 1) * DAY_S
    late = np.zeros(len(tallies), dtype=bool)
    late[clock.index] = (clock >= midnight) & (stretches.transform("max") < midnight + DAY_S / 2)
    return late


def _without_repeats(tallies: pd.DataFrame, has_dates: Mask) -> pd.DataFrame:
    """The tallies, with each record in one survey only. An uncleared receiver holds earlier surveys too."""
    rivals = np.flatnonzero(tallies["fingerprint"].duplicated(keep=False))
    if not len(rivals):
        return tallies
    survey = tallies["survey"].to_numpy()
    flown_until: Floats = tallies["last"].groupby(survey).transform("max").to_numpy()
    claims = (survey, flown_until, ~has_dates, ~tallies["in_dates"].to_numpy())
    in_order = tallies[["fingerprint", "in_table"]].iloc[rivals[np.lexsort([claim[rivals] for claim in claims])]]
    return tallies.drop(index=in_order.index[in_order["fingerprint"].duplicated() & ~in_order["in_table"]])


def _in_outings(tallies: pd.DataFrame, names: list[str], fieldwork: Fieldwork) -> pd.DataFrame:
    """The tallies, with `survey` turned from a number into a name, and `day` into `search_day`."""
    survey, day = (tallies[name].to_numpy(copy=True) for name in ("survey", "day"))
    days = tallies["day"].groupby(survey).agg(["min", "max"])
    outing, single = np.zeros(len(tallies), np.int64), single_searches(fieldwork.surveys)
    for number in days.index[days["max"] - days["min"] > OUTING_DAYS]:
        if names[number] in single:
            continue
        rows = np.flatnonzero(survey == number)
        begins, survey_begins = _outings(tallies.iloc[rows], fieldwork)
        outing[rows] = np.append(0, begins)[np.searchsorted(begins, day[rows], "right")]
        parts = np.append(number, len(names) + np.arange(len(survey_begins)))
        survey[rows] = parts[np.searchsorted(survey_begins, day[rows], "right")]
        names += [f"{names[number]} ({begun})" for begun in day_names(survey_begins * DAY_S, "UTC")]
    search_day = _search_days(tallies, group_numbers(survey, outing), outing) if tallies["typed"].any() else outing
    return tallies.drop(columns="day").assign(survey=pd.array(names, dtype="str").take(survey), search_day=search_day)


def _outings(tallies: pd.DataFrame, fieldwork: Fieldwork) -> tuple[Integers, Integers]:
    """Under one name, the first day of each outing after the first, and of each that begins another survey.

    An outing that mostly finds other fish goes on with the same survey, in another part of the river.
    """
    of_fish = tallies[
        tallies["in_dates"] & (tallies["stage"] == AT_LARGE) & (tallies["fish_row"] < len(fieldwork.fish))
    ]
    heard = of_fish.groupby(["day", "fish_row"], as_index=False)[["decodes", "typed"]].sum()
    finds = heard[(heard["decodes"] > fieldwork.settings.screening.lone_decodes) | (heard["typed"] > 0)]
    outings: list[tuple[int, set[int]]] = []
    for day, fish in finds.groupby("day")["fish_row"]:
        if not outings or day - outings[-1][0] > OUTING_DAYS:
            outings.append((day, set()))
        outings[-1][1].update(fish)
    surveys = [(day, set(fish)) for day, fish in outings[:1]]
    for day, fish in outings[1:]:
        found = surveys[-1][1]
        # Within a fortnight, a flight that goes back for a few of the fish is still the same survey.
        is_season = len(surveys) > 1 or outings[-1][0] - outings[0][0] > LONGEST_SURVEY_DAYS
        sought = len(fish) if is_season else max(len(fish), len(found))
        if 2 * len(fish & found) > sought:
            surveys.append((day, set()))
        surveys[-1][1].update(fish)
    return np.array([day for day, _ in outings[1:]], np.int64), np.array([day for day, _ in surveys[1:]], np.int64)


def _search_days(tallies: pd.DataFrame, which_outing: Integers, outing_day: Integers) -> Integers:
    """Each row's `search_day`. Every day's typed fix is kept, and what was logged on the outing yields to one."""
    typed_day, search = tallies["day"].where(tallies["typed"]), group_numbers(tallies["fish_row"], which_outing)
    that_day = typed_day.groupby(group_numbers(search, tallies["day"])).transform("min")
    day = that_day.fillna(typed_day.groupby(search).transform("min")).to_numpy()
    return np.where(np.isnan(day), outing_day, day).astype(np.int64)


def search_numbers(observations: pd.DataFrame) -> Integers:
    """One number for all the candidates of which a fish has one fix, and one for each other observation."""
    search = group_numbers(
        observations["fish_row"], pd.factorize(observations["source"])[0], observations["search_day"]
    )
    return np.where(observations["kind"] == "fix", search, -1 - np.arange(len(observations)))


def candidate_fixes(tallies: pd.DataFrame, files: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """A candidate for each place at which a tag's signal peaked on a survey. Screening keeps one a search."""
    screening = fieldwork.settings.screening
    # Only the rows of a table have a stream and rkm.
    tallies = on_surveys(tallies if "rkm" in tallies else tallies.assign(rkm=np.nan, stream=""), files, fieldwork)
    whole = tallies.assign(search=tallies.groupby(["fish_row", "stage", "survey", "search_day", "in_dates"]).ngroup())
    # Only what places and sums a fix is put in order.
    order = _in_time_order(whole)
    spot = _spots(whole[["search", "signal", "latitude", "longitude", "rkm"]].iloc[order], screening.survey_range_km)
    by_spot = np.lexsort((spot, whole["search"].to_numpy()[order]))
    order, spot = order[by_spot], spot[by_spot]
    tallies = whole[["search", "signal", "records", "decodes", "mortality_decodes", "in_window"]].iloc[order]
    runs = Runs(changes(tallies["search"], spot))

    peaks = _peaks(tallies, runs)
    peak = whole.iloc[order[peaks]].fillna({"stream": ""})
    peak = peak.assign(spot=spot[peaks]).reset_index(drop=True)
    placed = _placed(peak, fieldwork)
    listed = fieldwork.surveys.index
    given = peak["survey"].map({name: given_name(name, listed) for name in peak["survey"].unique()})
    kind = at(fieldwork.surveys["kind"], listed.get_indexer(given), "")
    least_error_km = np.where(np.isin(kind, ["boat", "foot"]), screening.ground_error_km, screening.aerial_error_km)
    by_rkm = peak["rkm"].notna()
    decodes = runs.sum(tallies["decodes"])
    mortality = runs.sum(tallies["mortality_decodes"]) * 2 > decodes
    found = peak.filter(["fish_row", "stage", "search_day", "signal", "file", "line", "digest"]).assign(
        kind="fix",
        source=peak["survey"],
        start=peak["first"],
        end=peak["last"],
        time=peak["peak"],
        slack_s=peak["last"] - peak["first"],
        records=runs.sum(tallies["records"]),
        decodes=decodes,
        densest=decodes,
        typed=runs.sum(whole["typed"].to_numpy()[order]) > 0,
        in_window=runs.max(tallies["in_window"]),
        **first_pulses({PULSES[0]: whole[PULSES[0]].to_numpy()}, order, runs),
        range_km=np.fmax(screening.survey_range_km, placed["extent_km"]),
        error_km=placed["extent_km"].fillna(np.fmax(least_error_km, placed["offset_m"] / 1000).mask(by_rkm, 0)),
        vague=placed["extent_km"].notna(),
        mortality=mortality,
        mortality_since=peak["peak"].where(mortality),
        live=~mortality,
        judged=peak["judged"].eq(True) if "judged" in peak else False,
        **placed[[*POSITION, "offset_m", "slip", "fault"]],
    )
    far = (placed["offset_m"] > fieldwork.settings.river.max_offset_m) & ~by_rkm
    # Wherever the carcass was dragged, or whatever stream the river file lacks, a person found the fish dead.
    dead_off_river = far & found["typed"] & mortality
    found.loc[dead_off_river, ["channel", "stream", "rkm"]] = [-1, "", np.nan]
    found["remark"] = np.where(dead_off_river, "far from the river, so only its state is used", placed["fault"])
    far &= ~dead_off_river
    found["reason"] = np.select(
        [~peak["in_dates"], far, (placed["channel"] < 0) & ~placed["state_alone"]],
        [
            "outside the survey's dates",
            (placed["offset_m"] / 1000).map("{:,.1f} km from the river".format).to_numpy(dtype=object),
            "no position on the river",
        ],
        "",
    )
    return found.assign(far=far & peak["in_dates"])


def _placed(peak: pd.DataFrame, fieldwork: Fieldwork) -> pd.DataFrame:
    """Each row's position. A typed row may give only a reach, which has an `extent_km`, or its fish's `state_alone`."""
    placed = place(fieldwork.river, peak).assign(extent_km=np.nan, state_alone=False)
    if "reach" not in peak:
        return placed
    bare, reach = peak["rkm"].isna() & peak["latitude"].isna(), peak["reach"].fillna("")
    name = reach.where(reach != "", peak["stream"]).where(bare, "")
    if (name != "").any():
        middles = reach_middles(name, fieldwork.river, fieldwork.reaches).assign(fault="")
        known, reaches = middles["channel"] >= 0, fieldwork.reaches.table.index
        placed = placed.assign(**{column: placed[column].mask(known, middles[column]) for column in middles})
        unknown = name[~known & bare & (reach != "")]
        placed.loc[unknown.index, "fault"] = [f'"{n}" is not a reach.{choices(n, reaches)}' for n in unknown]
    return placed.assign(state_alone=bare & peak["typed"] & peak["stated"].eq(True))


def _in_time_order(tallies: pd.DataFrame) -> Integers:
    """The order of the rows by search and time. Ties go by what they say, so that the files' order does not matter."""
    search, time = tallies["search"].to_numpy(), tallies["peak"].to_numpy()
    order = np.lexsort((time, search))
    moments = Runs(changes(search[order], time[order]))
    tied = np.flatnonzero((moments.last > moments.first)[moments.of_row])
    keys = [tallies[name].to_numpy()[order[tied]] for name in ("rkm", "longitude", "latitude", "signal")]
    order[tied] = order[tied][np.lexsort((*keys, moments.of_row[tied]))]
    return order


def _spots(tallies: pd.DataFrame, range_km: float) -> Integers:
    """Number each search's records by place: around its strongest record, then the strongest of the rest."""
    latitude, longitude = tallies["latitude"].to_numpy(), tallies["longitude"].to_numpy()
    # A row with a river kilometre is a place of its own.
    by_rkm = tallies["rkm"].notna().to_numpy()
    spot = np.where(by_rkm, PLACES_PER_SURVEY + np.arange(len(tallies)), _NO_POSITION)
    waiting = np.flatnonzero(np.isfinite(latitude + longitude) & ~by_rkm)
    for number in range(PLACES_PER_SURVEY):
        rest = tallies[["search", "signal"]].iloc[waiting]
        runs = Runs(changes(rest["search"]))
        centre = waiting[_peaks(rest, runs)][runs.of_row]
        near = straight_km(latitude[waiting], longitude[waiting], latitude[centre], longitude[centre]) <= range_km
        spot[waiting], waiting = number, waiting[~near]
    return spot


def _peaks(tallies: pd.DataFrame, runs: Runs) -> Integers:
    """The strongest record of each run. Where the meter was at its top for a while, the middle one."""
    strongest = runs.strongest(tallies["signal"])
    counts = runs.sum(strongest)
    return np.asarray(np.flatnonzero(strongest)[np.cumsum(counts) - counts + counts // 2])
