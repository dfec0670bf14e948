"""What telemetry adds at a weir: the radio-tagged fish that passed it, and the share of them that its crew saw."""

import pandas as pd

from telemetry.analysis.alive import live_passages
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.entries import Entries
from telemetry.analysis.experiment_recaptures import UNREAD
from telemetry.analysis.experiment_sites import WEIR
from telemetry.errors import suggestion
from telemetry.estimators.corrections import Weir
from telemetry.estimators.days import DAY, local_days
from telemetry.fates.facts import read_period
from telemetry.history.passages import best_time
from telemetry.parsing.names import listed_name
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE, TagTest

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
    paired = _have_partners(unread, unseen)
    unseen = unseen.assign(same_day=_site_days(unseen).isin(_site_days(unread)))
    unseen = unseen.sort_values("same_day", ascending=False, kind="stable")
    unseen = unseen.assign(tracked=True, seen=_have_partners(unseen, unread))
    rows = pd.concat([seen.drop(index=unread.index[paired]), unseen], ignore_index=True)
    # Fish that lost their tag are seen only where a second mark is looked for. The rate of loss restores them.
    return rows[rows["tracked"] | ~rows["tag_lost"].fillna(False).astype(bool)]


def by_site(counts: Entries, sites: pd.DataFrame, recaptures: pd.DataFrame) -> pd.DataFrame:
    """The sites that have counts so far, with their totals."""
    days, tracked = counts.rows, recaptures["tracked"]

    def total(values: pd.Series, of: pd.DataFrame) -> pd.Series:
        return values.groupby(of["site"]).sum().reindex(sites.index, fill_value=0).astype(int)

    return sites.assign(
        days_out=total(~days["counted"], days),
        examined=total(days["examined"].where(days["counted"], 0), days),
        radio_passed=total(tracked, recaptures),
        radio_seen=total(tracked & recaptures["seen"], recaptures),
        others_seen=total(~tracked, recaptures),
    )[sites.index.isin(days["site"])]


def stated_tests(cohort: Cohort, counts: Entries, groups: list[str]) -> dict[str, TagTest]:
    """The detection that the settings give, by crew group."""
    tests = {listed_name(name, groups): test for name, test in cohort.season.settings.mark_recapture.detection.items()}
    for name in (name for name in tests if name not in groups):
        message = f'detection: "{name}" is not one of the crew groups, {", ".join(groups)}.{suggestion(name, groups)}'
        counts.report_setting("unknown_crew_group", message)
    return tests


def as_weirs(sites: pd.DataFrame, tests: dict[str, TagTest]) -> list[Weir]:
    """A stated test takes the place of its crew group's own radio tags, and is carried by the group's first site."""
    weirs = []
    for site, is_first in zip(sites.itertuples(), ~sites["crew_group"].duplicated(), strict=True):
        seen, tested = site.radio_seen, site.radio_passed
        if test := tests.get(site.crew_group):
            seen, tested = (test.seen, test.passed) if is_first else (0, 0)
        untested = site.radio_passed - tested
        weirs.append(Weir(site.examined, site.others_seen, site.radio_passed, seen, untested, site.crew_group))
    return weirs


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
    rows = live_passages(cohort)
    struck_out = (cohort.fish["decided_by"] == "reviewer") & cohort.fish["role"].isin(["tagging_loss", "left_out"])
    marked = (marks["radio"] & marks["is_mark"]).loc[cohort.fish.index] & ~struck_out
    # A passage that is known only from a reviewer's decision has no day, and so cannot test the crew.
    dated = rows["passed"].notna() | rows["crossed_before"].notna()
    rows = rows[dated & (rows["crossing"] == cohort.course.direction) & rows["who"].isin(marked.index[marked])]
    # A weir that was moved counts a fish once, where it was heard.
    rows = rows.sort_values("passed", kind="stable").drop_duplicates(["who", "station"]).sort_index()
    days = local_days(pd.Series(season.times(best_time(rows)), rows.index)).astype("datetime64[s]")
    passed = rows[["station"]].assign(day=days, mark=rows["who"]).merge(weirs["station"].reset_index(), on="station")
    return passed[["site", "day", "mark"]]


def _site_days(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[["site", "day"]])


def _have_partners(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """True for as many of each site's first rows as it has others."""
    return rows.groupby("site").cumcount() < others["site"].value_counts().reindex(rows["site"]).to_numpy()
