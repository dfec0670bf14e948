"""The last seven days, for the top of the report."""

from dataclasses import dataclass
from datetime import timedelta

import pandas as pd
from sqlalchemy import Connection

from telemetry.fates.season import Season
from telemetry.meeting.snapshots import changes
from telemetry.parsing.times import end_of
from telemetry.store.meetings import snapshots

WEEK = timedelta(days=7)


@dataclass(frozen=True)
class News:
    """`changed` has the columns of `changes`, and `since` says in words what it is measured from."""

    changed: pd.DataFrame
    since: str


def news(season: Season, connection: Connection) -> News:
    """Changes since the latest snapshot up to the season's day or, with none, since a week before."""
    day, saved = season.moment.day, snapshots(connection)
    saved = saved[saved["as_of"] <= day.isoformat()].sort_values("as_of", kind="stable")
    if len(saved):
        name, as_of = saved.iloc[-1][["name", "as_of"]]
        return News(changes(season, connection, name), f'the snapshot "{name}" of {as_of}')
    then = Season(season.loaded, season.rulebook.text, day - WEEK, season.minutes)
    before = then.verdicts[["fate", "reach"]].set_index(then.fish["fish"]).add_prefix("from_")
    now = season.fates[["fish", "fate", "reach", "reason"]].rename(columns={"fate": "to_fate", "reach": "to_reach"})
    both = now.join(before, on="fish").fillna({"from_fate": "", "from_reach": ""})
    differs = (both["from_fate"] != both["to_fate"]) | (both["from_reach"] != both["to_reach"])
    return News(both[differs], f"{day - WEEK}, as today's files and rules show that day")


def week_in_numbers(season: Season) -> dict[str, int]:
    """Counts for the seven days that end on the season's day."""
    since = end_of(season.moment.day - WEEK, season.settings.timezone)
    rows = season.case.screened
    rows = rows[(rows["end"] > since) & (rows["accepted"] | (rows["kind"] == "return"))]
    fish = rows.groupby("kind")["who"].nunique()
    return {
        "fish released": int(fish.get("release", 0)),
        "fish heard at stations": int(fish.get("visit", 0)),
        "surveys made": int((season.moment.surveys["start"] > since).sum()),
        "fish found on surveys": int(fish.get("fix", 0)),
        "fish reported back": int(fish.get("return", 0)),
    }
