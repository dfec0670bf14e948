"""What the page shows, as plain data."""

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd

from telemetry.fates.facts import FACTS
from telemetry.fates.flags import FLAGS
from telemetry.fates.season import Season
from telemetry.history.support import why_believed
from telemetry.meeting.agenda import Agenda
from telemetry.meeting.deciding import open_to_ruling
from telemetry.outputs.colours import fate_colours

Json = dict[str, Any]

_LISTED = ["fish", "fate", "reach", "flags", "frequency", "code"]
_LOGGED = ["id", "made", "reviewer", "action", "fate", "reach", "kind", "source", "start", "undoes", "why", "in_force"]


def season_view(agenda: Agenda) -> Json:
    """Every fish in the order of the tag sheet, with its rank if it is queued, and the choices for a decision."""
    season, fates, queue = agenda.opening, agenda.fates, agenda.queue
    fish = fates[_LISTED].assign(
        settled=fates["decided_by"] == "reviewer",
        decided=fates.index.isin(agenda.decisions["who"]),
        rank=pd.Series(np.arange(len(queue)) + 1, queue.index),
        why_review=queue["why_review"],
    )
    return {
        "name": season.settings.name,
        "day": season.moment.day.isoformat(),
        "rulebook": season.rulebook.name,
        "fates": [{"name": name, "meaning": fate.meaning} for name, fate in season.rulebook.fates.items()],
        "colours": list(fate_colours(season).items()),
        "reaches": season.work.reaches.table.index.tolist(),
        "flags": FLAGS,
        "fish": _records(fish),
    }


def fish_view(agenda: Agenda, name: str) -> Json:
    season, who = agenda.find(name)
    case = season.case
    return _standing(season, who) | {
        "mark": mark(season, who),
        "tag": _records(season.fish.loc[[who], ["species", "sex", "length"]])[0],
        "rules": _records(case.explain(who)),
        "facts": [
            {"name": key, "value": case.spelled(season.rulebook.names[key], who), "meaning": fact.meaning}
            for key, fact in FACTS.items()
        ],
        "decisions": _records(_decisions(agenda, agenda.opening.who(name))),
    }


def mark(season: Season, who: int) -> str:
    """Changes with a fish's verdict, its decisions, or any of its observations, rejected ones too."""
    own = season.decisions["id"][season.decisions["who"] == who].tolist()
    return hashlib.sha256(json.dumps([_standing(season, who), season.evidence[who], own]).encode()).hexdigest()


def _standing(season: Season, who: int) -> Json:
    own = season.case.screened["who"] == who
    history = season.history[own].assign(why=why_believed, open=open_to_ruling(season.case.screened[own]))
    return {"verdict": _records(season.fates.loc[[who]])[0], "history": _records(history)}


def _decisions(agenda: Agenda, who: int) -> pd.DataFrame:
    """Newest first, with those that were undone, those made under another ID, and those that may be this fish's."""
    season, log = agenda.opening, agenda.log
    log = log[(log["who"] == who) | np.array([who in suspects for suspects in log["suspects"]], dtype=bool)].iloc[::-1]
    return log.assign(
        made=pd.to_datetime(log["made"], utc=True).dt.tz_convert(season.times([]).tz),
        start=season.times(log["start"]),
        in_force=log["id"].isin(agenda.decisions["id"]),
        reach=agenda.decisions["reach_now"].reindex(log.index).fillna(log["reach"]),
    )[_LOGGED]


def _records(table: pd.DataFrame) -> list[Json]:
    """Times are in the study's zone, whatever the computer's. A blank is None."""
    times = {name: column.dt.strftime("%Y-%m-%d %H:%M") for name, column in table.items() if column.dtype.kind == "M"}
    return list(json.loads(table.assign(**times).to_json(orient="records")))
