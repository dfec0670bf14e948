"""The traits of the fish on which Cox regression is made."""

import pandas as pd
import pyarrow as pa

from telemetry.analysis.cohort import OUTCOME_GROUPINGS, UNKNOWN, Cohort
from telemetry.errors import UsageError
from telemetry.estimators.days import day_numbers
from telemetry.parsing.cells import Cells
from telemetry.parsing.names import key
from telemetry.parsing.numbers import Quantity, read_numbers
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE

_USUAL = ("species", "sex", "length", "tagging_day")
# A fish with a blank is lost to the whole model, so a usual covariate must be known for most.
_MOST = 0.8


def covariates(cohort: Cohort, who: pd.Index) -> pd.DataFrame:
    """A column of numbers or categories for each covariate. Raises UsageError for one that cannot be used."""
    given = cohort.settings.covariates
    found = dict(_covariate(cohort, name) for name in (_USUAL if given is None else given))
    table = pd.DataFrame(found, cohort.fish.index).loc[who]
    return table.loc[:, (table.nunique() > 1) & (table.notna().mean() >= _MOST)] if given is None else table


def covariate_problems(cohort: Cohort) -> list[Problem]:
    problems = []
    for name in cohort.settings.covariates or []:
        try:
            _covariate(cohort, name)
        except UsageError as fault:
            problems.append(Problem("error", "unusable_covariate", f"[tables] covariates: {fault}", SETTINGS_FILE))
    return problems


def numbers_in(texts: pd.Series) -> tuple[pd.Series | None, pd.Series]:
    """A column as numbers, or None if it is mostly words; and the rows that keep a column of numbers from being so."""
    cells = Cells("", pa.array(texts.fillna("").tolist(), pa.string()))
    parsed = read_numbers(cells, Quantity(), set, "")
    is_numeric = parsed.filled.sum() > len(parsed.faults)
    strays = pd.Series(texts.index.isin(texts.index[list(parsed.faults)]) & is_numeric, texts.index)
    return pd.Series(parsed.values, texts.index) if is_numeric else None, strays


def _covariate(cohort: Cohort, name: str) -> tuple[str, pd.Series]:
    if key(name) == key("length"):
        return "length, per 100 mm", cohort.fish["length"] / 100
    if key(name) in (key("tagging_day"), key("released")):
        return "tagging day, per 7 days", day_numbers(cohort.fish["tagging_day"]) / 7
    tags = cohort.season.fish
    if key(name) == key("release_rkm"):
        return "release rkm, per 10 km", tags["rkm"] / 10
    *_, (name, groups) = cohort.grouped_by([name]).groupings().items()
    if name in OUTCOME_GROUPINGS:
        raise UsageError(f'"{name}" follows from survival, so it cannot explain it. Leave it out.')
    if name in cohort.season.work.sheets["tags"].extra:
        numbers, strays = numbers_in(tags[name])
        if strays.any():
            fish, text = tags.loc[strays.idxmax(), ["fish", name]]
            raise UsageError(
                f'"{name}" is mostly numbers, but fish {fish} has "{text}". Correct it, or leave it blank.'
            )
        if numbers is not None:
            return name, numbers
    return name, groups.where(groups != UNKNOWN)
