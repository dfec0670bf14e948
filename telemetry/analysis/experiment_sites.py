"""The sites and days on which a mark-recapture experiment examined fish."""

import pandas as pd

from telemetry.analysis.entries import Entries
from telemetry.errors import choices
from telemetry.fates.season import Season
from telemetry.parsing.names import listed_name

WEIR = "weir"
_OF_A_SITE = ["kind", "station", "crew_group"]
_POOLED_GROUP = "weirs"


def read_sites(season: Season, counts: Entries) -> pd.DataFrame:
    """Indexed by site: its `kind`, `station`, `crew_group` and `last_day`, and whether it is `used` for the estimate.

    What is said of a site holds all season, on whichever row it is written. Each row of `counts` gains `out`,
    and `counted`: whether its fish were examined for marks.
    """
    counts.unify("site", "crew_group")
    last_days = counts.rows.groupby("site", sort=False)["day"].max()
    counts.spell("station", season.work.sites["station"], "in the stations sheet")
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
    given = counts.rows[counts.rows[column] != ""].drop_duplicates(["site", column])
    message = f'{column} is "{{{column}}}", but an earlier row gives {{site}} another. Give each site one.'
    counts.report(given[given.duplicated("site")], "bad_value", message)
    return given.drop_duplicates("site").set_index("site")[column]


def _used(season: Season, counts: Entries, names: list[str]) -> list[str]:
    asked = [listed_name(name, names) for name in season.settings.mark_recapture.sites]
    for name in (name for name in asked if name not in names):
        counts.report_setting("unknown_site", f'sites: "{name}" is not in {counts.file}.{choices(name, names)}')
    return asked or names


def _check_series(season: Season, counts: Entries, sites: pd.DataFrame) -> None:
    """Every fish at a site beyond a weir has been examined already."""
    places = season.work.sites.query("channel >= 0")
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
