"""The tags to listen for on the next survey."""

import pandas as pd

from telemetry.fates.season import Season
from telemetry.history.deployments import tag_columns


def at_large(season: Season) -> pd.DataFrame:
    """The tags that are not returned, ended or reused, with their fish's fate and last position.

    They are in order of frequency and code. Dead fish stay listed, since their tags still send.
    """
    evidence, fish = season.evidence, season.fish
    last = {name: evidence.on(evidence.last_row, name) for name in ("stream", "rkm", "reach", "latitude", "longitude")}
    table = season.fates[["fish", "fate", "last_heard"]].assign(mortality=season.value("sustained_mortality"), **last)
    table = table.set_axis(fish["row"])[season.value("return_kind") == ""]
    tags, until = season.fieldwork.deployments, season.as_of.until
    is_first = tags["released"].to_numpy() == season.fieldwork.fish["released"].to_numpy()[tags["fish_row"]]
    tags = tags[(tags["fault"] == "") & (tags["ends"] > until) & (is_first | (tags["released"] <= until))]
    named = pd.DataFrame({"fish_row": tags["fish_row"], **tag_columns(tags)})
    return (
        named.join(table, "fish_row", "inner")
        .drop(columns="fish_row")
        .sort_values(["frequency", "code"], ignore_index=True)
    )
