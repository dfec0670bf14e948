"""Where the fish ended: the maps of fates and of spawners."""

from typing import Any

import pandas as pd

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.density import spawner_density
from telemetry.analysis.stocks import spawner_notes, spawners
from telemetry.fates.season import Season
from telemetry.outputs.colours import fate_colours
from telemetry.outputs.maps.density import packed_density
from telemetry.outputs.maps.packing import packed, packed_places
from telemetry.outputs.maps.page import map_page
from telemetry.outputs.plan import river_plan
from telemetry.outputs.shading import SHARE_CLASSES, share_class


def fates_map(season: Season) -> str:
    colours, names = fate_colours(season), season.fates["fate"].value_counts().index.to_series()
    kinds = pd.DataFrame({"name": names, "colour": names.map(colours), "square": season.meaning(names, "dead")})
    data = {"kinds": packed(kinds.astype({"square": bool})), "fish": packed_fates(season, season.fates)}
    note = "Each fish is where fates.csv puts it. One that was never heard or returned is at its release."
    return map_page(season, "Fates", ["fates"], data, [note] if len(names) else ["No fish has been released."])


def spawners_map(cohort: Cohort) -> str | None:
    season, table = cohort.season, make("spawner_distribution", cohort)
    if table.missing:
        return None
    fish, density = spawners(cohort), spawner_density(cohort)
    data = {
        "density": packed_density(density, river_plan(season.work)),
        "classes": list(SHARE_CLASSES),
        "reaches": packed(table.rows.assign(share_class=share_class(table.rows["share"]))),
        "fish": packed_fates(season, fish),
    }
    note = "Shares are of tagged spawners, not weighted by passage. Limits are exact 95% binomial limits."
    notes = [note, *spawner_notes(cohort, fish), *([density.note] if density else [])]
    return map_page(season, "Spawner distribution", ["density", "spawners"], data, notes)


def packed_fates(season: Season, fates: pd.DataFrame) -> dict[str, Any]:
    # A fish's channel tells apart streams of one name.
    rows = fates.assign(channel=season.verdicts["channel"].loc[fates.index], reviewed=fates["decided_by"] == "reviewer")
    columns = ("fish", "fate", "reach", "reason", "reviewed", "provisional", "last_heard")
    return packed_places(rows, river_plan(season.work), *columns)
