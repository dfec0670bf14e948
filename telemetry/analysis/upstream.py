"""How far upstream each fish got and how its run ended, for the tables that follow fish past stations."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.places import SAME_KM
from telemetry.arrays import Mask
from telemetry.fates.rulebook import Fate
from telemetry.study.times import DAY_S

CAUGHT, SPAWNED, REMOVED, MIGRATING, UNHEARD, STOPPED = (
    "caught",
    "spawned",
    "removed",
    "migrating",
    "unheard",
    "stopped",
)
# These fish neither survived a reach nor were lost in it.
TAKEN_OUT = (CAUGHT, REMOVED, MIGRATING)
_MIGRATING_DAYS = 14


def runs_upstream(cohort: Cohort) -> pd.DataFrame:
    """The tracked fish that have a release position, indexed by `who`.

    `channel` and `rkm` are the top of its run, and `placed` is whether a reviewer put that where the fish
    was never observed. `outcome` is one of the names above; `dead` is whether there is any sign of death.
    """
    season, fish = cohort.season, cohort.fish
    dead = fish["dead"] | season.case.value("sustained_mortality")
    observed = season.case.value("observations") > 0
    runs = fish[["fish", "role", "release_channel", "release_rkm"]].assign(
        **_tops(cohort), dead=dead, observed=observed, outcome=_outcomes(cohort, dead, observed)
    )
    return runs[fish["tracked"] & (fish["release_channel"] >= 0)]


def why_no_run(cohort: Cohort) -> str:
    """Why no fish can be followed upstream, or nothing."""
    if not any(_is_of_a_run(fate) for fate in cohort.season.rulebook.fates.values()):
        return "The rulebook has no spawners and no tagging losses, so its fish are not taken to run upstream."
    if not (cohort.fish["tracked"] & (cohort.fish["release_channel"] >= 0)).any():
        return "No fish that can be tracked has been released at a known position."
    return ""


def run_notes(cohort: Cohort) -> list[str]:
    notes = []
    if unplaced := int((cohort.fish["tracked"] & (cohort.fish["release_channel"] < 0)).sum()):
        notes.append(f"Fish with no release position ({unplaced}) are left out.")
    if cohort.fish["provisional"].any():
        notes.append("The season is open, so these figures are provisional.")
    return notes


def _is_of_a_run(fate: Fate) -> bool:
    return fate.role in ("spawner", "tagging_loss") or (fate.role == "left_out" and fate.dead and not fate.final)


def _tops(cohort: Cohort) -> dict[str, ArrayLike]:
    season, fish = cohort.season, cohort.fish
    evidence, verdicts, spawner = season.case.workings.evidence, season.verdicts, fish["role"] == "spawner"
    rows = np.where(evidence.destination_row >= 0, evidence.destination_row, evidence.runs.first)
    # A reviewer's reach outranks the destination; with no observation in it, the fish is put at its foot.
    feet = season.work.reaches.spans.sort_values("from_rkm").drop_duplicates("reach").set_index("reach")
    placed = spawner & (verdicts["channel"] < 0) & fish["reach"].isin(feet.index)
    choices = [placed, spawner & (verdicts["channel"] >= 0)]
    foot_rkm = fish["reach"].map(feet["from_rkm"]).to_numpy(float) + 2 * SAME_KM
    foot_channel = fish["reach"].map(feet["channel"]).fillna(-1)
    return {
        "channel": np.select(choices, [foot_channel, verdicts["channel"]], evidence.on(rows, "channel")).astype(int),
        "rkm": np.select(choices, [foot_rkm, verdicts["rkm"].to_numpy(float)], evidence.on(rows, "rkm")),
        "placed": placed,
    }


def _outcomes(cohort: Cohort, dead: pd.Series, observed: Mask) -> np.ndarray:
    season, fish, role = cohort.season, cohort.fish, cohort.fish["role"]
    final, reviewed = season.meaning(fish["fate"], "final").astype(bool), fish["decided_by"] == "reviewer"
    silent_days = season.moment.until / DAY_S - season.case.value("last_known")
    lately = silent_days <= season.rulebook.parameters.get("migrating_days", _MIGRATING_DAYS)
    a_loss = role.isin(["tagging_loss", "death"])
    # Under a rulebook with no spawners, a live fish in a spawning reach is the nearest thing to one.
    stayed = (role == "censored") & season.case.value("in_spawning_reach") & (not cohort.expects_spawners)
    cases = [
        (role == "harvest", CAUGHT),
        (role == "spawner", SPAWNED),
        (~a_loss & (final | ((role == "censored") & fish["dead"])), REMOVED),
        (stayed, SPAWNED),
        (fish["provisional"] & lately & ~dead & ~(reviewed & (role != "censored")), MIGRATING),
        ((role == "left_out") & ~fish["dead"] & ~observed & ~reviewed, UNHEARD),
        ((role == "left_out") & ~fish["dead"], REMOVED),
    ]
    return np.select([holds.to_numpy(bool) for holds, _ in cases], [name for _, name in cases], STOPPED)
