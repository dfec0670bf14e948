"""Delay and fallback after tagging. To fall back is to move against the run, which for a smolt is upstream."""

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.runs import FINISHED, fish_runs, least_fallback_km, live_track, run_notes, why_no_run
from telemetry.analysis.table import Table
from telemetry.arrays import Floats, Integers, Mask
from telemetry.estimators.estimate import proportion
from telemetry.fates.evidence import Evidence
from telemetry.fates.journeys import death_times, gate_places, judged_passages, observed_alive, reached_alive
from telemetry.history.groups import at
from telemetry.parsing.times import DAY_S
from telemetry.river.distances import SAME_KM

_STYLES = {
    "share": ("Share that fell back", "0.0%"),
    "perhaps_fell_back": ("Heard [below|above], too near to tell", "0"),
    "came_back": ("Of those that fell back, went [upstream|downstream] again", "0"),
    "fallback_km": ("Fallback (km)", "0.0"),
    "upstream_km": ("Km [above|below] release", "0.0"),
    "upstream_days": ("Days to first heard [upstream|downstream]", "0.0"),
    "delay_days": ("Delay (days)", "0.0"),
    "median_fallback_km": ("Median fallback (km)", "0.0"),
    "n_upstream": ("Fish timed [upstream|downstream]", "0"),
    "median_upstream_days": ("Median days to first heard [upstream|downstream]", "0.0"),
    "n_delay": ("Fish with a delay", "0"),
    "median_delay_days": ("Median delay (days)", "0.0"),
    "q1": ("Q1", "0.0"),
    "q3": ("Q3", "0.0"),
}


def delay_and_fallback(cohort: Cohort) -> Table:
    """By group, the share of fish that fell back after tagging, and how long they took to move on."""
    title = "Fallback and delay after tagging"
    if missing := _why_none(cohort):
        return Table(title, missing=missing)
    fish = _per_fish(cohort)
    rows = [group | _summary(cohort, part) for group, part in cohort.groups(fish, "stratum")]
    timed = cohort.course.say(
        "Days to first heard [upstream|downstream] leave out fish that the nearest station [above|below] their "
        "release missed."
    )
    return _table(title, cohort, pd.DataFrame(rows), [*_notes(cohort, fish), timed])


def delay_and_fallback_by_fish(cohort: Cohort) -> Table:
    """How far each fish fell back after tagging, and when it was first heard farther on."""
    title = "Fallback and delay of each fish after tagging"
    if missing := _why_none(cohort):
        return Table(title, missing=missing)
    fish = _per_fish(cohort)
    return _table(title, cohort, fish.drop(columns="timed").reset_index(drop=True), _notes(cohort, fish))


def _table(title: str, cohort: Cohort, rows: pd.DataFrame, notes: list[str]) -> Table:
    """The rows as a table, with "upstream" in the names of columns changed to the run's own direction."""

    def renamed(column: str) -> str:
        return column.replace("upstream", cohort.course.direction)

    styles = {renamed(name): (cohort.course.say(heading), style) for name, (heading, style) in _STYLES.items()}
    return Table(title, rows.rename(columns=renamed), notes, styles)


def _why_none(cohort: Cohort) -> str:
    return why_no_run(cohort) or ("" if fish_runs(cohort)["observed"].any() else "No fish has been heard yet.")


def _per_fish(cohort: Cohort) -> pd.DataFrame:
    """The fallback and delay of each fish that was observed after its release, indexed by `fish_row`.

    `timed` is whether the fish was heard farther on before it got past any station unheard.
    """
    season, runs = cohort.season, fish_runs(cohort)
    evidence = season.evidence
    back, on = evidence.run_from_release
    onward = (on >= evidence.parameters["upstream_move_km"]) & evidence.left_release
    resumed = evidence.runs.first_row(onward & observed_alive(season))
    behind, least_km = _behind_release(cohort, runs), least_fallback_km(cohort) - SAME_KM
    too_near = evidence.is_visit & observed_alive(season) & (back >= least_km) & ~evidence.left_release
    fallback_km = np.nan_to_num(evidence.runs.max(back, behind))
    fell = evidence.runs.first_row(behind & (back >= least_km))
    released = live_track(cohort).query("kind == 'release'").set_index("fish_row")["time"].reindex(cohort.fish.index)
    days = np.maximum(evidence.on(resumed, "start") - released.to_numpy(), 0) / DAY_S
    timed = (resumed >= 0) & ~_slipped_past(cohort, resumed)
    swim_days = at(on, resumed) / _onward_km_day(evidence, resumed)
    table = cohort.fish[["fish", "released", "fate"]].assign(
        fell_back=fell >= 0,
        perhaps_fell_back=(fell < 0) & (evidence.runs.sum(too_near) > 0),
        fallback_km=fallback_km,
        came_back=(fell >= 0) & (evidence.runs.last_row(onward & reached_alive(season)) >= fell),
        first_upstream=season.times(evidence.on(resumed, "start")),
        heard_by=pd.array(evidence.on(resumed, "source"), dtype="str"),
        upstream_km=at(on, resumed),
        upstream_days=days,
        delay_days=np.where(timed & at(evidence.is_visit, resumed, False), np.maximum(days - swim_days, 0), np.nan),
        timed=timed,
    )
    return table.loc[runs.index[runs["observed"]]]


def _behind_release(cohort: Cohort, runs: pd.DataFrame) -> Mask:
    """The rows of the track that show a fish behind its release. Neither a carcass nor a spent fish falls back."""
    evidence = cohort.season.evidence
    spawned = cohort.fish.index.isin(runs.index[runs["outcome"] == FINISHED]) & (not cohort.course.to_sea)
    spent = evidence.spread(spawned) & (evidence.rows > evidence.spread(evidence.destination_row))
    back, on = evidence.run_from_release
    # A smolt that goes down and then into a creek has not gone back past its release.
    behind = back > on * cohort.course.to_sea
    return np.asarray(behind & evidence.left_release & observed_alive(cohort.season) & ~spent)


def _slipped_past(cohort: Cohort, resumed: Integers) -> Mask:
    """Whether each fish had got past a station on its way, unheard, by the row `resumed`."""
    season, fish = cohort.season, cohort.fish
    evidence, rows = season.evidence, judged_passages(season)
    rows = rows[(rows["crossing"] == cohort.course.direction) & rows["passed"].isna()]
    fish_row, place = rows["fish_row"].to_numpy(), gate_places(season).loc[rows["gate"]]
    release = fish["release_channel"].to_numpy()[fish_row], fish["release_rkm"].to_numpy()[fish_row]
    _, km_to_it = season.course.route(*release, place["channel"], place["rkm"])
    by_then = rows["crossed_before"].to_numpy() <= evidence.on(resumed, "start")[fish_row]
    return np.asarray(fish.index.isin(fish_row[by_then & (km_to_it >= evidence.parameters["upstream_move_km"])]))


def _onward_km_day(evidence: Evidence, resumed: Integers) -> Floats:
    """Each fish's own speed from the row `resumed` to the next station beyond it."""
    back, on = evidence.course.back_and_on(*evidence.swims.route(evidence.spread(resumed), evidence.rows))
    beyond = (back <= SAME_KM) & (on >= evidence.parameters["upstream_move_km"])
    following = evidence.runs.first_row(evidence.is_visit & beyond & (evidence.rows > evidence.spread(resumed)))
    days = (evidence.on(following, "start") - evidence.on(resumed, "start")) / DAY_S
    return np.asarray(at(on, following) / np.where(days > 0, days, np.nan))


def _summary(cohort: Cohort, fish: pd.DataFrame) -> dict[str, object]:
    """One group's row: its share that fell back, its median days and delay, and why any is blank."""
    fell_back, delays = fish[fish["fell_back"]], fish["delay_days"].dropna()
    days, share = fish["upstream_days"][fish["timed"]], proportion(len(fell_back), len(fish))
    q1, median, q3 = delays.quantile([0.25, 0.5, 0.75])
    nearer = (fish["fallback_km"] > 0).sum()
    perhaps = int(fish["perhaps_fell_back"].sum())
    # These fish may have fallen back or not moved at all, so the share is known only if they are the fewer.
    hidden = perhaps > len(fell_back)
    blanks = {
        f"a station too near the release to show a move heard {perhaps} fish that may have fallen back": hidden,
        "no fish was seen to fall back" + (f" that far; {nearer} fell back less" if nearer else ""): fell_back.empty,
        f"no fish was timed {cohort.course.direction}": days.empty,
        "a delay needs a fish heard at the nearest station and at a [higher|lower] one": delays.empty
        and not days.empty,
    }
    return {
        "n": len(fish),
        "fell_back": len(fell_back),
        "perhaps_fell_back": perhaps,
        "share": np.nan if hidden else share.value,
        "lower": share.lower,
        "upper": proportion(len(fell_back) + perhaps, len(fish)).upper,
        "came_back": int(fell_back["came_back"].sum()),
        "median_fallback_km": fell_back["fallback_km"].median(),
        "n_upstream": len(days),
        "median_upstream_days": days.median(),
        "n_delay": len(delays),
        "median_delay_days": median,
        "q1": q1,
        "q3": q3,
        "note": cohort.course.say("; ".join(reason for reason, holds in blanks.items() if holds)),
    }


def _notes(cohort: Cohort, fish: pd.DataFrame) -> list[str]:
    least_km, course = least_fallback_km(cohort), cohort.course
    return [
        course.say(
            f"Of fish observed since release. One fell back if it was found alive {least_km:g} km or more "
            "[below|above] its release[, before spawning|]. Fallback that no station or survey saw is not counted."
        ),
        f"Delay is the days to first heard {course.direction}, less the time to swim there at the fish's own later "
        "speed. A release with no time counts as noon.",
        *_not_counted(cohort, fish.index[~fish["fell_back"]], least_km),
        *run_notes(cohort),
    ]


def _not_counted(cohort: Cohort, others: pd.Index, least_km: float) -> list[str]:
    """Footnotes on the fish that seem from passages.csv or from their fates to have fallen back, and did not."""
    season, fish, notes = cohort.season, cohort.fish.loc[others], []
    passages, range_km = judged_passages(season), season.settings.screening.station_range_km
    for station, place in gate_places(season).iterrows():
        back, on = season.course.route(fish["release_channel"], fish["release_rkm"], place["channel"], place["rkm"])
        own = passages[passages["gate"] == station]
        heard = others.isin(own["fish_row"][own["detected"]]) & (back > SAME_KM)
        went_back = others.isin(own["fish_row"][own["crossing"] == season.course.opposite])
        in_range = heard & ~went_back & (back + on <= range_km)
        near = heard & ~in_range & (back < least_km - SAME_KM)
        counts = {
            f"Station {station} heard {{}} fish that were released within its range, and need not have moved. If it "
            f"hears less far than {range_km:g} km, lower [screening] station_range_km.": in_range,
            f"Station {station} heard {{}} fish less than {least_km:g} km [below|above] their release. To count "
            "that as fallback, lower [tables] fallback_km.": near,
            f"Another {{}} went [down|up] past station {station}, but were not found alive that far [down before "
            "spawning|up].": went_back & ~near,
        }
        notes += [words.replace("{}", str(which.sum())) for words, which in counts.items() if which.any()]
    living_loss = (fish["role"] == "tagging_loss") & np.isinf(death_times(season)[others])
    if short := int((living_loss & (season.value("km_backward")[others] > 0)).sum()):
        notes.append(
            f"Tagging losses that ended less than {least_km:g} km [below|above] their release ({short}) do not count."
        )
    return [cohort.course.say(note) for note in notes]
