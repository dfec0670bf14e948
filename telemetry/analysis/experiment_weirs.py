"""What telemetry adds at a weir: the radio-tagged fish that passed it, and the share of them that its crew saw."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.experiment_recaptures import UNREAD
from telemetry.analysis.experiment_sheets import WEIR, Entries
from telemetry.analysis.strata import DAY, local_days
from telemetry.errors import suggestion
from telemetry.fates.facts import read_period
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.sources import listed_name

_OUTAGES = "weir_outages"


def with_telemetry(
    cohort: Cohort, counts: Entries, sites: pd.DataFrame, marks: pd.DataFrame, seen: pd.DataFrame
) -> pd.DataFrame:
    """The recaptures of the days that count, with the radio-tagged fish that passed unseen.

    `tracked` is whether telemetry shows that the fish passed, and `seen` whether the crew saw it.
    """
    unsure = seen["site"][seen["counted"] & seen["radio"].isna()].unique()
    weirs = sites[(sites["kind"] == WEIR) & (sites["station"] != "")]
    message = (
        "some recaptures at {site} have no number and do not say whether they had a radio tag, so its station is "
        "not used to correct them. List them on the recaptures sheet, with yes or no under radio."
    )
    rows = counts.rows.drop_duplicates("site")
    counts.report(rows[rows["site"].isin(weirs.index.intersection(unsure))], "radio_not_stated", message, "warning")
    passed = _passages(cohort, weirs.drop(index=unsure, errors="ignore"), marks)
    ours, theirs = (pd.MultiIndex.from_frame(rows[["site", "mark"]]) for rows in (seen, passed))
    # The crew's date outranks the station's, since a fish may wait below a weir for days.
    seen, unseen = seen.assign(tracked=ours.isin(theirs), seen=True)[seen["counted"]], passed[~theirs.isin(ours)]
    unseen = unseen.merge(counts.rows.loc[counts.rows["counted"], ["site", "day"]].drop_duplicates())
    # A radio-tagged fish whose number was not read is one of those that telemetry shows, if any is left.
    unread = seen[(seen["mark"] == UNREAD) & seen["radio"].fillna(False)].sort_values("day")
    paired = _ranks(unread) < unread["site"].map(unseen["site"].value_counts())
    unseen = unseen.assign(same_day=_site_days(unseen).isin(_site_days(unread)))
    unseen = unseen.sort_values("same_day", ascending=False, kind="stable")
    unseen = unseen.assign(tracked=True, seen=_ranks(unseen) < unseen["site"].map(unread["site"].value_counts()))
    rows = pd.concat([seen.drop(index=unread.index[paired]), unseen], ignore_index=True)
    # Fish that lost their tag are seen only where a second mark is looked for. The rate of loss restores them.
    return rows[rows["tracked"] | ~rows["tag_lost"].fillna(False).astype(bool)]


def by_site(cohort: Cohort, counts: Entries, sites: pd.DataFrame, recaptures: pd.DataFrame) -> pd.DataFrame:
    """`sites` with their counts. `detection` is `test_seen` of `test_passed` for the crew group, or else 1."""
    days, tracked = counts.rows, recaptures["tracked"]

    def total(values: pd.Series, of: pd.DataFrame) -> pd.Series:
        return values.groupby(of["site"]).sum().reindex(sites.index, fill_value=0).astype(int)

    sites = sites.assign(
        days_out=total(~days["counted"], days),
        examined=total(days["examined"].where(days["counted"], 0), days),
        radio_passed=total(tracked, recaptures),
        radio_seen=total(tracked & recaptures["seen"], recaptures),
        others_seen=total(~tracked, recaptures),
    )
    tests = sites.groupby("crew_group")[["radio_seen", "radio_passed"]].sum()
    for name, test in cohort.season.settings.mark_recapture.detection.items():
        if (group := listed_name(name, tests.index)) in tests.index:
            tests.loc[group] = test.seen, test.passed
        else:
            message = f'detection: "{name}" is not one of the crew groups, {", ".join(tests.index)}.'
            counts.report_setting("unknown_crew_group", message + suggestion(name, tests.index))
    sites = sites.join(tests.set_axis(["test_seen", "test_passed"], axis=1), on="crew_group")
    return sites.assign(detection=(sites["test_seen"] / sites["test_passed"]).fillna(1.0))


def outage_problems(cohort: Cohort, counts: Entries, sites: pd.DataFrame) -> list[Problem]:
    """Where a rulebook takes the days that weirs were out, and lacks some that the counts give."""
    periods = cohort.season.rulebook.parameters.get(_OUTAGES)
    if not isinstance(periods, list):
        return []
    out = counts.rows[~counts.rows["operating"].fillna(True)].join(sites["station"].rename("at"), on="site")
    out = out[out["at"].notna() & (out["at"] != "")].sort_values(["at", "day"])
    for station, first, last in map(read_period, periods):
        within = out["day"].between(pd.Timestamp(first), pd.Timestamp(last))
        out = out[~within | (out["at"].str.casefold() != station.casefold())]
    spells = out.groupby(["at", (out["day"].diff() != DAY).cumsum().rename("spell")])["day"].agg(["min", "max"])
    lacking = ", ".join(f'"{at} {first:%Y-%m-%d} {last:%Y-%m-%d}"' for (at, _), first, last in spells.itertuples())
    message = f"[rules] {_OUTAGES} lacks days when {counts.file} has a weir out, which the fates need. Add {lacking}."
    return [Problem("warning", "weir_outage", message, SETTINGS_FILE)] if lacking else []


def _passages(cohort: Cohort, weirs: pd.DataFrame, marks: pd.DataFrame) -> pd.DataFrame:
    """A fish that slipped by unheard is dated midway between the observations on either side."""
    season = cohort.season
    rows = season.case.workings.evidence.passages
    struck_out = (cohort.fish["decided_by"] == "reviewer") & cohort.fish["role"].isin(["tagging_loss", "left_out"])
    marked = (marks["radio"] & marks["is_mark"]).loc[cohort.fish.index] & ~struck_out
    rows = rows[rows["got_past"] & rows["who"].isin(marked.index[marked])]
    seconds = np.where(rows["passed"].isna(), (rows["crossed_after"] + rows["crossed_before"]) / 2, rows["passed"])
    days = local_days(pd.Series(season.times(seconds), rows.index)).astype("datetime64[s]")
    passed = rows.assign(day=days, mark=rows["who"]).merge(weirs["station"].reset_index(), on="station")
    return passed[["site", "day", "mark"]]


def _site_days(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[["site", "day"]])


def _ranks(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby("site").cumcount()
