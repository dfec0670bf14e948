"""Records on surveys, gathered into candidate fixes."""

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.errors import choices
from telemetry.history.columns import PULSES
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, at, changes, group_numbers
from telemetry.history.positions import POSITION, place, reach_middles, straight_km
from telemetry.history.surveys import given_name, on_surveys
from telemetry.history.tallies import first_pulses

# A tag heard in more places than this on one survey is noise everywhere but the strongest few.
PLACES_PER_SURVEY = 5
_NO_POSITION = -1


def search_numbers(observations: pd.DataFrame) -> Integers:
    """One number for all the candidates of which a fish has one fix, and one for each other observation."""
    search = group_numbers(observations["who"], pd.factorize(observations["source"])[0], observations["search_day"])
    return np.where(observations["kind"] == "fix", search, -1 - np.arange(len(observations)))


def candidate_fixes(tallies: pd.DataFrame, files: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """A candidate for each place at which a tag's signal peaked on a survey. Screening keeps one a search."""
    screening = work.settings.screening
    # Only the rows of a table have a stream and rkm.
    tallies = on_surveys(tallies if "rkm" in tallies else tallies.assign(rkm=np.nan, stream=""), files, work)
    whole = tallies.assign(search=tallies.groupby(["who", "stage", "survey", "search_day", "in_dates"]).ngroup())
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
    placed = _placed(peak, work)
    listed = work.surveys.index
    given = peak["survey"].map({name: given_name(name, listed) for name in peak["survey"].unique()})
    kind = at(work.surveys["kind"], listed.get_indexer(given), "")
    least_error_km = np.where(np.isin(kind, ["boat", "foot"]), screening.ground_error_km, screening.aerial_error_km)
    by_rkm = peak["rkm"].notna()
    decodes = runs.sum(tallies["decodes"])
    mortality = runs.sum(tallies["mortality_decodes"]) * 2 > decodes
    found = peak.filter(["who", "stage", "search_day", "signal", "file", "line", "digest"]).assign(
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
    far = (placed["offset_m"] > work.settings.river.max_offset_m) & ~by_rkm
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


def _placed(peak: pd.DataFrame, work: Fieldwork) -> pd.DataFrame:
    """Each row's position. A typed row may give only a reach, which has an `extent_km`, or its fish's `state_alone`."""
    placed = place(work.river, peak).assign(extent_km=np.nan, state_alone=False)
    if "reach" not in peak:
        return placed
    bare, reach = peak["rkm"].isna() & peak["latitude"].isna(), peak["reach"].fillna("")
    name = reach.where(reach != "", peak["stream"]).where(bare, "")
    if (name != "").any():
        middles = reach_middles(name, work.river, work.reaches).assign(fault="")
        known, reaches = middles["channel"] >= 0, work.reaches.table.index
        placed = placed.assign(**{column: placed[column].mask(known, middles[column]) for column in middles})
        unknown = name[~known & bare & (reach != "")]
        placed.loc[unknown.index, "fault"] = [f'"{n}" is not a reach.{choices(n, reaches)}' for n in unknown]
    return placed.assign(state_alone=bare & peak["typed"] & peak["stated"].eq(True))


def _in_time_order(tallies: pd.DataFrame) -> Integers:
    """By search and time. Records of one moment go by what they say, so that the files' order does not matter."""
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
