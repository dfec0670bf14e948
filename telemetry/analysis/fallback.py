"""Delay and fallback after tagging."""

import numpy as np
import pandas as pd

from telemetry.analysis.alive import live_track
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.places import SAME_KM, station_places
from telemetry.analysis.table import Table
from telemetry.analysis.upstream import SPAWNED, run_notes, runs_upstream, why_no_run
from telemetry.arrays import Floats, Integers, Mask
from telemetry.estimators.proportion import proportion
from telemetry.fates.evidence import Evidence
from telemetry.fates.season import Season
from telemetry.history.groups import at
from telemetry.history.returns import HARVEST_KINDS
from telemetry.study.times import DAY_S

_STYLES = {
    "share": ("Share that fell back", "0.0%"),
    "came_back": ("Of those, went upstream again", "0"),
    "fallback_km": ("Fallback (km)", "0.0"),
    "upstream_km": ("Km above release", "0.0"),
    "upstream_days": ("Days to first heard upstream", "0.0"),
    "delay_days": ("Delay (days)", "0.0"),
    "median_fallback_km": ("Median fallback (km)", "0.0"),
    "n_upstream": ("Fish timed upstream", "0"),
    "median_upstream_days": ("Median days to first heard upstream", "0.0"),
    "n_delay": ("Fish with a delay", "0"),
    "median_delay_days": ("Median delay (days)", "0.0"),
    "q1": ("Q1", "0.0"),
    "q3": ("Q3", "0.0"),
}


def delay_and_fallback(cohort: Cohort) -> Table:
    """By group, the share of fish that fell back after tagging, and how long they took to move upstream."""
    title = "Fallback and delay after tagging"
    if missing := _why_none(cohort):
        return Table(title, missing=missing)
    rows = [group | _summary(part) for group, part in cohort.groups(_per_fish(cohort), "stratum")]
    timed = "Days to first heard upstream leave out fish that the nearest station above their release missed."
    return Table(title, pd.DataFrame(rows), [*_notes(cohort), timed], _STYLES)


def delay_and_fallback_by_fish(cohort: Cohort) -> Table:
    """How far each fish fell back after tagging, and when it was first heard upstream."""
    title = "Fallback and delay of each fish after tagging"
    if missing := _why_none(cohort):
        return Table(title, missing=missing)
    return Table(title, _per_fish(cohort).drop(columns="timed").reset_index(drop=True), _notes(cohort), _STYLES)


def _why_none(cohort: Cohort) -> str:
    return why_no_run(cohort) or ("" if runs_upstream(cohort)["observed"].any() else "No fish has been heard yet.")


def _per_fish(cohort: Cohort) -> pd.DataFrame:
    season, runs = cohort.season, runs_upstream(cohort)
    evidence = season.case.workings.evidence
    down, up = evidence.from_release
    upstream = up >= np.fmax(evidence.parameters["upstream_move_km"], evidence.column("error_km"))
    resumed = evidence.runs.first_row(upstream & _alive(evidence))
    below = _below_release(evidence, cohort.fish.index.isin(runs.index[runs["outcome"] == SPAWNED]))
    fallback_km = np.nan_to_num(evidence.runs.max(down, below))
    fell = evidence.runs.first_row(below & (down >= cohort.settings.fallback_km - SAME_KM))
    released = live_track(cohort).query("kind == 'release'").set_index("who")["time"].reindex(cohort.fish.index)
    days = np.maximum(evidence.on(resumed, "start") - released.to_numpy(), 0) / DAY_S
    timed = (resumed >= 0) & ~_slipped_past(cohort, resumed)
    swim_days = at(up, resumed) / _onward_km_day(evidence, resumed)
    table = cohort.fish[["fish", "released", "fate"]].assign(
        fell_back=fell >= 0,
        fallback_km=fallback_km,
        came_back=(fell >= 0) & (evidence.runs.last_row(upstream) >= fell),
        first_upstream=season.times(evidence.on(resumed, "start")),
        heard_by=pd.array(evidence.on(resumed, "source"), dtype="str"),
        upstream_km=at(up, resumed),
        upstream_days=days,
        delay_days=np.where(timed & at(evidence.is_visit, resumed, False), np.maximum(days - swim_days, 0), np.nan),
        timed=timed,
    )
    return table.loc[runs.index[runs["observed"]]]


def _alive(evidence: Evidence) -> Mask:
    """Observations before any lasting mortality signal, and fish taken alive."""
    died = np.where(evidence.mortality_row >= 0, evidence.mortality_row, len(evidence.rows))
    died_at = evidence.spread(np.nan_to_num(evidence.on(evidence.mortality_row, "mortality_since"), nan=np.inf))
    radio = evidence.is_radio & ((evidence.rows < evidence.spread(died)) | (evidence.column("start") < died_at))
    taken = evidence.track["source"].isin([*HARVEST_KINDS, "released", "recapture"]).to_numpy()
    return np.asarray(radio | (evidence.is_return & taken))


def _below_release(evidence: Evidence, spawned: Mask) -> Mask:
    """A carcass does not fall back, and nor does a fish that has spawned."""
    spent = evidence.spread(spawned) & (evidence.rows > evidence.spread(evidence.destination_row))
    return np.asarray((evidence.from_release[0] > evidence.column("error_km")) & _alive(evidence) & ~spent)


def _slipped_past(cohort: Cohort, resumed: Integers) -> Mask:
    """Whether each fish had passed a station upstream, unheard, by the row `resumed`."""
    season, fish = cohort.season, cohort.fish
    evidence, river = season.case.workings.evidence, season.work.river
    slipped = np.zeros(len(resumed), dtype=bool)
    for station, place in station_places(season).iterrows():
        site = place["channel"], place["rkm"]
        _, km_to_it = river.route(fish["release_channel"], fish["release_rkm"], *site)
        down, up = river.route(*site, evidence.on(resumed, "channel"), evidence.on(resumed, "rkm"))
        beyond = (down <= SAME_KM) & (up > SAME_KM) & (evidence.on(resumed, "source") != station)
        slipped |= beyond & (km_to_it >= evidence.parameters["upstream_move_km"])
    return slipped


def _onward_km_day(evidence: Evidence, resumed: Integers) -> Floats:
    """Each fish's own speed from the row `resumed` to the next station above it."""
    down, up = evidence.swims.route(evidence.spread(resumed), evidence.rows)
    above = (down <= SAME_KM) & (up >= evidence.parameters["upstream_move_km"])
    following = evidence.runs.first_row(evidence.is_visit & above & (evidence.rows > evidence.spread(resumed)))
    days = (evidence.on(following, "start") - evidence.on(resumed, "start")) / DAY_S
    return np.asarray(at(up, following) / np.where(days > 0, days, np.nan))


def _summary(fish: pd.DataFrame) -> dict[str, object]:
    fell_back, delays = fish[fish["fell_back"]], fish["delay_days"].dropna()
    days, share = fish["upstream_days"][fish["timed"]], proportion(len(fell_back), len(fish))
    q1, median, q3 = delays.quantile([0.25, 0.5, 0.75])
    nearer = (fish["fallback_km"] > 0).sum()
    blanks = {
        "no fish was seen to fall back" + (f" that far; {nearer} fell back less" if nearer else ""): fell_back.empty,
        "no fish was timed upstream": days.empty,
        "a delay needs a fish heard at the nearest station and at a higher one": delays.empty and not days.empty,
    }
    return {
        "n": len(fish),
        "fell_back": len(fell_back),
        "share": share.value,
        "lower": share.lower,
        "upper": share.upper,
        "came_back": int(fell_back["came_back"].sum()),
        "median_fallback_km": fell_back["fallback_km"].median(),
        "n_upstream": len(days),
        "median_upstream_days": days.median(),
        "n_delay": len(delays),
        "median_delay_days": median,
        "q1": q1,
        "q3": q3,
        "note": "; ".join(reason for reason, holds in blanks.items() if holds),
    }


def _notes(cohort: Cohort) -> list[str]:
    least_km = cohort.settings.fallback_km
    return [
        f"Of fish observed since release. One fell back if it was found alive {least_km:g} km or more below its "
        "release, before spawning. Fallback that no station or survey saw is not counted.",
        "Delay is the days to first heard upstream, less the time to swim there at the fish's own later speed. A "
        "release with no time counts as noon.",
        *_near_stations(cohort.season, runs_upstream(cohort), least_km),
        *run_notes(cohort),
    ]


def _near_stations(season: Season, runs: pd.DataFrame, least_km: float) -> list[str]:
    """A station set just below the release to hear fallback may be too near to count."""
    notes, passages = [], season.case.workings.evidence.passages
    for station, place in station_places(season).iterrows():
        down, _ = season.work.river.route(runs["release_channel"], runs["release_rkm"], place["channel"], place["rkm"])
        near = runs.index[(down > SAME_KM) & (down < least_km - SAME_KM)]
        if heard := near.isin(passages["who"][passages["detected"] & (passages["station"] == station)]).sum():
            notes.append(
                f"Station {station} heard {heard} fish less than {least_km:g} km below their release. To count "
                "that as fallback, lower [tables] fallback_km."
            )
    return notes
