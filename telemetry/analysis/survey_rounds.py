"""Surveys of several days, on which the day that a fish was found says where it lay and not how long it lived."""

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.estimators.days import DAY, local_days
from telemetry.study.times import DAY_S, to_seconds

# Weather can stretch one search of a river over a fortnight. Anything longer is taken for tracking through time.
_MOST_DAYS = 14


def through_surveys(cohort: Cohort, exit_day: pd.Series, died: pd.Series) -> tuple[pd.Series, list[str]]:
    """Each fish's last day at risk, and footnotes. One found alive on a survey stays for the deaths that it found."""
    fixes = _fixes(cohort)
    surveys = _surveys(fixes)
    fish = pd.DataFrame({"exit": exit_day, "died": died, "dead": cohort.fish["dead"][exit_day.index]})
    fixes = fixes.join(fish, on="who", how="inner")
    fate_time = to_seconds(cohort.fish["fate_time"])[fixes["who"].to_numpy()]
    # A fate's time is rounded to the second.
    begun, ended = fixes["start"] <= fate_time + 1, fixes["end"] < fate_time - 1
    last_death = fixes[fixes["died"] & begun & ~ended].groupby("source")["exit"].max()
    alive = fixes[begun & ~fixes["died"] & ~fixes["dead"]].join(last_death.rename("until"), on="source")
    early = alive[alive["exit"] < alive["until"]]
    is_round = early["source"].isin(surveys.index[surveys["is_round"]])
    kept, notes = early[is_round], []
    if not kept.empty:
        notes.append(
            f"Fish last known alive during a survey of several days ({kept['who'].nunique()}) stay at risk for all "
            f"the deaths that it found: {_listed(kept, surveys)}."
        )
    if not is_round.all():
        notes.append(
            f"Too long to be one search of the river: {_listed(early[~is_round], surveys)}. Each fish leaves on the "
            "day that it was found, which makes survival too low if those days only follow the route."
        )
    until = kept.groupby("who")["until"].max().reindex(exit_day.index)
    return exit_day.mask(until.notna(), until), notes


def _fixes(cohort: Cohort) -> pd.DataFrame:
    """Accepted fixes, each with its `day`, and the `unseen_days` since its fish was last observed."""
    track = cohort.season.case.workings.evidence.track
    unseen_days = (track["start"] - track.groupby("who")["start"].shift()) / DAY_S
    fixes = track[["who", "source", "start", "end", "time"]].assign(unseen_days=unseen_days)[track["kind"] == "fix"]
    day = local_days(pd.Series(cohort.season.times(fixes["time"]), fixes.index))
    return fixes.assign(day=day, source=fixes["source"].astype("str"))


def _surveys(fixes: pd.DataFrame) -> pd.DataFrame:
    """The `days` that each survey's fixes span, and whether it `is_round`: short enough to count as one moment.

    The deaths that a round finds happened before it, so it must also be short beside the wait that it ends.
    """
    each = fixes.groupby("source")
    apart = (each["day"].max() - each["day"].min()) / DAY
    return pd.DataFrame({"days": apart + 1, "is_round": (apart < _MOST_DAYS) & (apart < each["unseen_days"].median())})


def _listed(fixes: pd.DataFrame, surveys: pd.DataFrame) -> str:
    names = fixes.sort_values("day")["source"].unique()
    return ", ".join(f"{name} ({days:.0f} days)" for name, days in surveys["days"][names].items())
