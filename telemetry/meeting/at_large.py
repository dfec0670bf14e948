"""The tags to listen for on the next survey."""

import pandas as pd

from telemetry.fates.season import Season
from telemetry.history.frequencies import tag_columns


def at_large(season: Season) -> pd.DataFrame:
    """Tags not returned, ended or reused, by frequency. Dead fish stay listed, since their tags still send."""
    evidence, fish = season.case.workings.evidence, season.fish
    last = {name: evidence.on(evidence.last_row, name) for name in ("stream", "rkm", "reach", "latitude", "longitude")}
    table = season.fates[["fish", "fate", "last_heard"]].assign(
        mortality=season.case.value("sustained_mortality"), **last
    )
    table = table.set_axis(fish["row"])[season.case.value("return_kind") == ""]
    tags, until = season.work.deployments, season.moment.until
    is_first = tags["released"].to_numpy() == season.work.fish["released"].to_numpy()[tags["who"]]
    tags = tags[(tags["fault"] == "") & (tags["ends"] > until) & (is_first | (tags["released"] <= until))]
    named = pd.DataFrame({"who": tags["who"], **tag_columns(tags)})
    return named.join(table, "who", "inner").drop(columns="who").sort_values(["frequency", "code"], ignore_index=True)
