"""How each fish's run upstream ended. Every table of survival counts these outcomes."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.analysis.cohort import Cohort
from telemetry.arrays import Mask
from telemetry.fates.journeys import (
    SAME_KM,
    above,
    at_or_above,
    death_times,
    listening_seconds,
    run_tops,
    station_places,
)
from telemetry.fates.rulebook import Fate
from telemetry.fates.season import Season
from telemetry.parsing.times import DAY_S

CAUGHT = "caught"  # it was reported harvested
SPAWNED = "spawned"
REMOVED = "removed"  # its tag was taken back, or the rulebook censors its death or leaves it out
MIGRATING = "migrating"  # the season is open, and it may yet go on
UNHEARD = "unheard"  # it was never observed, and the rulebook leaves it out
STOPPED = "stopped"  # it died, dropped out or fell silent
# These fish neither survived a reach nor were lost in it.
TAKEN_OUT = (CAUGHT, REMOVED, MIGRATING)
_MIGRATING_DAYS = 14


def runs_upstream(cohort: Cohort) -> pd.DataFrame:
    """The tracked fish that have a release position, indexed by `who`.

    `channel` and `rkm` are the top of its run. `outcome` is one of the names above. `dead` is whether there is any
    sign of death, and `observed` whether it has been observed since its release.
    """
    season, fish = cohort.season, cohort.fish
    runs = fish[["fish", "role", "release_channel", "release_rkm"]].assign(
        **run_tops(season),
        dead=np.isfinite(death_times(season)),
        observed=season.case.value("observations") > 0,
        outcome=outcomes(cohort),
    )
    return runs[fish["tracked"] & (fish["release_channel"] >= 0)]


def is_upstream_run(cohort: Cohort) -> bool:
    """Whether the rulebook is for fish that run upstream."""
    return any(_is_of_a_run(fate) for fate in cohort.season.rulebook.fates.values())


def why_no_run(cohort: Cohort) -> str:
    """Why no fish can be followed upstream, or nothing."""
    if not is_upstream_run(cohort):
        return "The rulebook has no spawners and no tagging losses, so its fish are not taken to run upstream."
    if not (cohort.fish["tracked"] & (cohort.fish["release_channel"] >= 0)).any():
        return "No fish that can be tracked has been released at a known position."
    return ""


def run_notes(cohort: Cohort) -> list[str]:
    notes = []
    if unplaced := int((cohort.fish["tracked"] & (cohort.fish["release_channel"] < 0)).sum()):
        notes.append(f"Fish with no release position ({unplaced}) are left out.")
    went_down = ended_below_release(cohort) & (cohort.fish["role"] != "spawner")
    if went_down.sum() > len(went_down) / 2:
        notes.append(
            f"Most fish ({went_down.sum()} of {len(went_down)}) ended below their release. This table is for fish "
            "that run upstream, and means nothing if they were meant to go down."
        )
    if cohort.fish["provisional"].any():
        notes.append("The season is open, so these figures are provisional.")
    return notes


def outcomes(cohort: Cohort) -> pd.Series:
    """How each fish's run ended, as one of the names above."""
    season, fish, role = cohort.season, cohort.fish, cohort.fish["role"]
    final, reviewed = season.meaning(fish["fate"], "final").astype(bool), fish["decided_by"] == "reviewer"
    dead, observed = np.isfinite(death_times(season)), season.case.value("observations") > 0
    lately = season.moment.until / DAY_S - season.case.value("last_known") <= _migrating_days(season)
    a_loss = role.isin(["tagging_loss", "death"])
    # Under a rulebook with no spawners, a fish in a spawning reach is the nearest thing to one, unless it left again.
    stayed = (role == "censored") & season.case.value("in_spawning_reach") & (not cohort.expects_spawners)
    left = ~dead & ended_below_release(cohort)
    cases = [
        (role == "harvest", CAUGHT),
        (role == "spawner", SPAWNED),
        (~a_loss & (final | ((role == "censored") & fish["dead"])), REMOVED),
        (stayed & ~left, SPAWNED),
        (fish["provisional"] & lately & ~dead & ~(reviewed & (role != "censored")), MIGRATING),
        ((role == "left_out") & ~fish["dead"] & ~observed & ~reviewed, UNHEARD),
        ((role == "left_out") & ~fish["dead"], REMOVED),
    ]
    names = np.select([holds.to_numpy(bool) for holds, _ in cases], [name for _, name in cases], STOPPED)
    return pd.Series(names, fish.index, "str")


def least_fallback_km(cohort: Cohort) -> float:
    """How far below its release a fish must go to have fallen back. By default, every dropout has gone that far."""
    settings = cohort.settings
    if "fallback_km" in settings.model_fields_set:
        return settings.fallback_km
    dropout_km = cohort.season.rulebook.parameters.get("dropout_km")
    if isinstance(dropout_km, int | float) and dropout_km > 0:
        return min(float(dropout_km), settings.fallback_km)
    return settings.fallback_km


def ended_below_release(cohort: Cohort) -> Mask:
    """Whether each fish was last known far enough below its release to have fallen back."""
    return np.asarray(cohort.season.case.value("km_below_release") >= least_fallback_km(cohort))


def released_below(season: Season, runs: pd.DataFrame, channel: int, rkm: float) -> Mask:
    """Whether the place is straight upstream of each fish's release."""
    return above(season, channel, rkm, runs["release_channel"], runs["release_rkm"])


def turned_off(season: Season, runs: pd.DataFrame, channel: ArrayLike, rkm: ArrayLike) -> Mask:
    """Whether each run (a row) ended in a stream that does not lead to each place (a column).

    Such a fish was not lost on the way to that place. But a harvest stays one, and so does a tagging loss lower down.
    """
    top_channel, top_rkm, role = (runs[name].to_numpy()[:, None] for name in ("channel", "rkm", "role"))
    aside = season.work.river.route(top_channel, top_rkm, channel, rkm)[0] > SAME_KM
    return np.asarray(aside & (role != "harvest") & ~((role == "tagging_loss") & (top_rkm < np.asarray(rkm))))


def silent_in_outage(cohort: Cohort, runs: pd.DataFrame, station: str) -> Mask:
    """Whether each fish fell silent, with no sign of death, when it could have passed the station unheard.

    That is, neither the station nor any on the way to it listened throughout the `migrating_days` after the fish
    was last known: each was out for a day or more. A fate that says what became of the fish leaves no such doubt.
    """
    season = cohort.season
    since = season.case.value("last_known")[runs.index] * DAY_S
    until = np.minimum(since + _migrating_days(season) * DAY_S, season.moment.until)
    places, unheard = station_places(season), np.ones(len(runs), dtype=bool)
    end = places.loc[station]
    for place in places[at_or_above(season, end["channel"], end["rkm"], places["channel"], places["rkm"])].itertuples():
        on_way = above(season, place.channel, place.rkm, runs["channel"], runs["rkm"]) | (place.Index == station)
        unheard &= ~on_way | (until - since - listening_seconds(season, place.Index, since, until)[1] >= DAY_S)
    silent = runs["outcome"].isin([STOPPED, UNHEARD]) & runs["role"].isin(["censored", "left_out"]) & ~runs["dead"]
    came_down = ended_below_release(cohort)[runs.index]
    return np.asarray(silent & ~came_down & unheard)


def _migrating_days(season: Season) -> float:
    return float(season.rulebook.parameters.get("migrating_days", _MIGRATING_DAYS))


def _is_of_a_run(fate: Fate) -> bool:
    return fate.role in ("spawner", "tagging_loss") or (fate.role == "left_out" and fate.dead and not fate.final)
