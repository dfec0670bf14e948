"""What each fish did alive, and how its run ended. Every table of survival counts these outcomes."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.arrays import Floats, Mask
from telemetry.fates.journeys import (
    death_times,
    gate_places,
    gates_ahead,
    gates_reached,
    judged_passages,
    listening_seconds,
    observed_alive,
    run_ends,
)
from telemetry.fates.rulebook import FINISHED_ROLES
from telemetry.fates.season import Season
from telemetry.history.deployments import seconds_asleep
from telemetry.history.groups import Runs, at, changes
from telemetry.parsing.times import DAY_S, HOUR_S
from telemetry.river.distances import SAME_KM

# A time as vague as this is only a date, even on the short day of spring.
_DATE_ONLY_S = 22 * HOUR_S
# From noon to noon can be an hour short of whole days.
_CLOCK_CHANGE_DAYS = 0.05
DATE_ONLY = "a date with no time counts as noon"
TOO_SHORT = "no rate: too short a time to measure from a date with no time"

CAUGHT = "caught"  # it was reported harvested
FINISHED = "finished"  # it spawned, or migrated out of the study
REMOVED = "removed"  # its tag was taken back, or the rulebook censors its death or leaves it out
MIGRATING = "migrating"  # the season is open, and it may yet go on
UNHEARD = "unheard"  # it was never observed, and the rulebook leaves it out
STOPPED = "stopped"  # it died, dropped out or fell silent
# These fish neither survived a reach nor were lost in it.
TAKEN_OUT = (CAUGHT, REMOVED, MIGRATING)
_MIGRATING_DAYS = 14


def live_passages(cohort: Cohort) -> pd.DataFrame:
    """The rows of passages.csv in which a fish that can be tracked got past alive, with times in seconds."""
    rows = judged_passages(cohort.season)
    return rows[rows["alive"] & cohort.fish["tracked"].to_numpy()[rows["fish_row"]]]


def live_track(cohort: Cohort) -> pd.DataFrame:
    """Each tracked fish's release, then its accepted visits and fixes up to its death, as rows of the evidence.

    Where `date_only`, the times are noon, though a release is no later than the fish was first heard.
    """
    track = cohort.season.evidence.track
    fish_row, is_release = track["fish_row"].to_numpy(), track["kind"] == "release"
    died = death_times(cohort.season)[fish_row]
    heard_alive = track["kind"].isin(["visit", "fix"]) & observed_alive(cohort.season)
    track = track.assign(end=np.fmax(np.fmin(track["end"], died), track["start"]))
    track = track[(is_release | heard_alive) & cohort.fish["tracked"].to_numpy()[fish_row]]
    return at_noon(track, cohort)


def too_short_for_a_rate(days: pd.Series, start_date_only: pd.Series, end_date_only: pd.Series) -> pd.Series:
    """Which journeys are too short to give a rate, since a date with no time may be half a day out.

    They are those whose true rate could be over twice the one measured from noon.
    """
    doubt_days = (start_date_only.astype(float) + end_date_only.astype(float)) / 2
    return days < 2 * doubt_days - _CLOCK_CHANGE_DAYS * (start_date_only & end_date_only)


def at_noon(track: pd.DataFrame, cohort: Cohort) -> pd.DataFrame:
    """The track, with each observation that has a date and no time put at noon."""
    tags = cohort.season.sheets["tags"].rows
    is_release = track["kind"] == "release"
    no_clock = track["line"].isin(tags["line"][~tags["released_has_time"].astype(bool)])
    date_only = no_clock.where(is_release, track["slack_s"] >= _DATE_ONLY_S)
    noon = {name: track[name].mask(date_only, _noon(cohort, track[name])) for name in ("start", "end", "time")}
    next_start = at(noon["start"], Runs(changes(track["fish_row"])).next_row(~is_release))
    times = {name: time.mask(is_release & date_only, np.fmin(time, next_start)) for name, time in noon.items()}
    return track.assign(date_only=date_only, **times)


def _noon(cohort: Cohort, seconds: pd.Series) -> Floats:
    clock = cohort.season.times(seconds).tz_localize(None)
    return np.asarray(seconds - (clock - clock.normalize()).total_seconds().to_numpy() + 12 * HOUR_S)


def fish_runs(cohort: Cohort) -> pd.DataFrame:
    """The run of each tracked fish that has a release position, indexed by `fish_row`.

    `channel` and `rkm` are the far end of its run. `outcome` is from `outcomes`. `dead` is whether there is any sign of
    death, and `observed` whether it has been observed since its release.
    """
    season, fish = cohort.season, cohort.fish
    runs = fish[["fish", "role", "release_channel", "release_rkm"]].assign(
        **run_ends(season),
        dead=np.isfinite(death_times(season)),
        observed=season.value("observations") > 0,
        outcome=outcomes(cohort),
    )
    return runs[fish["tracked"] & (fish["release_channel"] >= 0)]


def why_no_run(cohort: Cohort) -> str:
    """Why no fish can be followed along a run; empty if some can."""
    if not cohort.rulebook.is_of_a_run:
        return "The rulebook has no spawners and no tagging losses, so its fish are not taken to run upstream."
    if not (cohort.fish["tracked"] & (cohort.fish["release_channel"] >= 0)).any():
        return "No fish that can be tracked has been released at a known position."
    return ""


def run_notes(cohort: Cohort) -> list[str]:
    """Footnotes on the fish that a table of the run leaves out."""
    notes = []
    if unplaced := int((cohort.fish["tracked"] & (cohort.fish["release_channel"] < 0)).sum()):
        notes.append(f"Fish with no release position ({unplaced}) are left out.")
    went_back = _ended_behind_release(cohort) & ~cohort.fish["role"].isin(FINISHED_ROLES)
    if went_back.sum() > len(went_back) / 2:
        notes.append(
            cohort.course.say(
                f"Most fish ({went_back.sum()} of {len(went_back)}) ended [below|above] their release. This table is "
                "for fish that run [upstream|downstream], and means nothing if they were meant to go [down|up]."
            )
        )
    if cohort.fish["provisional"].any():
        notes.append("The season is open, so these figures are provisional.")
    return notes


def outcomes(cohort: Cohort) -> pd.Series:
    """How each fish's run ended: CAUGHT, FINISHED, REMOVED, MIGRATING, UNHEARD or STOPPED."""
    season, fish, role = cohort.season, cohort.fish, cohort.fish["role"]
    final, reviewed = season.meaning(fish["fate"], "final").astype(bool), fish["decided_by"] == "reviewer"
    dead, observed = np.isfinite(death_times(season)), season.value("observations") > 0
    since, now = season.value("last_known") * DAY_S, season.as_of.until
    lately = now - since - seconds_asleep(season.fish, since, now) <= _migrating_days(season) * DAY_S
    a_loss = role.isin(["tagging_loss", "death"])
    # Under a rulebook with no spawners, a fish in a spawning reach is the nearest thing to one, unless it left again.
    stayed = (role == "censored") & (not cohort.expects_spawners and not cohort.course.to_sea)
    stayed &= season.value("in_spawning_reach")
    left = ~dead & _ended_behind_release(cohort)
    cases = [
        (role == "harvest", CAUGHT),
        (role.isin(FINISHED_ROLES), FINISHED),
        (~a_loss & (final | ((role == "censored") & fish["dead"])), REMOVED),
        (stayed & ~left, FINISHED),
        (fish["provisional"] & lately & ~dead & ~(reviewed & (role != "censored")), MIGRATING),
        ((role == "left_out") & ~fish["dead"] & ~observed & ~reviewed, UNHEARD),
        ((role == "left_out") & ~fish["dead"], REMOVED),
    ]
    names = np.select([holds.to_numpy(bool) for holds, _ in cases], [name for _, name in cases], STOPPED)
    return pd.Series(names, fish.index, "str")


def least_fallback_km(cohort: Cohort) -> float:
    """How far against the run a fish must go to have fallen back. By default, every dropout has gone that far."""
    settings = cohort.settings
    if "fallback_km" in settings.model_fields_set:
        return settings.fallback_km
    dropout_km = cohort.rulebook.parameters.get("dropout_km")
    if isinstance(dropout_km, int | float) and dropout_km > 0:
        return min(float(dropout_km), settings.fallback_km)
    return settings.fallback_km


def _ended_behind_release(cohort: Cohort) -> Mask:
    """Whether each fish was last known far enough behind its release to have fallen back."""
    return np.asarray(cohort.season.value("km_backward") >= least_fallback_km(cohort))


def turned_off(season: Season, runs: pd.DataFrame, places: pd.DataFrame) -> Mask:
    """Whether each run ended in a stream that leads to none of `places`, which are the sites of one gate or one spot.

    Such a fish was not lost on the way there. But a harvest stays one, and so does a tagging loss short of there.
    """
    course, rkm = season.course, places["rkm"].to_numpy(float)
    end_channel, end_rkm, role = (runs[name].to_numpy()[:, None] for name in ("channel", "rkm", "role"))
    aside = course.route(end_channel, end_rkm, places["channel"].to_numpy(int), rkm)[0] > SAME_KM
    lost_short = (role == "tagging_loss") & (course.sign * end_rkm < course.sign * rkm)
    return np.asarray((aside & (role != "harvest") & ~lost_short).all(axis=1))


def sites_of(season: Season, gate: str) -> pd.DataFrame:
    sites = season.fieldwork.gates
    return sites[(sites["gate"] == gate) & (sites["channel"] >= 0)]


def silent_in_outage(cohort: Cohort, runs: pd.DataFrame, gate: str) -> Mask:
    """Whether each fish fell silent, with no sign of death, when it could have passed the gate unheard.

    That is, neither the gate nor any on the way to it listened throughout the `migrating_days` after the fish
    was last known: each was out for a day or more. A fate that says what became of the fish leaves no such doubt.
    """
    season, places = cohort.season, gate_places(cohort.season)
    since, until = _days_to_pass(season, runs)
    on_way = gates_ahead(season, runs["channel"], runs["rkm"]) | (places.index == gate)
    unheard = np.ones(len(runs), dtype=bool)
    for column in np.flatnonzero(gates_reached(season, places["channel"][gate], places["rkm"][gate])):
        listened = listening_seconds(season, places.index[column], since, until)[1]
        unheard &= ~on_way[:, column] | (until - since - listened >= DAY_S)
    return _fell_silent(cohort, runs) & unheard


def silent_asleep(cohort: Cohort, runs: pd.DataFrame) -> Mask:
    """Whether each fish fell silent, with no sign of death, when its tag slept and no station could hear it.

    That is, it slept for a day or more of the `migrating_days` after the fish was last known.
    """
    asleep_s = seconds_asleep(cohort.season.fish.loc[runs.index], *_days_to_pass(cohort.season, runs))
    return _fell_silent(cohort, runs) & (asleep_s >= DAY_S)


def _fell_silent(cohort: Cohort, runs: pd.DataFrame) -> Mask:
    """Whether each run ended in silence alone: with no sign of death, no fallback and no fate that explains it."""
    silent = runs["outcome"].isin([STOPPED, UNHEARD]) & runs["role"].isin(["censored", "left_out"]) & ~runs["dead"]
    return np.asarray(silent & ~_ended_behind_release(cohort)[runs.index])


def _days_to_pass(season: Season, runs: pd.DataFrame) -> tuple[Floats, Floats]:
    """The start and end, in seconds, of the `migrating_days` after each fish was last known."""
    since = season.value("last_known")[runs.index] * DAY_S
    return since, np.minimum(since + _migrating_days(season) * DAY_S, season.as_of.until)


def _migrating_days(season: Season) -> float:
    return float(season.rulebook.parameters.get("migrating_days", _MIGRATING_DAYS))
