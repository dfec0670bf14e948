"""The season's tables, as methods of a study."""

from collections.abc import Sequence
from datetime import date
from types import MethodType
from typing import TYPE_CHECKING, Protocol, cast

import pandas as pd

from telemetry.errors import UsageError

if TYPE_CHECKING:
    from telemetry.analysis.cohort import Cohort
    from telemetry.analysis.table import Table

Day = date | str | None
By = str | Sequence[str] | None


class _TableMethod(Protocol):
    def __call__(self, as_of: Day = None, *, by: By = None) -> pd.DataFrame: ...


class _Method:
    """The method for the table of its own name. The analysis is imported only when one is asked for."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, study: "Tables | None", owner: type) -> _TableMethod:
        from telemetry.analysis.catalogue import MAKERS

        def method(study: Tables, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
            return study.table(self._name, as_of, by=by)

        method.__name__, method.__doc__ = self._name, MAKERS[self._name].__doc__
        return cast(_TableMethod, method if study is None else MethodType(method, study))


class Tables:
    fate_summary = _Method()
    fates_by_group = _Method()
    fates_by_stratum = _Method()
    fish_appendix = _Method()
    tagging_mortality = _Method()
    delay_and_fallback = _Method()
    delay_and_fallback_by_fish = _Method()
    survival_to_spawning = _Method()
    survival = _Method()
    at_risk = _Method()
    at_risk_since_entry = _Method()
    survival_tests = _Method()
    survival_tests_since_entry = _Method()
    hazard_ratios = _Method()
    hazard_ratios_since_entry = _Method()
    exploitation = _Method()
    weighted_exploitation = _Method()
    harvest_at_risk = _Method()
    run_size = _Method()
    false_detections = _Method()
    station_efficiency = _Method()
    reach_survival = _Method()
    reach_survival_by_group = _Method()
    survival_from_release = _Method()
    capture_histories = _Method()
    migration_days = _Method()
    migration_rates = _Method()
    migration_tests = _Method()
    travel_times = _Method()
    residence_by_group = _Method()
    residence_times = _Method()
    survey_counts = _Method()
    survival_by_interval = _Method()
    reach_by_survey = _Method()
    reach_by_season = _Method()
    movement_by_group = _Method()
    movements = _Method()
    movement_by_season = _Method()
    seasonal_movements = _Method()
    cumulative_distance_by_group = _Method()
    cumulative_distances = _Method()
    home_range_by_group = _Method()
    home_ranges = _Method()
    home_range_by_season = _Method()
    seasonal_home_ranges = _Method()
    site_fidelity = _Method()
    site_fidelity_by_fish = _Method()
    run_timing = _Method()
    run_timing_weighted = _Method()
    weekly_composition = _Method()
    stratum_composition = _Method()
    run_timing_tests = _Method()
    run_timing_daily = _Method()
    station_timing = _Method()
    station_timing_weighted = _Method()
    station_weekly_composition = _Method()
    station_timing_tests = _Method()
    station_timing_daily = _Method()
    spawner_distribution = _Method()
    spawner_distribution_weighted = _Method()
    area_distribution = _Method()
    area_distribution_weighted = _Method()
    distribution_by_group = _Method()
    final_destinations = _Method()
    age_sex_composition = _Method()
    length_composition = _Method()
    abundance = _Method()
    valid_marks = _Method()
    recaptures_by_site = _Method()
    abundance_by_length = _Method()
    abundance_by_sex = _Method()
    abundance_by_time = _Method()
    run_composition = _Method()
    consistency_tests = _Method()
    selectivity_tests = _Method()
    sonar_total = _Method()
    sonar_by_tide = _Method()
    sonar_by_bank = _Method()
    sonar_by_range = _Method()
    sonar_indices = _Method()
    sonar_daily = _Method()
    sonar_mixture = _Method()
    sonar_ages = _Method()
    sonar_comparison = _Method()

    def _cohort(self, as_of: Day) -> "Cohort":
        raise NotImplementedError

    def table(self, name: str, as_of: Day = None, *, by: By = None) -> pd.DataFrame:
        """One of the season's tables, with its `title` and `notes` in `attrs`.

        `by` names the groupings to use in place of the usual ones. A table that the data do not allow is
        empty, and `attrs["missing"]` says why.
        """
        from telemetry.analysis.catalogue import make

        table = make(name, self._cohort(as_of).grouped_by([by] if isinstance(by, str) else by))
        if by and not table.missing and "by" not in table.rows:
            raise UsageError(f"The table {name} has no groups. Leave out `by`.")
        return _frame(table)

    def tables(self, as_of: Day = None) -> dict[str, pd.DataFrame]:
        """Every table that the data allow, by name."""
        from telemetry.analysis.catalogue import make_all

        return {name: _frame(table) for name, table in make_all(self._cohort(as_of)).items() if not table.missing}


def _frame(table: "Table") -> pd.DataFrame:
    rows = table.rows.copy()
    rows.attrs = {"title": table.title, "notes": list(table.notes), "missing": table.missing}
    return rows
