"""The map of what each survey found."""

import pandas as pd

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.density import survey_density
from telemetry.analysis.residents.occasions import skipped_surveys
from telemetry.fates.season import Season
from telemetry.outputs.maps.density import packed_density
from telemetry.outputs.maps.packing import packed, packed_places
from telemetry.outputs.maps.page import map_page
from telemetry.outputs.plan import river_plan


def surveys_map(cohort: Cohort) -> str | None:
    season = cohort.season
    fixes, screened = season.fixes, season.case.screened
    fixes = fixes.assign(channel=screened["channel"][screened["accepted"] & (screened["kind"] == "fix")].to_numpy())
    surveys = _surveys(season)
    if surveys.empty:
        return None
    spelling = {reach.casefold(): reach for reach in season.work.reaches.table.index}
    searched = [season.moment.surveys["reaches"].get(name, ()) for name in surveys["survey"]]
    density = survey_density(cohort)
    data = {
        "counted": "fish found" if cohort.expects_spawners else "live fish",
        "density": packed_density(density, river_plan(season.work)),
        "surveys": packed(surveys),
        "searched": [[spelling.get(reach.casefold(), reach) for reach in reaches] for reaches in searched],
        "fixes": packed_places(fixes, river_plan(season.work), "fish", "survey", "time", "reach", "mortality", "state"),
    }
    note = "Only accepted fixes are shown. A fish counts as alive unless its whole history says that it was dead."
    notes = [note, density.note] if density else [note]
    if density and skipped_surveys(cohort):
        notes.append("The surveys in skip_surveys have no density.")
    return map_page(season, "Surveys", ["density", "surveys"], data, notes)


def _surveys(season: Season) -> pd.DataFrame:
    """In order of time, with those that found nothing."""
    listed = season.moment.surveys
    dates = pd.DataFrame({end: season.times(listed[end]) for end in ("start", "end")}, listed.index)
    found = season.fixes.groupby("survey")["time"].agg(start="min", end="max")
    surveys = pd.concat([dates, found[~found.index.isin(dates.index)]])
    return surveys.sort_values("start", kind="stable").rename_axis("survey").reset_index()
