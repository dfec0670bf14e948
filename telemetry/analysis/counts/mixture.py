"""Each day's species and age shares from a sheet of fish measured on a sonar and in nets."""

from functools import partial

import pandas as pd

from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.faults import Faults
from telemetry.errors import StudyError
from telemetry.estimators.days import local_days
from telemetry.estimators.estimate import Estimate

_SEED = 1


def _mixture(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    # Every estimate imports this module, and few need the sampler.
    from telemetry.estimators.mixture import fit_day, netting_window
    from telemetry.estimators.mixture_priors import Size, priors_from

    size: Size = "elsd" if column == "elsd" else "length"
    sonar, netted, tethered = (rows[rows["source"] == source] for source in ("sonar", "net", "tethered"))
    if sonar[column].isna().all():
        raise StudyError(f"No row whose source is sonar has a value under {column}. Add the sonar's fish.")
    species = _target(rows)
    known = tethered.assign(size=tethered[column])[["species", "length", "size"]].dropna()
    priors, netted_on, days = priors_from({"tethered": known.to_dict("records")}, size), _days(netted), {}
    for day, fish in sonar.groupby(_days(sonar)):
        near = netted[netted_on.between(*netting_window(day, size))]
        fit = fit_day(fish[column], near, species, priors, _SEED, fish["count"])
        shares: dict[str, Estimate] = {"all": fit.share, **fit.ages}
        days[day] = estimate_table(shares, "share", "age").assign(r_hat=fit.r_hat, effective_draws=fit.effective_draws)
    table = pd.concat(days, names=["date"]).reset_index("date").reset_index(drop=True)
    table.insert(1, "species", species)
    return table.assign(effective_draws=table["effective_draws"].round().astype("Int64"))


def _days(rows: pd.DataFrame) -> pd.Series:
    return local_days(rows["date"]).dt.date


def _target(rows: pd.DataFrame) -> str:
    from telemetry.estimators.mixture_priors import species_key

    marked = rows["species"][_marked(rows)]
    if len(set(map(species_key, marked))) == 1:
        return str(marked.iloc[0])
    if marked.empty and "chinook" in map(species_key, rows["species"]):
        return "Chinook"
    raise StudyError("Say which species to estimate: put yes in a column named target, on rows of that species alone.")


def _marked(rows: pd.DataFrame) -> pd.Series:
    return rows["target"].fillna(False).astype(bool)


def _impossible(rows: pd.DataFrame) -> Faults:
    sonar, tethered = rows["source"] == "sonar", rows["source"] == "tethered"
    unmeasured = ~(rows["length"] > 0) | ~(rows[["sonar_length", "elsd"]].min(axis=1) > 0)
    return [
        (~tethered & rows["date"].isna(), "there is no date. Add it."),
        ((~sonar | _marked(rows)) & (rows["species"] == ""), "there is no species. Add it."),
        (sonar & rows["length"].notna(), "a sonar fish has no true length. Move this one to sonar_length."),
        (tethered & unmeasured, "a tethered fish needs its length, and its sonar_length or elsd, above 0."),
        (tethered & (rows["count"].fillna(1) != 1), "tethered fish need a row each. Leave the count blank."),
    ]


METHODS = {
    "sonar-mixture": Method("mixture_fish", partial(_mixture, column="sonar_length"), _impossible),
    "sonar-mixture-elsd": Method("mixture_fish", partial(_mixture, column="elsd"), _impossible),
}
