"""The season's tables, as methods of a study."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date
from typing import Protocol, cast

import pandas as pd

from telemetry.analysis.catalogue import MAKERS, make
from telemetry.analysis.cohort import Cohort
from telemetry.errors import UsageError

Day = date | str | None
By = str | Sequence[str] | None


class _TableMethod(Protocol):
    def __call__(self, as_of: Day = None, *, by: By = None) -> pd.DataFrame: ...


def _method(name: str) -> _TableMethod:
    def method(self: "Tables", as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        return self.table(name, as_of, by=by)

    method.__name__, method.__doc__ = name, MAKERS[name].__doc__
    return cast(_TableMethod, method)


class Tables(ABC):
    fate_summary = _method("fate_summary")
    fates_by_group = _method("fates_by_group")
    fates_by_stratum = _method("fates_by_stratum")
    fish_appendix = _method("fish_appendix")
    tagging_mortality = _method("tagging_mortality")
    delay_and_fallback = _method("delay_and_fallback")
    delay_and_fallback_by_fish = _method("delay_and_fallback_by_fish")
    survival_to_spawning = _method("survival_to_spawning")
    survival = _method("survival")
    at_risk = _method("at_risk")
    at_risk_since_entry = _method("at_risk_since_entry")
    survival_tests = _method("survival_tests")
    survival_tests_since_entry = _method("survival_tests_since_entry")
    hazard_ratios = _method("hazard_ratios")
    hazard_ratios_since_entry = _method("hazard_ratios_since_entry")
    exploitation = _method("exploitation")
    weighted_exploitation = _method("weighted_exploitation")
    harvest_at_risk = _method("harvest_at_risk")
    run_size = _method("run_size")
    station_efficiency = _method("station_efficiency")
    reach_survival = _method("reach_survival")
    capture_histories = _method("capture_histories")
    migration_days = _method("migration_days")
    migration_rates = _method("migration_rates")
    migration_tests = _method("migration_tests")
    travel_times = _method("travel_times")
    residence_by_group = _method("residence_by_group")
    residence_times = _method("residence_times")
    movement_by_group = _method("movement_by_group")
    movements = _method("movements")
    home_range_by_group = _method("home_range_by_group")
    home_ranges = _method("home_ranges")
    run_timing = _method("run_timing")
    run_timing_weighted = _method("run_timing_weighted")
    weekly_composition = _method("weekly_composition")
    stratum_composition = _method("stratum_composition")
    run_timing_tests = _method("run_timing_tests")
    run_timing_daily = _method("run_timing_daily")
    station_timing = _method("station_timing")
    station_timing_weighted = _method("station_timing_weighted")
    station_weekly_composition = _method("station_weekly_composition")
    station_timing_tests = _method("station_timing_tests")
    station_timing_daily = _method("station_timing_daily")
    spawner_distribution = _method("spawner_distribution")
    spawner_distribution_weighted = _method("spawner_distribution_weighted")
    area_distribution = _method("area_distribution")
    area_distribution_weighted = _method("area_distribution_weighted")
    distribution_by_group = _method("distribution_by_group")
    final_destinations = _method("final_destinations")
    age_sex_composition = _method("age_sex_composition")
    length_composition = _method("length_composition")
    abundance = _method("abundance")
    valid_marks = _method("valid_marks")
    recaptures_by_site = _method("recaptures_by_site")
    abundance_by_length = _method("abundance_by_length")
    abundance_by_sex = _method("abundance_by_sex")
    abundance_by_time = _method("abundance_by_time")
    run_composition = _method("run_composition")
    consistency_tests = _method("consistency_tests")
    selectivity_tests = _method("selectivity_tests")
    sonar_total = _method("sonar_total")
    sonar_by_tide = _method("sonar_by_tide")
    sonar_by_bank = _method("sonar_by_bank")
    sonar_by_range = _method("sonar_by_range")
    sonar_indices = _method("sonar_indices")
    sonar_daily = _method("sonar_daily")
    sonar_mixture = _method("sonar_mixture")
    sonar_ages = _method("sonar_ages")
    sonar_comparison = _method("sonar_comparison")

    @abstractmethod
    def _cohort(self, as_of: Day) -> Cohort: ...

    def table(self, name: str, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """One of the season's tables, with its `title` and `notes` in `attrs`.

        `by` names the groupings to use in place of the usual ones. A table that the data do not allow is
        empty, and `attrs["missing"]` says why.
        """
        table = make(name, self._cohort(as_of).grouped_by([by] if isinstance(by, str) else by))
        if by and not table.missing and "by" not in table.rows:
            raise UsageError(f"The table {name} has no groups. Leave out `by`.")
        rows = table.rows.copy()
        rows.attrs = {"title": table.title, "notes": list(table.notes), "missing": table.missing}
        return rows

    def tables(self, as_of: Day = None) -> dict[str, pd.DataFrame]:
        """Every table that the data allow, by name."""
        return {name: rows for name in MAKERS if not (rows := self.table(name, as_of)).attrs["missing"]}
