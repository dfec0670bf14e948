"""The tables of passage by sonar. A study with no sonar imports nothing more than this."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from telemetry.analysis.cohort import UNKNOWN, Cohort
from telemetry.analysis.daily_passage import unused_sheet
from telemetry.analysis.table import WHOLE_FISH, Table
from telemetry.problems import Problem
from telemetry.study.settings import SETTINGS_FILE, Sonar

if TYPE_CHECKING:
    from telemetry.analysis.sonar.run import SonarRun

_NO_SONAR = "Add sonar_samples.csv, with a row for each period that the sonar sampled."
_NO_MIXTURE = 'Under [sonar], set apportionment = "mixture".'
_SAMPLING_ERROR = "Errors allow for sampling, and not for fish that the sonar missed or misjudged."
_RANGE_CLASS_M = 5
_STYLES = {
    "passage": ("Passage", WHOLE_FISH),
    "upstream": ("Upstream", WHOLE_FISH),
    "downstream": ("Downstream", WHOLE_FISH),
    "downstream_se": ("SE", WHOLE_FISH),
    "share_se": ("SE", "0.0%"),
    "upstream_share": ("Percent", "0.0%"),
    "downstream_share": ("Percent", "0.0%"),
    "range_m": ("Range (m)", "@"),
    "r_hat": ("R-hat", "0.00"),
    "effective_draws": ("Effective draws", WHOLE_FISH),
}


def _of_sonar(maker: Callable[["SonarRun"], Table]) -> Callable[[Cohort], Table]:
    """Turn a maker of a sonar's table into one that takes a cohort, and says why if there is no sonar passage."""

    @wraps(maker)
    def table(cohort: Cohort) -> Table:
        if cohort.sonar is None or cohort.sonar.missing:
            return Table("Sonar passage", missing=cohort.sonar.missing if cohort.sonar else _NO_SONAR)
        return maker(cohort.sonar)

    return table


@_of_sonar
def sonar_total(sonar: "SonarRun") -> Table:
    """The season's passage at the sonar, upstream and downstream, with its measured and filled parts."""
    days = sonar.days
    known = days.dropna(subset="passage")
    parts = {"all": known}
    if known["filled"].any():
        parts |= {"measured": known[~known["filled"]], "filled": known[known["filled"]]}
    totals = [("upstream", name, len(part), sonar.total(part.index)) for name, part in parts.items()]
    if down := sonar.expansions.get("downstream"):
        totals.append(("downstream", "measured", down.daily["passage"].count(), sonar.downstream_total))
    rows = pd.DataFrame([{"direction": way, "part": part, "days": n, **vars(total)} for way, part, n, total in totals])
    if blank := len(days) - len(known):
        rows.loc[0, "note"] = f"too low: no estimate on {blank} of {len(days)} days. {rows['note'][0]}".strip()
    title = f"Passage at the sonar from {days.index[0].date()} to {days.index[-1].date()}"
    return Table(title, rows.rename(columns={"value": "passage"}), _notes(sonar), _STYLES)


@_of_sonar
def sonar_daily(sonar: "SonarRun") -> Table:
    """Each day's passage at the sonar, with its interval, and whether it was measured or filled."""
    days = sonar.days
    source = np.select([days["filled"], days["passage"].notna()], ["filled", "measured"], "missing")
    rows = days[["passage", "se", "lower", "upper"]].rename(columns={"passage": "upstream"}).assign(source=source)
    styles = _STYLES
    if sonar.shares is not None:
        rows["all_species"] = sonar.expansions["upstream"].daily["passage"]
        rows[["share", "share_se"]] = sonar.shares[["share", "se"]].reindex(days.index)
        styles = styles | {"all_species": ("All species", WHOLE_FISH), "share": (sonar.settings.species, "0.0%")}
    if down := sonar.expansions.get("downstream"):
        rows[["downstream", "downstream_se"]] = down.daily[["passage", "se"]].reindex(days.index)
    rows = _dated(rows.assign(note=days["note"]))
    return Table("Daily passage at the sonar", rows, _notes(sonar), styles, appendix=True)


@_of_sonar
def sonar_by_tide(sonar: "SonarRun") -> Table:
    """Passage at the sonar by stage of the tide."""
    if (sonar.sheets.samples.rows["tide"] == "").all():
        return Table("Sonar passage by tide stage", missing=f"Add a tide column to {sonar.file}.")
    return _divided(sonar, "tide stage", _expanded(sonar, ["tide"]))


@_of_sonar
def sonar_by_bank(sonar: "SonarRun") -> Table:
    """Passage at the sonar by bank and range stratum."""
    places = [name for name in ("bank", "stratum") if (sonar.sheets.samples.rows[name] != "").any()]
    if not places:
        return Table("Sonar passage by bank", missing=f"Add a bank or a stratum column to {sonar.file}.")
    return _divided(sonar, " and ".join(places), _expanded(sonar, places))


@_of_sonar
def sonar_by_range(sonar: "SonarRun") -> Table:
    """Passage at the sonar by bank and distance from the transducer."""
    fish = sonar.expanded_fish.dropna(subset="range_m")
    if fish.empty:
        return Table("Sonar passage by range", missing=f"Give each fish's range_m in {sonar.sheets.fish.file}.")
    fish = fish.assign(range_m=fish["range_m"] // _RANGE_CLASS_M * _RANGE_CLASS_M)
    by = ["bank", "range_m"] if (fish["bank"] != "").any() else ["range_m"]
    passage = fish.pivot_table("passage", by, "direction", "sum", fill_value=0).sort_index(axis=1, ascending=False)
    passage = passage.rename(lambda low: f"{low:g} to under {low + _RANGE_CLASS_M:g}", level="range_m")
    return _divided(sonar, "range", passage, "Only fish with a range count, so a bank's filled hours are left out.")


@_of_sonar
def sonar_mixture(sonar: "SonarRun") -> Table:
    """The mixture's share of the species on each day, with its convergence diagnostics."""
    title = f"The share of {sonar.settings.species} among fish going upstream, by mixture model"
    if not sonar.mixture:
        return Table(title, missing=_NO_MIXTURE)
    notes = ["Posterior means and SDs. R-hat should be near 1, with hundreds of effective draws.", *_doubts(sonar)]
    return Table(title, _dated(sonar.mixture.days.drop(columns="shared_se")), notes, _STYLES, appendix=True)


@_of_sonar
def sonar_ages(sonar: "SonarRun") -> Table:
    """The mixture's share of each age class within the species, on each day."""
    title = f"Age classes of {sonar.settings.species} going upstream, by mixture model"
    if not sonar.mixture:
        return Table(title, missing=_NO_MIXTURE)
    rows = [
        {
            "date": day.date(),
            "age": age,
            "share": share.value,
            "se": share.se,
            "lower": share.lower,
            "upper": share.upper,
        }
        for day, fit in sonar.mixture.by_day.items()
        for age, share in fit.ages.items()
    ]
    if not rows:
        return Table(title, missing="No day was fitted with two or more age classes. Give the ages of netted fish.")
    return Table(title, pd.DataFrame(rows), _doubts(sonar), appendix=True)


@_of_sonar
def sonar_indices(sonar: "SonarRun") -> Table:
    """How each index of abundance follows the sonar, where days were filled from them."""
    title = "The indices from which days without sonar are filled"
    gaps = sonar.days["filled"] | sonar.days["passage"].isna()
    if sonar.filled.indices.empty or not gaps.any():
        return Table(title, missing="This needs indices.csv, and a day without sonar to fill.")
    styles = {"q": ("q", "0.00000"), "phi_se": ("SE", "0.00"), "sigma_se": ("SE", "0.00")}
    note = "An index is q times the passage. Its log errors have AR(1) coefficient phi, and innovations of SD sigma."
    return Table(title, sonar.filled.indices, [note], styles)


def problems(cohort: Cohort) -> list[Problem]:
    """The sonar's problems, found without running the sampler."""
    if cohort.sonar:
        sonar = cohort.sonar
        cheap = not sonar.mixture or sonar.mixture.fitted
        of_weights = cohort.passage.problems if cheap else []
        return [*sonar.problems, *unused_sheet(cohort.season), *of_weights]
    if cohort.season.settings.sonar != Sonar() and not cohort.season.loaded.contents.has("sonar_samples"):
        return [Problem("warning", "no_sonar", f"[sonar] is not used. {_NO_SONAR}", SETTINGS_FILE)]
    return []


def _dated(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.set_axis(pd.Index(rows.index.date, name="date")).reset_index()


def _expanded(sonar: "SonarRun", by: list[str]) -> pd.DataFrame:
    """The passage summed by these columns, with a column for each direction."""
    hourly = {way: found.hourly.replace(dict.fromkeys(by, ""), UNKNOWN) for way, found in sonar.expansions.items()}
    return pd.DataFrame({way: rows.groupby(by)["passage"].sum() for way, rows in hourly.items()}).fillna(0)


def _divided(sonar: "SonarRun", by: str, passage: pd.DataFrame, *notes: str) -> Table:
    """The table of `passage`, with each row's share of each direction's total."""
    rows = pd.DataFrame(index=passage.index)
    for way, fish in passage.items():
        rows[way], rows[f"{way}_share"] = fish, fish / (fish.sum() or np.nan)
    subject = sonar.subject if sonar.shares is None else "all species, before apportionment"
    return Table(f"Sonar passage by {by}", rows.reset_index(), [f"Of {subject}, on days sampled.", *notes], _STYLES)


def _notes(sonar: "SonarRun") -> list[str]:
    notes = [f"Upstream passage is of {sonar.subject}.", _SAMPLING_ERROR]
    if sonar.shares is not None and "downstream" in sonar.expansions:
        notes.append("Downstream passage is of all species.")
    return notes + _doubts(sonar)


def _doubts(sonar: "SonarRun") -> list[str]:
    doubtful = sonar.mixture.days["doubtful"].sum() if sonar.mixture else 0
    return [f"The mixture's fit is doubtful on {doubtful} of the days; sonar_mixture says why."] if doubtful else []
