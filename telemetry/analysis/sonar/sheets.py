"""The sheets of a sonar, read and checked against one another and against the settings."""

import pandas as pd

from telemetry.analysis.row_checks import Entries, Faults, twice
from telemetry.errors import choices
from telemetry.estimators.sonar.expansion import PLACE, clock_hours
from telemetry.estimators.sonar.mixture_model import species_key
from telemetry.fates.season import Season
from telemetry.problems import Problem, Severity
from telemetry.study.settings import SETTINGS_FILE

UP, DOWN = "upstream", "downstream"
_RARE_PLACE = 0.1  # of the periods of the place most sampled

_MOST_ROWS_NAMED = 10
_FARTHEST_FROM_MIDSEASON = pd.Timedelta(days=250)


def impossible_samples(rows: pd.DataFrame) -> Faults:
    """The sample periods that cannot be right."""
    rows = rows.assign(bank=rows["bank"].str.casefold(), stratum=rows["stratum"].str.casefold())
    minutes_in_hour = rows.groupby([clock_hours(rows["time"]), "bank", "stratum"])["minutes"].transform("sum")
    no_bank, no_stratum = rows["bank"] == "", rows["stratum"] == ""
    sampled, censored = rows["minutes"] > 0, rows["censored"].fillna(False)
    uncounted = {way: sampled & ~censored & rows[way].isna() for way in (UP, DOWN)}
    uncounted[DOWN] &= rows[DOWN].notna().any()
    cure = "the {} count is blank. Give 0 if no fish passed, or 0 minutes if the period was not sampled."
    return [
        twice(rows, "time", "bank", "stratum"),
        (minutes_in_hour > 60, "this bank and stratum have more than 60 minutes in this hour. Correct the periods."),
        (no_bank & ~no_bank.all(), "the bank is blank, though other rows have one. Give it."),
        (
            no_stratum & ~no_stratum.groupby(rows["bank"]).transform("all"),
            "the stratum is blank, though other rows of this bank have one. Give it.",
        ),
        (~sampled & (rows[[UP, DOWN]].sum(axis=1) > 0), "fish were counted in 0 minutes. Correct one."),
        *((lines, cure.format(way)) for way, lines in uncounted.items()),
    ]


def _odd_places(periods: pd.DataFrame) -> pd.DataFrame:
    """The first row of each bank and stratum that looks like another misspelled, and would be counted twice."""
    by_day = periods.groupby(["day", *PLACE]).size().unstack(PLACE, fill_value=0)
    total = by_day.sum()
    never_with = (by_day.T @ by_day == 0) & (total.to_numpy()[:, None] <= total.to_numpy())
    odd = total.index[never_with.any(axis=1) | (total < _RARE_PLACE * total.max())]
    return periods[pd.MultiIndex.from_frame(periods[PLACE]).isin(odd)].drop_duplicates(PLACE)


def _periods_holding(fish: pd.DataFrame, periods: pd.DataFrame) -> pd.Series:
    """The label of every period that could hold each fish. A blank bank or stratum could be any."""
    found = []
    for (bank, stratum), here in periods.groupby(PLACE):
        times = fish.loc[fish["bank"].isin([bank, ""]) & fish["stratum"].isin([stratum, ""]), "time"]
        latest = here["time"].searchsorted(times, side="right") - 1
        pairs = pd.DataFrame({"time": times, "period": here.index[latest], "end": here["end"].array[latest]})
        found.append(pairs[(latest >= 0) & (pairs["time"] <= pairs["end"])])
    pairs = pd.concat(found)
    # On the very end of one period and within another, it is the other's.
    within = pairs["time"] < pairs["end"]
    return pairs.loc[within | ~within.groupby(level=0).transform("any"), "period"]


class _SonarEntries(Entries):
    """One of the sonar's sheets, with its dates checked and only its rows up to the season's day."""

    def __init__(self, season: Season, name: str, when: str) -> None:
        super().__init__(season, name, when)
        if self.unreadable:
            self.problems.append(Problem("error", "unreadable_sheet", self.unreadable))
        self.blank = self.rows.empty and all(problem.severity != "error" for problem in self.problems)
        self.keep_until(season)
        far = (self.rows["day"] - self.rows["day"].median()).abs() > _FARTHEST_FROM_MIDSEASON
        self.report(self.rows[far], "outside_season", "this is not in the same season as most rows. Correct its date.")
        if when == "time":
            message = "there is no time of day. Write it like 2024-07-25 14:30."
            self.report(self.rows[~self.rows["time_has_time"]], "no_time_of_day", message)
        if "count" in self.rows:
            self.rows["count"] = self.rows["count"].fillna(1).astype(int)

    def report(self, rows: pd.DataFrame, kind: str, message: str, severity: Severity = "error") -> None:
        """Add a problem for each of the first few rows, and one for the rest: one slip can spoil 100,000 rows."""
        super().report(rows.head(_MOST_ROWS_NAMED), kind, message, severity)
        if len(rows) > _MOST_ROWS_NAMED:
            more = f"the same goes for the rows from here on ({len(rows) - _MOST_ROWS_NAMED:,}): {message}"
            super().report(rows.iloc[[_MOST_ROWS_NAMED]], kind, more, severity)


class SonarSheets:
    """A sonar's sheets, checked.

    Every sheet's rows have their `day`. If `faulty`, they are not to be used.

    `samples` has each period's count `upstream` and `downstream`, from whichever sheet gives it, and says whether
    the period is `used`. `fish` holds those of used periods, each with its `period`, a label of `samples`.
    """

    def __init__(self, season: Season) -> None:
        self.settings = season.settings.sonar
        self.samples = _SonarEntries(season, "sonar_samples", "time")
        self.fish = _SonarEntries(season, "sonar_fish", "time")
        self.netting = _SonarEntries(season, "netting", "date")
        self.indices = _SonarEntries(season, "indices", "date")
        self.of_settings: list[Problem] = []
        # Each check trusts the last, so that one slip is not reported as many.
        for check in (self._check_periods, self._place_fish, self._count_fish, self._check_sizes, self._check_rest):
            if len(self.samples.rows) and not self.faulty:
                check()

    @property
    def problems(self) -> list[Problem]:
        sheets = (self.samples, self.fish, self.netting, self.indices)
        return [*(problem for sheet in sheets for problem in sheet.problems), *self.of_settings]

    @property
    def faulty(self) -> bool:
        return any(problem.severity == "error" for problem in self.problems)

    @property
    def thresholded(self) -> list[str]:
        """The measurements that the thresholds need."""
        settings = self.settings
        given = {"length": settings.min_length, "target_strength": settings.min_target_strength}
        return [name for name, threshold in (given | {"range_m": settings.ranges}).items() if threshold]

    def report_setting(self, kind: str, message: str, severity: Severity = "error") -> None:
        self.of_settings.append(Problem(severity, kind, f"[sonar] {message}", SETTINGS_FILE))

    def _check_periods(self) -> None:
        """Give each period its `end` and `used`, and report overlapping periods and odd places."""
        self.samples.unify(*PLACE, "tide")
        rows = self.samples.rows = self.samples.rows.sort_values("time", kind="stable")
        rows["end"] = rows["time"] + pd.to_timedelta((rows["minutes"] * 60).round(), unit="s")
        rows["used"] = (rows["minutes"] > 0) & ~rows["censored"].fillna(False).astype(bool)
        before = rows.groupby(PLACE)[["time", "end", "line"]].shift()
        clash = rows.assign(other=before["line"])[(rows["time"] < before["end"]) | (rows["time"] == before["time"])]
        message = "this period repeats or overlaps that of line {other:.0f}, in the same bank and stratum. Correct one."
        self.samples.report(clash, "overlapping_periods", message)
        message = (
            'bank "{bank}", stratum "{stratum}" is seldom sampled, or never on the same day as another, so most of its '
            "passage would be a guess. Spell it as the other rows do, or remove its rows."
        )
        self.samples.report(_odd_places(rows), "unknown_place", message)

    def _place_fish(self) -> None:
        """Give each fish its sample `period`, and report those that are in none or in several."""
        fish, periods = self.fish, self.samples.rows
        for column in PLACE:
            fish.spell(column, periods[column].unique(), f"a {column} in {self.samples.file}")
        holding = _periods_holding(fish.rows, periods)
        message = f"no period in {self.samples.file} holds this fish. Correct its time, bank or stratum, or add one."
        fish.report(fish.rows.drop(holding.index), "fish_outside_samples", message)
        message = "several periods were being sampled when this fish passed. Give its bank and stratum."
        fish.report(fish.rows.loc[holding.index[holding.index.duplicated()].unique()], "fish_in_two_samples", message)
        rows = fish.rows.drop(columns=[*PLACE, "day"]).join(holding.rename("period"), how="inner")
        # A fish belongs to the day and hour in which its period began.
        rows = rows.drop(columns="time").join(periods[["time", "day", *PLACE]], on="period")
        fish.rows = rows.assign(direction=rows["direction"].replace("", UP))

    def _count_fish(self) -> None:
        """Settle each period's counts, as typed or from the listed fish, and keep only the fish of used periods."""
        periods, fish = self.samples.rows, self.fish.rows
        typed = [way for way in (UP, DOWN) if periods[way].notna().any()]
        if UP not in typed and fish.empty:
            message = f"no fish are counted. Add an upstream column, or list the fish in {self.fish.file}."
            self.samples.report(periods.head(1), "no_counts", message)
            return
        all_listed = UP not in typed or periods[UP].sum() == fish.loc[fish["direction"] == UP, "count"].sum() > 0
        for way in (UP, DOWN):
            listed = fish[fish["direction"] == way].groupby("period")["count"].sum()
            listed = listed.reindex(periods.index, fill_value=0)
            if way in typed:
                self._compare(periods.assign(typed=periods[way].astype(float), listed=listed), way)
            elif way == UP or (all_listed and "direction" in self.fish.given):
                periods[way] = listed
        for wrong, message in impossible_samples(periods):
            self.samples.report(periods[wrong], "impossible_sample", message)
        if UP not in typed:
            empty = periods[periods["used"] & ~periods["day"].isin([*fish["day"], *self._days_left_out])]
            message = (
                f"{self.fish.file} lists no fish on {{day:%Y-%m-%d}}, so its passage is 0. If its fish are yet to be "
                "tracked, put the day in [sonar] missing_days."
            )
            self.samples.report(empty.drop_duplicates("day"), "day_without_fish", message, "warning")
        self._check_missing_days()
        periods["used"] &= ~periods["day"].isin(self._days_left_out)
        self.fish.rows = fish[fish["period"].map(periods["used"]).astype(bool)]

    def _compare(self, periods: pd.DataFrame, way: str) -> None:
        """Report the periods whose typed count cannot be squared with the fish that are listed."""
        said = f"the count going {way} is {{typed:.0f}}, but {self.fish.file} lists {{listed}}."
        self.samples.report(periods[periods["listed"] > periods["typed"]], "counts_differ", f"{said} Correct one.")
        if self.thresholded:
            fewer = (periods["listed"] < periods["typed"]) & periods["used"] & ~periods["day"].isin(self._days_left_out)
            message = f"{said} A threshold needs them all: add the rest, with blanks for what was not measured."
            self.samples.report(periods[fewer], "counts_differ", message)

    @property
    def _days_left_out(self) -> list[pd.Timestamp]:
        return [pd.Timestamp(day) for day in self.settings.missing_days]

    def _check_missing_days(self) -> None:
        first = self.samples.rows["day"].min()
        if early := [day for day in self._days_left_out if day < first]:
            message = f"missing_days: {early[0]:%Y-%m-%d} is before the first sample period. Check the date."
            self.report_setting("outside_season", message, "warning")

    def _check_sizes(self) -> None:
        """Report missing measurements that the thresholds or the mixture need, and unknown banks in `ranges`."""
        fish, mixture = self.fish.rows, self.settings.apportionment == "mixture"
        for name in dict.fromkeys([*self.thresholded, *([self.settings.size] if mixture else [])]):
            lacking = fish[fish[name].isna()]
            if name not in self.fish.given or 0 < len(fish) == len(lacking):
                self.report_setting("no_sizes", f"needs each fish's {name}. Add that column to {self.fish.file}.")
            elif name in self.thresholded:
                message = (
                    f"fish with no {name} ({lacking['count'].sum():,}, of which this is the first) are taken to pass "
                    "the threshold as often as their day's measured fish. Measure them if they may differ."
                )
                self.fish.report(lacking.head(1), "unmeasured_fish", message, "warning")
        banks = list(self.samples.rows["bank"].unique())
        for bank in (threshold.bank for threshold in self.settings.ranges):
            if bank and bank.casefold() not in map(str.casefold, banks):
                message = f'ranges: "{bank}" is not a bank in {self.samples.file}.{choices(bank, filter(None, banks))}'
                self.report_setting("unknown_bank", message)

    def _check_rest(self) -> None:
        """Check the indices, and the netting if apportionment uses it."""
        self.indices.unify("index")
        rows = self.indices.rows
        message = "an earlier row has the same index and date. Keep one row for each index and day."
        self.indices.report(rows[rows.duplicated(["index", "day"])], "duplicate_day", message)
        if self.settings.apportionment in ("net_catch", "mixture"):
            self._check_netting()

    def _check_netting(self) -> None:
        self.netting.unify("species")
        rows, file, species = self.netting.rows, self.netting.file, self.settings.species
        message = "the species is blank. Give it, or a count of 0 if the drift caught nothing."
        self.netting.report(rows[(rows["species"] == "") & (rows["count"] > 0)], "no_species", message)
        caught = list(rows.loc[rows["species"] != "", "species"].unique())
        mixture = self.settings.apportionment == "mixture"
        spelled = species_key if mixture else str.casefold
        if mixture and "species" in self.settings.priors:
            return
        if not caught:
            self.report_setting("no_netting", f"apportionment needs the nets' catch. List it in {file}.")
        elif spelled(species) not in map(spelled, caught):
            message = f'species: no "{species}" is in {file}.{choices(species, caught)}'
            self.report_setting(
                "unknown_species", f"{message} If none has been caught yet, add a row with a count of 0."
            )
        elif mixture and rows["length"].isna().all():
            self.report_setting("no_sizes", f"needs the lengths of netted fish. Add that column to {file}.")
