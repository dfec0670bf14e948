"""The two events of a study's mark-recapture experiment, read from its sheets and from telemetry.

The first event is the marked fish, and the share of them that went on upriver. The second is the sites and days on
which fish were examined, and the marks seen there. At a weir, telemetry adds the radio-tagged fish that passed, and the
share of them that its crew saw.
"""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.row_checks import Entries
from telemetry.analysis.runs import MIGRATING, UNHEARD, fish_runs, least_fallback_km, live_passages, why_no_run
from telemetry.analysis.survival.tagging import at_checkpoint, named_checkpoint, outage_hides_survival
from telemetry.errors import choices, suggestion
from telemetry.estimators.days import DAY, local_days
from telemetry.estimators.mark_recapture.chapman import Weir
from telemetry.fates.facts import read_period
from telemetry.fates.season import Season
from telemetry.history.deployments import fitting_frequencies, tag_text
from telemetry.history.passages import best_time
from telemetry.parsing.names import listed_name
from telemetry.problems import Problem
from telemetry.readers.download import NO_CODE
from telemetry.study.settings import SETTINGS_FILE, TagTest

WEIR = "weir"
_OF_A_SITE = ["kind", "station", "crew_group"]
_POOLED_GROUP = "weirs"

ENTERED, DROPPED, UNDECIDED, NEVER_HEARD, LEFT_OUT = "entered", "dropped", "undecided", "never_heard", "left_out"
NUMBERS = ["fish", "external_tag", "pit"]
_UNDER_WAY_KM = 1.0

UNREAD = -1
_SITE_DAY = ["site", "day"]
_TAGS = [*NUMBERS, "radio_tag"]

_OUTAGES = "weir_outages"


def read_sites(season: Season, counts: Entries) -> pd.DataFrame:
    """The sites, by name: each one's `kind`, `station`, `crew_group` and `last_day`, and whether it is `used`.

    What is said of a site holds all season, on whichever row it is written. Each row of `counts` gains `out`,
    and `counted`: whether its fish were examined for marks.
    """
    counts.unify("site", "crew_group")
    last_days = counts.rows.groupby("site", sort=False)["day"].max()
    counts.spell("station", season.sites["station"], "in the stations sheet")
    rows = counts.rows
    rows["out"] = ~(rows["operating"].fillna(True) & rows["reader_operating"].fillna(True)).astype(bool)
    rows["counted"] = ~rows["out"] & rows["examined"].notna()
    message = "an earlier row has the same site and date. Keep one row for each site and day."
    counts.report(rows[rows.duplicated(["site", "day"])], "duplicate_day", message)
    sites = pd.DataFrame({column: _of_each_site(counts, column) for column in _OF_A_SITE})
    sites = sites.reindex(last_days.index).fillna("").astype("str")
    sites["kind"] = sites["kind"].replace("", WEIR)
    usual_group = sites.index.to_series().mask(sites["kind"] == WEIR, _POOLED_GROUP)
    sites["crew_group"] = sites["crew_group"].mask(sites["crew_group"] == "", usual_group)
    sites = sites.assign(last_day=last_days, used=sites.index.isin(_used(season, counts, list(sites.index))))
    _check_series(season, counts, sites[sites["used"]])
    return sites


def _of_each_site(counts: Entries, column: str) -> pd.Series:
    """Each site's value in a column. Reports an error for a site that is given two."""
    given = counts.rows[counts.rows[column] != ""].drop_duplicates(["site", column])
    message = f'{column} is "{{{column}}}", but an earlier row gives {{site}} another. Give each site one.'
    counts.report(given[given.duplicated("site")], "bad_value", message)
    return given.drop_duplicates("site").set_index("site")[column]


def _used(season: Season, counts: Entries, names: list[str]) -> list[str]:
    """The sites that the settings name, or else all. Reports any name that the counts sheet lacks."""
    asked = [listed_name(name, names) for name in season.settings.mark_recapture.sites]
    for name in (name for name in asked if name not in names):
        counts.report_setting("unknown_site", f'sites: "{name}" is not in {counts.file}.{choices(name, names)}')
    return asked or names


def _check_series(season: Season, counts: Entries, sites: pd.DataFrame) -> None:
    """Report each site that lies beyond a weir, since all its fish have been examined already."""
    places = season.sites.query("channel >= 0")
    places = places.sort_values("rkm", ascending=not season.course.to_sea).drop_duplicates("station")
    placed = sites.reset_index().merge(places[["station", "channel", "rkm"]], on="station")
    pairs = placed[placed["kind"] == WEIR].merge(placed, how="cross", suffixes=("", "_above"))
    pairs = pairs[pairs["site"] != pairs["site_above"]]
    pairs = pairs[
        season.course.at_or_beyond(pairs["channel_above"], pairs["rkm_above"], pairs["channel"], pairs["rkm"])
    ]
    for lower, upper in zip(pairs["site"], pairs["site_above"], strict=True):
        message = f"sites: fish pass {lower} to reach {upper}, and would be counted twice. List only one of the two."
        counts.report_setting("sites_in_series", message)


def read_marks(cohort: Cohort, marks: Entries) -> pd.DataFrame:
    """The marked fish: a row for each of the tag sheet, under its `fish_row`, and then for each of the marks sheet.

    `radio` is whether it can be tracked. For such a fish, `outcome` is ENTERED, DROPPED, UNDECIDED, NEVER_HEARD or
    LEFT_OUT. `is_mark` is false for a fish that the settings, or the lack of a date, keep out of the experiment.
    """
    fish, settings = cohort.fish, cohort.mark_recapture
    studied = _of_the_species(cohort, marks) & fish["tagging_day"].notna()
    tagged = cohort.season.fish[[*NUMBERS, "frequency_khz", "code", "length", "sex", "age"]].assign(
        day=fish["tagging_day"].astype("datetime64[s]"),
        radio=fish["tracked"],
        outcome=_outcomes(cohort, marks).where(fish["tracked"] & studied, ""),
        is_mark=studied & settings.radio_marks,
    )
    others = _one_row_a_fish(marks, NUMBERS)
    others = _not_listed_before(marks, others, tagged)[[*NUMBERS, "day", "length", "sex", "age"]]
    others = others.assign(frequency_khz=0, code=0, radio=False, outcome="", is_mark=True)
    return pd.concat([tagged, others], ignore_index=True)


def _one_row_a_fish(entries: Entries, numbers: list[str]) -> pd.DataFrame:
    """The sheet's rows, each repeated `count` times. Reports a numbered fish whose count is more than one."""
    rows = entries.rows.assign(count=entries.rows["count"].fillna(1).astype(int))
    crowded = (rows[numbers] != "").any(axis=1) & (rows["count"] > 1)
    message = "count is {count}, but the row names one fish. Give each numbered fish its own row."
    entries.report(rows[crowded], "bad_value", message)
    return rows.loc[rows.index.repeat(rows["count"].mask(crowded, 1))].reset_index(drop=True)


def _plain_numbers(numbers: pd.Series) -> pd.Series:
    """Tag numbers without case, spaces, or the zeros that Excel drops."""
    return numbers.astype("str").str.casefold().str.replace(r"\s|^0+\B", "", regex=True)


def _not_listed_before(marks: Entries, rows: pd.DataFrame, tagged: pd.DataFrame) -> pd.DataFrame:
    """The rows of the marks sheet, less the fish that are on the tag sheet too. Reports other repeated numbers.

    A crew's list of marks often holds its radio-tagged fish: the same tag on the same day is one fish.
    """
    same = np.zeros(len(rows), dtype=bool)
    for column in ("external_tag", "pit"):
        ours, theirs = (pd.MultiIndex.from_arrays([_plain_numbers(t[column]), t["day"]]) for t in (rows, tagged))
        same |= ours.isin(theirs) & (rows[column] != "").to_numpy()
    message = f"this fish is on the tag sheet too, and counts once. So it is with {same.sum()} in all."
    marks.report(rows[same].head(1), "radio_tagged_mark", message, "note")
    rows = rows[~same]
    for column in NUMBERS:
        numbers = _plain_numbers(rows[column][rows[column] != ""])
        twice = numbers.duplicated() | numbers.isin(_plain_numbers(tagged[column]))
        message = f'{column} "{{{column}}}" is on an earlier row or on the tag sheet. List each fish once.'
        marks.report(rows.loc[numbers.index[twice]], "duplicate_mark", message)
    return rows


def _of_the_species(cohort: Cohort, marks: Entries) -> pd.Series:
    """Whether each tagged fish is of the species that the settings name; true of all if they name none."""
    asked, species = cohort.mark_recapture.species, cohort.fish["species"].str.casefold()
    known = sorted(set(cohort.fieldwork.fish["species"].str.casefold()) - {""})
    if asked and asked.casefold() not in known:
        marks.report_setting("unknown_species", f'species: no tagged fish is "{asked}".{choices(asked, known)}')
    elif not asked and len(known) > 1:
        marks.report_setting("unknown_species", f"species: the tag sheet has {', '.join(known)}. Name the one counted.")
    return (species == asked.casefold()) | (not asked)


def _outcomes(cohort: Cohort, marks: Entries) -> pd.Series:
    """Whether each radio-tagged fish entered the experiment, judged by the checkpoint or else by its fate."""
    settings, runs = cohort.mark_recapture, fish_runs(cohort)
    outcomes = _by_fate(cohort, runs) if settings.checkpoint is None else _by_checkpoint(cohort, runs, marks)
    return outcomes.replace(NEVER_HEARD, DROPPED) if settings.never_heard == "dropped_out" else outcomes


def _by_fate(cohort: Cohort, runs: pd.DataFrame) -> pd.Series:
    """Each fish's outcome, judged by its fate.

    A fish caught or dead above the tag site stays a mark: the same befalls unmarked fish.
    """
    fish, role = cohort.fish, cohort.fish["role"]
    run, by_rule = runs["outcome"].reindex(fish.index), fish["decided_by"] != "reviewer"
    under_way = (role == "censored") & (cohort.season.value("km_onward") >= _UNDER_WAY_KM)
    behind_km = cohort.course.sign * (fish["release_rkm"] - fish["rkm"])
    ended_behind = (behind_km >= least_fallback_km(cohort)) & (not why_no_run(cohort))
    cases = [
        ((run == MIGRATING) & ~under_way & by_rule, UNDECIDED),
        (run == UNHEARD, NEVER_HEARD),
        ((role == "tagging_loss") | ((role == "left_out") & fish["dead"]), DROPPED),
        (role == "left_out", LEFT_OUT),
        (ended_behind & ((role == "harvest") | ((role == "censored") & by_rule & ~under_way)), DROPPED),
    ]
    return pd.Series(np.select([holds for holds, _ in cases], [name for _, name in cases], ENTERED), fish.index, "str")


def _by_checkpoint(cohort: Cohort, runs: pd.DataFrame, marks: Entries) -> pd.Series:
    """Each fish's outcome, judged by whether it got past the checkpoint as the table of tagging mortality counts."""
    season = cohort.season
    checkpoint = named_checkpoint(season, season.settings.mark_recapture.checkpoint or "")
    if isinstance(checkpoint, str) or not (ahead := checkpoint.lies_ahead_of(season, runs)).any():
        behind = cohort.course.say("no fish was released [below|above] it. Name one [upstream|downstream].")
        fault = checkpoint if isinstance(checkpoint, str) else behind
        if len(runs):
            marks.report_setting("unknown_checkpoint", f"checkpoint: {fault}")
        return pd.Series(LEFT_OUT, cohort.fish.index, "str")
    fish = at_checkpoint(cohort, checkpoint, runs[ahead])
    if outage_hides_survival(fish):
        message = (
            f"checkpoint: {fish['perhaps_passed'].sum()} fish fell silent while {checkpoint.name} was out. They count "
            "as dropped out, so the run size may be too low. Name another checkpoint, or decide their fates."
        )
        marks.report_setting("checkpoint_outage", message, "warning")
    cases = [fish[name] for name in ("stopped", "n", "migrating", "never_heard")]
    outcomes = pd.Series(np.select(cases, [DROPPED, ENTERED, UNDECIDED, NEVER_HEARD], LEFT_OUT), fish.index, "str")
    return outcomes.reindex(cohort.fish.index, fill_value=LEFT_OUT)


def read_recaptures(recaptures: Entries, counts: Entries, marks: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """A row for each fish seen at any site, with its row of `marks` as `mark`, or UNREAD.

    `counted` is whether that was on a day that counts. `radio` is blank where nothing tells.
    """
    recaptures.spell("site", sites.index, f"a site with counts in {counts.file}")
    recaptures.rows["radio_tag"] = _radio_tags(recaptures.rows, marks)
    rows = _one_row_a_fish(recaptures, _TAGS)
    rows["mark"] = _marks_of(recaptures, rows, marks)
    days = counts.rows.drop_duplicates(_SITE_DAY).set_index(_SITE_DAY)
    first = _once_a_site(recaptures, rows, sites)
    rows = pd.concat([first, _only_tallied(counts, days, rows, first)], ignore_index=True)
    rows = rows.join(days[["counted", "out"]], on=_SITE_DAY)
    counted, out = (rows[name].eq(True) for name in ("counted", "out"))
    message = f"{counts.file} has no count for {{site}} on {{day:%Y-%m-%d}}. Add it, or correct the date."
    recaptures.report(rows[~counted & ~out].dropna(subset="line").drop_duplicates("line"), "no_count", message)
    rows = rows.assign(counted=counted, radio=_has_radio(rows, marks))
    is_mark = marks["is_mark"].reindex(rows["mark"], fill_value=True).to_numpy()
    unmarked_radio = rows["radio"].fillna(False) & ~(marks["radio"] & marks["is_mark"]).any()
    return rows.loc[is_mark & ~unmarked_radio, [*_SITE_DAY, "mark", "counted", "radio", "tag_lost", "length", "sex"]]


def _radio_tags(rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    """Each row's frequency and code, spelled as those of the tag sheet."""
    known, typed = set(marks["frequency_khz"]) - {0}, rows["frequency_khz"].fillna(0)
    fits = {khz: fitting_frequencies(int(khz), known, 0, typed=True) for khz in typed[typed > 0].unique()}
    khz = typed.replace({khz: next(iter(found)) for khz, found in fits.items() if len(found) == 1})
    return _tag_texts(khz, rows["code"].fillna(NO_CODE))


def _tag_texts(khz: pd.Series, codes: pd.Series) -> pd.Series:
    return pd.Series([tag_text(k, code) if k > 0 else "" for k, code in zip(khz, codes, strict=True)], khz.index, "str")


def _marks_of(recaptures: Entries, rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    """For each recapture, its fish's row in `marks`, or UNREAD. Reports a row whose numbers are of two fish."""
    marks = marks.assign(radio_tag=_tag_texts(marks["frequency_khz"], marks["code"]))
    found = pd.DataFrame({column: _carriers(recaptures, rows, marks, column) for column in _TAGS}, rows.index)
    message = "the numbers on this row belong to different fish. Correct one."
    recaptures.report(rows[found.max(axis=1) > found.min(axis=1)], "unknown_mark", message)
    return found.max(axis=1).fillna(UNREAD).astype(int)


def _carriers(recaptures: Entries, rows: pd.DataFrame, marks: pd.DataFrame, column: str) -> pd.Series:
    """For each recapture, the row in `marks` of the fish that had its tag under `column` on that day.

    A tag that was used again belongs to the latest fish. Reports a tag that no fish had by then.
    """
    given = rows[rows[column] != ""]
    pairs = pd.DataFrame({"number": _plain_numbers(given[column]), "seen": given["day"]}).reset_index(names="row")
    carriers = pd.DataFrame({"number": _plain_numbers(marks[column]), "day": marks["day"]}).reset_index(names="mark")
    pairs = pairs.merge(carriers, on="number")
    name = f'{column.replace("_", " ")} "{{{column}}}"'
    message = f"{name} is on no marked fish. Correct it, or blank it if the fish was ours and its number misread."
    recaptures.report(given.drop(index=pairs["row"].unique()), "unknown_mark", message)
    at_large = pairs[~(pairs["day"] > pairs["seen"])]
    message = f"{name} is recaptured on {{day:%Y-%m-%d}}, before it was put on. Correct one of the dates."
    recaptures.report(given.loc[np.setdiff1d(pairs["row"], at_large["row"])], "recaptured_before_marking", message)
    # A tag taken back and put in another fish on one day came from the earlier fish.
    ranked = at_large.assign(earlier=at_large["day"] < at_large["seen"]).sort_values(["earlier", "day"])
    return ranked.groupby("row")["mark"].last().astype(float)


def _once_a_site(recaptures: Entries, rows: pd.DataFrame, sites: pd.DataFrame) -> pd.DataFrame:
    """The recaptures, with only a fish's first at each site. Warns of repeats, and of fish seen at two sites."""
    rows = rows.sort_values("day", kind="stable")
    again = (rows["mark"] != UNREAD) & rows.duplicated(["site", "mark"])
    message = "this fish was already recaptured at {site}, so only the first time counts. Check its number."
    recaptures.report(rows[again], "recaptured_twice", message, "warning")
    rows = rows[~again]
    used = rows[(rows["mark"] != UNREAD) & rows["site"].isin(sites.index[sites["used"]])]
    used = used.assign(before=used.groupby("mark")["site"].shift()).dropna(subset="before")
    message = (
        "this fish was recaptured at {before} too, and counts at both. If fish pass one site to reach the other, "
        "the interval is too narrow: list only one under [mark_recapture] sites."
    )
    recaptures.report(used, "recaptured_twice", message, "warning")
    return rows


def _only_tallied(counts: Entries, days: pd.DataFrame, rows: pd.DataFrame, first: pd.DataFrame) -> pd.DataFrame:
    """A row for each recapture that is counted in a day's `marked`, but not listed on the recaptures sheet."""
    with_repeats, listed = (t.groupby(_SITE_DAY).size().reindex(days.index, fill_value=0) for t in (rows, first))
    days = days.assign(listed=listed, seen=days["marked"].fillna(listed).astype(int)).reset_index()
    message = "marked is {marked}, but the recaptures sheet lists {listed} that day. Correct one of them."
    counts.report(days[days["listed"] > days["seen"]], "too_many_recaptures", message)
    too_many = ~days["out"] & (days["seen"] > days["examined"].fillna(0)) & (days["counted"] | days["marked"].notna())
    message = "more fish were recaptured ({seen}) than examined. Count the marked fish among the examined."
    counts.report(days[too_many], "too_many_recaptures", message)
    unlisted = (days["seen"] - with_repeats.to_numpy()).clip(lower=0).mask(too_many, 0)
    return days.loc[days.index.repeat(unlisted), _SITE_DAY].assign(mark=UNREAD, sex="")


def _has_radio(rows: pd.DataFrame, marks: pd.DataFrame) -> pd.Series:
    """Whether each recaptured fish had a radio tag: by its mark, by its row, or because all marks are alike."""
    radio = rows["mark"].map(marks["radio"]).astype("boolean").fillna(rows["radio"].astype("boolean"))
    kinds = marks["radio"][marks["is_mark"]].unique()
    return radio.fillna(bool(kinds[0])) if len(kinds) == 1 else radio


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
    tests = {listed_name(name, groups): test for name, test in cohort.mark_recapture.detection.items()}
    for name in (name for name in tests if name not in groups):
        message = f'detection: "{name}" is not one of the crew groups, {", ".join(groups)}.{suggestion(name, groups)}'
        counts.report_setting("unknown_crew_group", message)
    return tests


def as_weirs(sites: pd.DataFrame, tests: dict[str, TagTest]) -> list[Weir]:
    """The sites as the estimators take them.

    A stated test takes the place of its crew group's own radio tags, and is carried by the group's first site.
    """
    weirs = []
    for site, is_first in zip(sites.itertuples(), ~sites["crew_group"].duplicated(), strict=True):
        seen, tested = site.radio_seen, site.radio_passed
        if test := tests.get(site.crew_group):
            seen, tested = (test.seen, test.passed) if is_first else (0, 0)
        untested = site.radio_passed - tested
        weirs.append(Weir(site.examined, site.others_seen, site.radio_passed, seen, untested, site.crew_group))
    return weirs


def outage_problems(cohort: Cohort, counts: Entries, sites: pd.DataFrame) -> list[Problem]:
    """A warning if the rulebook has the parameter `weir_outages`, and it lacks days when the counts have a weir out."""
    periods = cohort.rulebook.parameters.get(_OUTAGES)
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
    """The `site`, `day` and `mark` of each radio-tagged mark that telemetry shows passing a weir.

    A fish that slipped by unheard is dated midway between the observations on either side.
    """
    season = cohort.season
    rows = live_passages(cohort)
    struck_out = (cohort.fish["decided_by"] == "reviewer") & cohort.fish["role"].isin(["tagging_loss", "left_out"])
    marked = (marks["radio"] & marks["is_mark"]).loc[cohort.fish.index] & ~struck_out
    # A passage that is known only from a reviewer's decision has no day, and so cannot test the crew.
    dated = rows["passed"].notna() | rows["crossed_before"].notna()
    rows = rows[dated & (rows["crossing"] == cohort.course.direction) & rows["fish_row"].isin(marked.index[marked])]
    # A weir that was moved counts a fish once, where it was heard.
    rows = rows.sort_values("passed", kind="stable").drop_duplicates(["fish_row", "station"]).sort_index()
    days = local_days(pd.Series(season.times(best_time(rows)), rows.index)).astype("datetime64[s]")
    passed = (
        rows[["station"]].assign(day=days, mark=rows["fish_row"]).merge(weirs["station"].reset_index(), on="station")
    )
    return passed[["site", "day", "mark"]]


def _site_days(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[["site", "day"]])


def _have_partners(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Which rows can be paired with one of `others` at the same site, taking each site's rows in order."""
    return rows.groupby("site").cumcount() < others["site"].value_counts().reindex(rows["site"]).to_numpy()
