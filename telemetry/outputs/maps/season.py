"""The maps of a season: fates, spawners, stations, surveys and tracks. Each is its layers and its panel's data."""

import folium
import numpy as np
import pandas as pd
import shapely
from folium.map import Layer

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import Cohort
from telemetry.analysis.density import spawner_density, survey_density
from telemetry.analysis.distribution import spawner_notes, spawners
from telemetry.analysis.residents.positions import skipped_surveys
from telemetry.fates.journeys import fix_table
from telemetry.fates.season import Season
from telemetry.outputs.colours import RAMP, SHARE_CLASSES, fate_colours, share_class
from telemetry.outputs.maps.json_forms import DECIMALS, Json, placed, table_json
from telemetry.outputs.maps.layers import density_layer, fish_layer, performance_layer, searched_layer, share_layer
from telemetry.outputs.maps.page import StudyMap
from telemetry.outputs.maps.templates import percent
from telemetry.outputs.river_plan import river_plan

_NO_SPAWNERS, _NOT_KNOWN = "#b9bec4", "#fff"
# Classes of uptime and efficiency, with their lower bounds. Each has the colour at its place in RAMP.
_GRADES = {"95% or more": 0.95, "90 to 95%": 0.9, "75 to 90%": 0.75, "50 to 75%": 0.5, "Under 50%": 0.0}

_FATES_NOTE = "Each fish is where fates.csv puts it. One that was never heard or returned is at its release."
_SPAWNERS_NOTE = "Shares are of tagged spawners, not weighted by passage. Limits are exact 95% binomial limits."
_STATIONS_NOTE = "Efficiency is the share of the fish known to have passed a station that it heard."
_SURVEYS_NOTE = "Only accepted fixes are shown. A fish counts as alive unless its whole history says that it was dead."
_TRACKS_NOTE = "The line is the shortest way by river between accepted observations. The fish may have swum further."


def map_fates(season: Season, *, beside_tracks: bool = False) -> StudyMap:
    """The map of where each fish ended, coloured by its fate."""
    colours, names = fate_colours(season), season.fates["fate"].value_counts().index.to_series()
    kinds = pd.DataFrame({"name": names, "colour": names.map(colours), "square": season.meaning(names, "dead")})
    layers = {"fish": fish_layer(_placed_fates(season, season.fates))}
    data = {"kinds": table_json(kinds.astype({"square": bool}))}
    notes = [_FATES_NOTE if len(names) else "No fish has been released."]
    return StudyMap(season, "Fates", layers, ["fates"], data, notes, beside_tracks=beside_tracks)


def map_spawners(cohort: Cohort, *, beside_tracks: bool = False) -> StudyMap | None:
    """The map of spawners, over reaches shaded by their share of them. None if there is no spawner."""
    season, table = cohort.season, make("spawner_distribution", cohort)
    if table.missing:
        return None
    fish, density, plan = spawners(cohort), spawner_density(cohort), river_plan(season.fieldwork)
    reaches = table.rows.sort_values("n", ascending=False, kind="stable")
    reaches["colour"] = np.where(reaches["n"] > 0, np.array(RAMP)[share_class(reaches["share"])], _NO_SPAWNERS)
    key = list(zip(SHARE_CLASSES, RAMP, strict=True))[::-1]
    if (reaches["n"] == 0).any():
        key.append(("Spawning reach with none", _NO_SPAWNERS))
    band, density_key = density_layer(plan, density)
    layers = {
        "density": band,
        "reaches": share_layer(plan, reaches.iloc[::-1], len(fish)),
        "fish": fish_layer(_placed_fates(season, fish)),
    }
    listed = reaches[["reach", "colour", "n"]].assign(share=reaches["share"].map(percent))
    data = {"density": density_key, "key": key, "reaches": table_json(listed)}
    notes = [_SPAWNERS_NOTE, *spawner_notes(cohort, fish), *([density.note] if density else [])]
    scripts = ["density", "spawners"]
    return StudyMap(season, "Spawner distribution", layers, scripts, data, notes, beside_tracks=beside_tracks)


def map_stations(cohort: Cohort) -> StudyMap | None:
    """The map of each station's uptime and efficiency. None if that table cannot be made."""
    season, table = cohort.season, make("station_efficiency", cohort)
    if table.missing:
        return None
    shares = table.rows[["uptime", "efficiency"]].astype(float)
    halves = [
        f"linear-gradient(90deg, {left} 47%, #222 47% 53%, {right} 53%)"
        for left, right in shares.map(_grade_colour).to_numpy()
    ]
    stations = table.rows.assign(halves=halves)
    data = {
        "stations": table_json(stations[["station", "halves"]].join(shares.map(percent))),
        "key": list(zip(_GRADES, RAMP, strict=True)),
        "unknown": _NOT_KNOWN,
    }
    layers = {"stations": performance_layer(season, stations)}
    return StudyMap(season, "Stations", layers, ["stations"], data, [_STATIONS_NOTE, *table.notes])


def map_surveys(cohort: Cohort) -> StudyMap | None:
    """The map of what each survey found, to go in one folder with tracks.html. None if there is no survey."""
    season = cohort.season
    surveys = _surveys(season)
    if surveys.empty:
        return None
    screened, plan, density = season.screened, river_plan(season.fieldwork), survey_density(cohort)
    fixes = fix_table(season).assign(
        channel=screened["channel"][screened["accepted"] & (screened["kind"] == "fix")].array
    )
    spelling = {reach.casefold(): reach for reach in season.reaches.table.index}
    typed = season.as_of.surveys["reaches"]
    searched = [[spelling.get(reach.casefold(), reach) for reach in typed.get(name, ())] for name in surveys["survey"]]
    band, density_key = density_layer(plan, density)
    layers = {"searched": searched_layer(plan, set().union(*searched)), "density": band, "fish": fish_layer()}
    data = {
        "counted": "fish found" if cohort.expects_spawners else "live fish",
        "density": density_key,
        "surveys": table_json(surveys),
        "searched": searched,
        # As a GeoJson layer, the demo's 2,074 fixes would take 595 kB of the page, not 104.
        "fixes": table_json(placed(fixes, plan, "fish", "survey", "time", "reach", "mortality", "state")),
    }
    notes = [_SURVEYS_NOTE, density.note] if density else [_SURVEYS_NOTE]
    if density and skipped_surveys(cohort):
        notes.append("The surveys in skip_surveys have no density.")
    return StudyMap(season, "Surveys", layers, ["density", "surveys"], data, notes, beside_tracks=True)


def map_tracks(season: Season) -> StudyMap | None:
    """The map on which any fish's track can be chosen. None if there is no fish."""
    if season.fates.empty:
        return None
    # The page draws the chosen fish. As a GeoJson layer, the demo's 3,815 observations would take 1,203 kB, not
    # 221, and triple the page even without the fish's ways by river.
    data = _channels(season) | {
        "fish": table_json(_placed_fates(season, season.fates)),
        "observations": table_json(_placed_observations(season, season.screened)),
    }
    return StudyMap(season, "Tracks", _track_layers(), ["route", "track", "chooser"], data, [_TRACKS_NOTE])


def map_one_fish(season: Season, fish_row: int) -> StudyMap:
    """The map of one fish's observations, and its way between them."""
    layers = _track_layers(_observations_of(season, fish_row).drop(columns="who"))
    data = _channels(season) | {"fish": table_json(_placed_fates(season, season.fates.iloc[[fish_row]]))}
    return StudyMap(season, "Track", layers, ["route", "track", "one_fish"], data, [_TRACKS_NOTE])


def track_page(season: Season) -> str:
    """A web page of the river and stations alone. Its `showTrack` draws what `track_data` gives."""
    return StudyMap(season, "", _track_layers(), ["route", "track", "embedded"], _channels(season)).page()


def track_data(season: Season, who: int) -> Json:
    """The observations of the fish on row `who`, for the page that `track_page` gives."""
    return {"observations": table_json(_observations_of(season, who))}


def _placed_fates(season: Season, fates: pd.DataFrame) -> pd.DataFrame:
    # A fish's channel tells apart streams of one name.
    rows = fates.assign(channel=season.verdicts["channel"].loc[fates.index], reviewed=fates["decided_by"] == "reviewer")
    columns = ("fish", "fate", "reach", "reason", "reviewed", "provisional", "last_heard")
    return placed(rows, river_plan(season.fieldwork), *columns)


def _grade_colour(share: float) -> str:
    return next(
        (colour for least, colour in zip(_GRADES.values(), RAMP, strict=True) if share >= least - 1e-9), _NOT_KNOWN
    )


def _surveys(season: Season) -> pd.DataFrame:
    """Each survey's name, start and end, in order of time and with those that found nothing."""
    listed = season.as_of.surveys
    dates = pd.DataFrame({end: season.times(listed[end]) for end in ("start", "end")}, listed.index)
    found = fix_table(season).groupby("survey")["time"].agg(start="min", end="max")
    surveys = pd.concat([dates, found[~found.index.isin(dates.index)]])
    return surveys.sort_values("start", kind="stable").rename_axis("survey").reset_index()


def _track_layers(observations: pd.DataFrame | None = None) -> dict[str, Layer]:
    return {"track": folium.FeatureGroup("Track"), "fish": fish_layer(observations)}


def _channels(season: Season) -> Json:
    """The channels and their lines, along which maps/route.js lays a track."""
    channels, courses = season.river.channels, river_plan(season.fieldwork).courses
    vertices = (shapely.get_coordinates(course, include_z=True).round(DECIMALS) for course in courses)
    return {
        "channels": table_json(channels[["parent", "joins", "mouth_rkm", "top_rkm", "side_channel"]]),
        "drawn": courses.index.tolist(),
        "courses": [xyz[:, [1, 0, 2]].tolist() for xyz in vertices],
    }


def _observations_of(season: Season, fish_row: int) -> pd.DataFrame:
    return _placed_observations(season, season.screened[season.screened["fish_row"] == fish_row])


def _placed_observations(season: Season, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(start=season.times(rows["start"]), reason=rows["reason"].mask(rows["accepted"], rows["remark"]))
    rows = rows.rename(columns={"fish_row": "who"})  # its name in the review page's released route
    columns = ("who", "kind", "source", "start", "channel", "mortality", "accepted", "reason")
    return placed(rows, river_plan(season.fieldwork), *columns)
