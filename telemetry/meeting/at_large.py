"""The tags to listen for on the next survey."""

import pandas as pd

from telemetry.fates.season import Season


def at_large(season: Season) -> pd.DataFrame:
    """Tags not returned, ended or reused, by frequency. Dead fish stay listed, since their tags still send."""
    evidence, fish = season.case.workings.evidence, season.fish
    last = {name: evidence.on(evidence.last_row, name) for name in ("stream", "rkm", "reach", "latitude", "longitude")}
    table = season.fates[["frequency", "code", "fish", "fate", "last_heard"]].assign(
        mortality=season.case.value("sustained_mortality"), **last
    )
    out = (fish["fault"] == "") & (fish["ends"] > season.moment.until) & (season.case.value("return_kind") == "")
    return table[out].sort_values(["frequency", "code"]).reset_index(drop=True)
