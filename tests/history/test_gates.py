"""Stations that were moved or stand on parallel channels, and tags that sleep as they pass."""

import json

import numpy as np
import pytest
from stories import coordinates, date_of, edit, released, study_of, write, write_study

from telemetry import Study
from telemetry.analysis.counts import estimate

MOVED = f"""station,stream,rkm,start
Tower,Main River,40,
Tower,Main River,70,{date_of(10)}
Top,Main River,100,
"""
LOW, HIGH = "Tower (Main River rkm 40.0)", "Tower (Main River rkm 70.0)"


def test_a_moved_station_has_a_passage_and_a_row_for_each_site():
    both = released().heard("Tower", 2).heard("Tower", 12).heard("Top", 15)
    early = released().heard("Tower", 2).heard("Top", 7)
    late = released(day=11).heard("Tower", 15).heard("Top", 18)
    study = study_of(both, early, late, stations=MOVED)
    passages = study.passages().query("station == 'Tower'")
    assert passages[["fish", "site", "detected", "station_out"]].to_numpy().tolist() == [
        ["F1", LOW, True, False],
        ["F1", HIGH, True, False],
        ["F2", LOW, True, False],
        ["F2", HIGH, False, True],
        ["F3", LOW, False, True],
        ["F3", HIGH, True, False],
    ]
    assert study.table("station_efficiency")[["station", "heard", "missed_out"]].to_numpy().tolist()[:2] == [
        [LOW, 2, 1],
        [HIGH, 2, 1],
    ]
    assert study.table("reach_survival")["to"].tolist() == [LOW, HIGH, "Top", ""]
    leg = study.table("travel_times").set_index(["fish", "origin", "station"]).loc["F1", LOW, HIGH]
    assert leg[["km", "days"]].tolist() == pytest.approx([30, 10])
    assert study.table("station_timing").query("by == 'all'")["station"].tolist() == [LOW, HIGH, "Top"]


def test_a_station_that_moved_within_its_range_has_one_site():
    study = study_of(released().heard("Tower", 2).heard("Tower", 12), stations=MOVED.replace(",70,", ",40.2,"))
    assert study.passages()["site"].tolist() == ["Tower"]


def braided(*stories, stations, rulebook="standard"):
    """A slough leaves the main river at rkm 60 and comes back at rkm 40. A station of that name stands on it."""

    def point(rkm, east=0.0):
        latitude, longitude = coordinates("Main River", rkm)
        return [longitude + east, latitude]

    lines = {"Main River": [point(rkm) for rkm in (0, 40, 60, 150)], "Slough": [point(40), point(50, 0.1), point(60)]}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "LineString", "coordinates": line}}
        for name, line in lines.items()
    ]
    places = {"Low": point(20), "Main": point(50), "Slough": point(50, 0.1), "Top": point(100)}
    sheet = "station,longitude,latitude\n" + "".join("{},{},{}\n".format(name, *places[name]) for name in stations)
    folder = write_study(*stories, rulebook=rulebook, stations=sheet, reaches=None, river=None)
    write(folder / "river.geojson", json.dumps({"type": "FeatureCollection", "features": features}))
    edit(folder / "study.toml", '"river.csv"', '"river.geojson"\nmouth = { latitude = 60.0, longitude = -150.0 }')
    return Study(folder)


@pytest.mark.parametrize(("rulebook", "start", "end"), [("standard", 31, "Top"), ("downstream", 70, "Low")])
def test_stations_on_parallel_channels_are_one_gate(rulebook, start, end):
    fish = [released(start).heard(station, 3).heard(end, 9) for station in ("Main", "Main", "Slough")]
    fish += [released(start).heard(end, 9), released(start)]
    study = braided(*fish, stations=["Low", "Main", "Slough", "Top"], rulebook=rulebook)
    passages = study.passages().query("station != @end")
    assert passages["station"].tolist() == ["Main", "Main", "Slough", "Main + Slough"]
    assert passages["on_route"].all()
    gate = study.table("station_efficiency").set_index("station").loc["Main + Slough"]
    assert gate[["n", "heard"]].tolist() == [4, 3]
    reach = study.table("reach_survival").iloc[0]
    assert reach[["to", "survival"]].tolist() == ["Main + Slough", pytest.approx(0.8)]
    assert study.table("capture_histories")["history"].tolist()[2:4] == ["1 1 1 0", "1 0 1 0"]
    legs = study.table("travel_times").query("successive and station == @end")
    assert legs["origin"].tolist() == ["Main + Slough"] * 4


def test_a_fish_need_not_have_passed_a_station_that_it_could_go_round():
    fish = [released().heard("Slough", 3).heard("Top", 9), released().heard("Top", 9)]
    study = braided(*fish, stations=["Slough", "Top"])
    assert study.passages().query("station == 'Slough'")[["fish", "got_past"]].to_numpy().tolist() == [["F1", True]]
    slough = study.table("station_efficiency").iloc[0]
    assert np.isnan(slough["efficiency"])
    assert "can go round it" in slough["note"]
    assert study.table("reach_survival")["to"].tolist() == ["Top", ""]


def test_a_tag_that_passes_asleep_is_not_missed(tmp_path):
    asleep = {"asleep_from": date_of(3), "asleep_until": date_of(20)}
    awake = [released().heard("Sonar", 2).heard("Bridge", 5).heard("Outlet", 8).found(rkm=130, day=30)] * 4
    woke = released(**asleep).heard("Sonar", 2).heard("Outlet", 25).found(rkm=130, day=30)
    study = study_of(*awake, woke, released(**asleep).heard("Sonar", 2))
    passages = study.passages().query("fish == 'F5'").set_index("station")
    assert passages.loc["Bridge", ["got_past", "asleep", "station_working"]].tolist() == [True, True, False]
    bridge = study.table("station_efficiency").set_index("station").loc["Bridge"]
    assert bridge[["got_past", "asleep", "n", "efficiency"]].tolist() == [5, 1, 4, 1]

    reach = study.table("reach_survival").set_index("from").loc["Sonar"]
    assert reach[["n", "lost", "perhaps_passed", "upper"]].tolist() == [6, 1, 1, 1]
    assert np.isnan(reach["survival"])
    assert reach["note"] == "0.83 if the 1 fish silent as their tags slept were lost, and 1.00 without them"

    histories = study.table("capture_histories")
    assert histories["history"].tolist()[4:] == ["1 1 . 1 1", "1 1 . . ."]
    histories.to_csv(tmp_path / "histories.csv", index=False)
    assert estimate("cjs", tmp_path / "histories.csv").loc[1, ["survival", "detection"]].tolist() == [1, 1]
