"""Sonar passage from sheets of counts: expanding samples, a species' share by mixture, and filling missing days."""

from dataclasses import asdict
from functools import partial

import pandas as pd

from telemetry.analysis.counts.method import Method, estimate_table
from telemetry.analysis.row_checks import Faults, twice
from telemetry.analysis.sonar.sheets import DOWN, UP, impossible_samples
from telemetry.errors import StudyError
from telemetry.estimators.days import DAY, local_days
from telemetry.estimators.estimate import Estimate
from telemetry.estimators.sonar.expansion import apportion, downstream_by_ratio, expand, season_total
from telemetry.estimators.sonar.gaps import Filled, fill_gaps

_INDICES = ["index", "index_2", "index_3", "index_4"]

_SEED = 1


def _with_total(daily: pd.DataFrame) -> pd.DataFrame:
    """The daily rows with their dates as text, and a last row for the season's total."""
    total = season_total(daily)
    last = {"passage": total.value, "se": total.se, "lower": total.lower, "upper": total.upper, "note": total.note}
    days = daily.set_axis(daily.index.strftime("%Y-%m-%d"))
    return pd.concat([days, pd.DataFrame([last], ["total"])]).rename_axis("date").reset_index()


def _passage(rows: pd.DataFrame) -> pd.DataFrame:
    """Daily and total passage from sample periods, for each direction that was counted."""
    ways = {way: expand(rows, rows[way]) for way in (UP, DOWN) if way == UP or rows[way].notna().any()}
    tables = {way: _with_total(expansion.daily) for way, expansion in ways.items()}
    if DOWN in ways:
        by_ratio = downstream_by_ratio(ways[UP], ways[DOWN])
        whole_season = by_ratio[ways[DOWN].daily["passage"].notna()].sum(skipna=False)
        tables[DOWN]["by_ratio"] = [*by_ratio, whole_season]
    table = pd.concat(tables, names=["direction"]).reset_index("direction").reset_index(drop=True)
    table["note"] = table.pop("note")
    return table.astype({"counted": "Int64", "hours": "Int64"})


def _apportioned(rows: pd.DataFrame) -> pd.DataFrame:
    days = rows.set_index(local_days(rows["date"])).sort_index()
    shares = days[["share", "share_se"]].rename(columns={"share_se": "se"})
    return _with_total(apportion(days[["passage", "se"]], shares))


def _impossible_shares(rows: pd.DataFrame) -> Faults:
    return [twice(rows.assign(date=local_days(rows["date"])), "date")]


def _filled(rows: pd.DataFrame) -> Filled:
    # A day with no row is a gap too, or the total would be too low.
    days = rows.set_index(local_days(rows["date"])).sort_index()[["passage", "se", *_INDICES]].asfreq("D")
    return fill_gaps(days, days[_INDICES].dropna(axis=1, how="all"))


def _days_and_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Each day's passage with the gaps filled, then the sums of the filled days and of all days."""
    filled = _filled(rows)
    days = filled.days
    sums = {"filled days": filled.total(days.index[days["filled"]]), "total": filled.total()}
    totals = pd.DataFrame(map(asdict, sums.values()), list(sums)).rename(columns={"value": "passage"})
    days = days.assign(filled=days["filled"].map({True: "yes", False: "no"})).set_axis(days.index.strftime("%Y-%m-%d"))
    return pd.concat([days, totals.assign(filled="")]).rename_axis("date").reset_index()


def _impossible_days(rows: pd.DataFrame) -> Faults:
    days = local_days(rows["date"])
    return [
        twice(rows.assign(date=days), "date"),
        ((days - days.median()).abs() > 200 * DAY, "this date is far from the others. Give one season at a time."),
        (rows["passage"].isna() & (rows["se"] > 0), "there is an se but no passage. Give both, or neither."),
    ]


def _mixture(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """Each day's share of the target species and of its age classes, fitted to the sizes in `column`."""
    # Every estimate imports this module, and few need the sampler.
    from telemetry.estimators.sonar.mixture import fit_day, netting_window
    from telemetry.estimators.sonar.mixture_model import Size, priors_from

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
    """The species to estimate: the one marked as the target or, if none is, Chinook if the sheet has any."""
    from telemetry.estimators.sonar.mixture_model import species_key

    marked = rows["species"][_marked(rows)]
    if len(set(map(species_key, marked))) == 1:
        return str(marked.iloc[0])
    if marked.empty and "chinook" in map(species_key, rows["species"]):
        return "Chinook"
    raise StudyError("Say which species to estimate: put yes in a column named target, on rows of that species alone.")


def _marked(rows: pd.DataFrame) -> pd.Series:
    """Which rows have yes under `target`."""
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
    "sonar-passage": Method("sonar_samples", _passage, impossible_samples),
    "sonar-apportion": Method("daily_shares", _apportioned, _impossible_shares),
    "sonar-mixture": Method("mixture_fish", partial(_mixture, column="sonar_length"), _impossible),
    "sonar-mixture-elsd": Method("mixture_fish", partial(_mixture, column="elsd"), _impossible),
    "sonar-gaps": Method("passage_gaps", _days_and_totals, _impossible_days),
    "sonar-indices": Method("passage_gaps", lambda rows: _filled(rows).indices, _impossible_days),
}
