from hypothesis import given
from hypothesis import strategies as st
from stories import date_of, fate_of, problems_of, released, study_of, verdict_of

FAINT = {"decodes": 1, "signal": 50}


def rejected(*stories, **options):
    history = study_of(*stories, **options).history("F1")
    return history.loc[~history["accepted"], ["source", "reason"]].values.tolist()


def test_one_false_record_does_not_condemn_the_true_ones_after_it():
    fish = released().heard("Weir", day=1.2, decodes=6).passes("Sonar", day=1.5).heard("Bridge", day=2)
    assert rejected(fish) == [["Weir", "too fast: 85 km to station Sonar in 7.2 hours"]]


def test_speed_limits_differ_upstream_and_downstream():
    assert rejected(released().heard("Outlet", day=0.5))[0][1].startswith("too fast: 69 km from release")
    assert rejected(released(rkm=100).heard("Sonar", day=0.5)) == []


def test_a_release_known_only_by_date_may_have_been_at_any_hour():
    fish = released(released=date_of(0)).heard("Mouth", day=-0.3).heard("Outlet", day=0.7)
    assert rejected(fish) == []


def test_a_lone_weak_record_is_rejected_and_flagged_if_it_matters():
    fish = released().passes("Sonar", day=2).heard("Bear", day=9, **FAINT)
    verdict = verdict_of(fish)
    assert (verdict["fate"], verdict["flags"]) == ("lost", "lone_record")
    assert rejected(fish) == [["Bear", "possible noise: one decode"]]


def test_a_lone_weak_record_that_changes_nothing_raises_no_flag():
    verdict = verdict_of(released().found("Russian River", day=9).heard("Bridge", day=20, **FAINT))
    assert (verdict["fate"], verdict["flags"]) == ("spawner", "")


def test_a_fish_with_no_release_position_is_tracked_and_flagged():
    verdict = verdict_of(released(rkm="", stream="").heard("Bear", day=9))
    assert (verdict["fate"], verdict["flags"]) == ("spawner", "faulty_row")


def test_a_fast_fish_may_leave_one_true_record():
    assert rejected(released().heard("Bridge", day=3, **FAINT).found("Bear Creek", day=9)) == []


def test_one_decode_is_not_believed_for_being_loud():
    assert fate_of(released().heard("Bear", day=9, decodes=1, signal=150))[0] == "never_detected"


def test_a_weak_record_between_sound_ones_is_believed_only_on_the_fishs_way():
    fish = released().passes("Sonar", day=2).heard("Weir", day=5, **FAINT).heard("Outlet", day=9)
    assert rejected(fish) == [["Weir", "possible noise: one decode"]]


def test_noise_never_corroborates_noise():
    fish = released().heard("Sonar", day=2, **FAINT).heard("Bridge", day=4, **FAINT).heard("Bear", day=6, **FAINT)
    assert [source for source, _ in rejected(fish)] == ["Sonar", "Bridge", "Bear"]


def test_a_fish_passes_a_station_once_between_two_sound_observations():
    fish = released().heard("Bridge", day=3, **FAINT).heard("Bridge", day=4, **FAINT).heard("Bear", day=6)
    assert [source for source, _ in rejected(fish)] == ["Bridge"]


def test_a_stray_hours_before_or_after_a_visit_is_no_part_of_it():
    fish = released().heard("Bridge", day=2.95, **FAINT).heard("Bridge", day=3).heard("Bridge", day=3.08, **FAINT)
    history = study_of(fish).history().query("kind == 'visit'")
    assert history[["decodes", "accepted"]].values.tolist() == [[1, False], [20, True], [1, False]]


def test_a_faint_record_in_the_middle_of_a_stay_is_part_of_it():
    fish = released().heard("Bridge", day=3).heard("Bridge", day=3.1, **FAINT).heard("Bridge", day=3.2)
    assert study_of(fish).history().query("kind == 'visit'")["decodes"].tolist() == [41]


def test_a_lone_fix_is_believed_where_the_fish_lay_but_does_not_take_it_elsewhere():
    fish = released().found("Bear Creek", day=9).found("Bear Creek", day=16, **FAINT).found(rkm=140, day=23, **FAINT)
    assert rejected(fish) == [[date_of(23), "possible noise: one decode"]]


def test_a_lone_fix_a_few_kilometres_from_the_release_does_not_make_a_fish_heard():
    assert fate_of(released().found(rkm=35, day=7, **FAINT))[0] == "never_detected"


CONFLUENCE = "station,stream,rkm\nFork,Main River,80.3\nBear,Bear Creek,81.5\n"


def test_two_stations_at_once_place_the_fish_at_the_one_that_heard_it_better():
    fish = released()
    for minute in range(0, 90, 10):
        fish.heard("Fork", day=5 + minute / 1440, signal=140, decodes=60)
    fish.heard("Bear", day=5 + 20 / 1440, signal=60, decodes=8)
    assert rejected(fish, stations=CONFLUENCE) == [["Bear", "heard better at station Fork at the same time"]]


def test_a_fish_that_goes_on_from_one_of_two_near_stations_to_the_other_is_at_both():
    fish = released().heard("Fork", day=5, signal=140).heard("Fork", day=5.02, signal=70)
    fish.heard("Bear", day=5.01, signal=60).heard("Bear", day=5.03, signal=135).heard("Bear", day=5.05, signal=80)
    assert rejected(fish, stations=CONFLUENCE) == []


def test_a_fish_that_goes_by_a_creek_and_is_faintly_heard_by_its_station_did_not_pass_it():
    by, close = released().heard("Bear", day=5, signal=65).heard("Outlet", day=7), released().heard("Bear", day=6)
    assert rejected(by, close) == [["Bear", "heard only faintly, while going by on another stream"]]
    assert study_of(by, close).passages().query("station == 'Bear'")["fish"].tolist() == ["F2"]
    assert set(study_of(by, close).false_detections()["rejected_as_noise"]) == {0}


def test_a_faint_visit_stands_if_the_fish_is_found_beyond_it_or_nowhere_else():
    close = released().heard("Bear", day=6)
    assert rejected(released().heard("Bear", day=5, signal=65).found("Bear Creek", day=9), close) == []
    assert rejected(released().heard("Bear", day=5, signal=65), close) == []


def flown(signals):
    fish = released()
    for step, signal in enumerate(signals):
        fish.found(rkm=40 + 12 * step, day=9 + step / 200, signal=signal)
    return fish


def test_a_tag_heard_evenly_all_along_a_flight_is_aboard():
    study = study_of(flown([130, 126, 133, 128, 131]))
    assert study.fixes().empty
    assert problems_of(study, "tag_aboard")[["severity", "fish"]].values.tolist() == [["warning", "F1"]]


def test_so_is_one_heard_evenly_wherever_a_flight_winds_in_a_small_basin():
    fish = released()
    for step, (rkm, east_km) in enumerate([(75, 0), (81, 0), (87, 0), (80, 6), (80, 12)]):
        fish.found(rkm=rkm, east_km=east_km, day=9 + step / 200)
    assert study_of(fish).fixes().empty


def test_a_sure_fix_outranks_a_louder_one_that_may_be_noise():
    fish = released().found(rkm=50, day=9, signal=90).found(rkm=90, day=9.02, signal=140, decodes=5)
    assert study_of(fish).fixes()["rkm"].round().tolist() == [50]


def test_a_tag_that_carries_far_still_has_its_peak():
    assert study_of(flown([60, 95, 140, 90, 55])).fixes()["rkm"].round().tolist() == [64]


def test_the_speed_test_starts_afresh_where_a_fish_is_released_again():
    trucked = released().heard("Sonar", day=2.9).heard("Outlet", day=3.1)
    assert rejected(trucked)
    assert rejected(trucked.returned("released", day=3, stream="Main River", rkm=99)) == []


def test_a_returns_place_outranks_a_visit_that_day_from_which_no_fish_could_get_there():
    fish = released().found(rkm=32, day=5).heard("Weir", day=9.4).returned("found_tag", 9, stream="Main River", rkm=32)
    assert rejected(fish) == [["Weir", "93 km from where its tag was returned that day"]]


def test_a_found_tag_that_goes_on_sending_by_a_tower_was_already_out_of_the_river():
    fish = released().found(rkm=32, day=5).returned("found_tag", 9, stream="Main River", rkm=32)
    for hour in range(0, 30, 2):
        fish.heard("Sonar", day=9 + hour / 24)
    assert rejected(fish)[0] == ["Sonar", "8 km from where its tag was returned that day"]


def test_a_tag_found_lying_made_no_trip_that_day():
    fish = released().found(rkm=32, day=5).heard("Sonar", day=8.8)
    assert rejected(fish.returned("found_tag", 9, stream="Main River", rkm=32))[0][0] == "Sonar"
    drifted = released().found(rkm=50, day=5).heard("Sonar", day=8.8)
    assert rejected(drifted.returned("carcass", 9, stream="Main River", rkm=32)) == []


def test_a_fish_may_pass_a_station_on_the_day_that_it_is_caught():
    fish = released().heard("Bridge", day=4.9).returned("sport", 5, stream="Main River", rkm=75)
    assert rejected(fish) == []


def test_one_row_of_many_decodes_is_strong_evidence():
    assert fate_of(released().heard("Bear", day=9, decodes=30, signal=50)) == ("spawner", "Bear Creek")


def test_a_stray_among_those_of_codes_never_deployed_is_no_fish():
    fish = released().heard("Bear", day=9, decodes=1, signal=120)
    for code in range(50, 70):
        fish.heard("Bear", day=code - 45, code=code, decodes=1, signal=60 + code)
    assert fate_of(fish)[0] == "never_detected"


def test_noise_days_before_a_true_visit_does_not_date_the_arrival():
    study = study_of(released().heard("Bridge", day=2, **FAINT).heard("Bridge", day=8))
    assert f"{study.passages().set_index('station')['first']['Bridge']:%Y-%m-%d}" == date_of(8)


def test_good_observations_that_disagree_raise_a_flag():
    fish = released().heard("Bear", day=9, decodes=30).heard("Mouth", day=9.01, decodes=9)
    assert verdict_of(fish)[["reach", "flags"]].tolist() == ["Bear Creek", "conflict"]


def test_records_before_release_are_kept_and_not_used():
    assert rejected(released(day=5).heard("Sonar", day=2)) == [["Sonar", "before release"]]


def test_a_redeployed_tag_belongs_to_the_fish_that_held_it():
    first = released().passes("Sonar", day=2).returned("sport", day=4).heard("Mouth", day=6)
    second = released(day=10, code=1).passes("Sonar", day=12).found("Bear Creek", day=20)
    study = study_of(first, second)
    assert study.fates()[["fate", "flags"]].values.tolist() == [
        ["harvested", "heard_after_return"],
        ["spawner", ""],
    ]
    assert study.history("F2")["source"].tolist() == ["", "Sonar", date_of(20)]


def test_a_tag_handed_in_and_reused_on_one_day_was_returned_by_the_earlier_fish():
    returns = f"date,kind,frequency,code\n{date_of(10)},sport,400,1\n"
    study = study_of(released(), released(day=10, code=1).found("Bear Creek", day=20), returns=returns)
    assert study.fates()["fate"].tolist() == ["harvested", "spawner"]


def test_a_deployment_stops_at_its_end():
    fish = released(ended=date_of(3)).heard("Bridge", day=3.2).heard("Bear", day=6)
    assert rejected(fish) == [["Bear", "after the deployment ended"]]


def test_a_return_can_name_an_external_tag():
    returns = f"date,kind,external tag\n{date_of(3)},commercial,a-17\n"
    assert fate_of(released(external_tag="A-17"), returns=returns)[0] == "harvested"


def test_a_fix_is_where_the_signal_peaked():
    fish = released()
    for minute, (rkm, signal) in enumerate([(58, 60), (59, 90), (60, 140), (61, 100), (140, 70)]):
        fish.found(rkm=rkm, day=5 + minute / 1440, signal=signal)
    fixes = study_of(fish).fixes()
    assert (len(fixes), round(fixes["rkm"][0]), fixes["records"][0], fixes["signal"][0]) == (1, 60, 4, 140)
    assert rejected(fish) == [[date_of(5), "heard better elsewhere on this survey"]]


def test_a_fix_far_from_the_river_is_rejected():
    assert rejected(released().found(rkm=50, east_km=6, day=5)) == [[date_of(5), "6.0 km from the river"]]


def test_a_higher_code_is_the_same_tag_in_mortality_mode():
    fish = released().found(rkm=60, day=5, code=101)
    assert fate_of(fish, settings="[tags]\nmortality_code_offset = 100")[0] == "died_en_route"
    assert fate_of(fish)[0] == "never_detected"


def test_a_test_tag_is_no_fish():
    study = study_of(released().heard("Bear", day=9), settings="[tags]\ntest_codes = [1]")
    assert study.fates()[["fate", "flags"]].values.tolist() == [["never_detected", "faulty_row"]]


def test_short_frequencies_are_resolved_against_the_other_side():
    assert fate_of(released(frequency="164.305").heard("Bear", day=9, frequency=4305))[0] == "spawner"
    assert fate_of(released(frequency="305").heard("Bear", day=9, frequency=4305))[0] == "spawner"
    assert fate_of(released(frequency="150.000").heard("Bear", day=9, frequency=0))[0] == "spawner"
    assert fate_of(released(frequency="400").heard("Bear", day=9))[0] == "spawner"
    assert fate_of(released(frequency="164.983").heard("Bear", day=9, frequency=983))[0] == "never_detected"


def test_a_short_frequency_that_fits_two_tags_is_not_guessed():
    study = study_of(
        released(frequency="154.305").heard("Bear", day=9, frequency=4305),
        released(frequency="164.305", code=1),
    )
    assert set(study.fates()["fate"]) == {"never_detected"}
    assert "could be 154.305 or 164.305" in problems_of(study, "ambiguous_frequency")["message"][0]


def test_a_tag_without_a_code_is_named_by_its_frequency():
    download = "Yr,Day,Hr,Mn,Ant,Fr,Sig,NumPls,PR,NumMatch\n20,190,3,1,1,150401,115,18,39,18\n"
    assert fate_of(released(code=""), **{"stations/Bear/old": download}) == ("spawner", "Bear Creek")


def test_typed_fixes_need_no_receiver():
    table = f"date,fish,stream,rkm,mortality\n{date_of(9)},F1,Bear Creek,80.2,no\n{date_of(19)},F1,Main River,60,yes\n"
    assert fate_of(released(), **{"surveys/by-hand": table}) == ("spawner", "Bear Creek")


def test_a_survey_does_not_inherit_an_earlier_one_from_the_receivers_memory():
    header = "Yr,Day,Hr,Mn,Ant,Fr,Sig,Code,NumDet,NumMort,Latitude,Longitude\n"
    first, second = "20,190,9,0,0,150400,140,1,9,0,60.45,-150\n", "20,200,9,0,0,150400,90,1,9,0,60.55,-150\n"
    fixes = study_of(released(), **{"surveys/b/x": header + first, "surveys/a/x": header + first + second}).fixes()
    assert fixes[["survey", "latitude"]].values.tolist() == [["b", 60.45], ["a", 60.55]]


def test_a_moved_station_is_where_it_stood_at_the_time():
    stations = f"station,stream,rkm,start,end\nBear,Main River,60,,{date_of(5)}\nBear,Bear Creek,90,{date_of(7)},\n"
    fish = released().heard("Bear", day=3).heard("Bear", day=6).heard("Bear", day=9)
    history = study_of(fish, stations=stations).history()
    assert history.loc[history["accepted"], "rkm"].tolist() == [31, 60, 90]
    assert history["reason"][2] == "outside the station's dates"


MAIN_RKM = {"Mouth": 20, "Sonar": 40, "Bridge": 70, "Outlet": 100}


@given(st.lists(st.tuples(st.sampled_from(sorted(MAIN_RKM)), st.integers(1, 30), st.integers(1, 40)), max_size=8))
def test_what_is_accepted_could_always_have_been_swum(records):
    fish = released()
    for station, step, decodes in records:
        fish.heard(station, day=step / 6, decodes=decodes)
    history = study_of(fish).history()
    track = history[history["accepted"]]
    days = (track["start"] - track["end"].shift()).dt.total_seconds() / 86400
    km = track["rkm"].diff()
    assert not ((km - 2 > 90 * days + 1e-6) | (-km - 2 > 250 * days + 1e-6)).any()
    assert history["records"].sum() == len(set(records))
