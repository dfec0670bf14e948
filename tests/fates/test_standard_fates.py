from stories import date_of, fate_of, released, study_of, verdict_of


def migrant():
    return released().passes("Sonar", day=2).heard("Bridge", day=4)


def test_a_drifting_carcass_keeps_its_spawning_reach():
    fish = migrant().found("Russian River", day=20).found(rkm=110, day=30, mortality=True)
    verdict = verdict_of(fish)
    assert (verdict["fate"], verdict["reach"], round(verdict["rkm"])) == ("spawner", "Russian River", 130)
    assert verdict["rule"] == "reached a spawning reach"
    assert verdict["reason"] == "Its destination, rkm 130.0 on 2020-07-21, is in Russian River, a spawning reach"


def test_a_fish_that_noses_into_one_tributary_gets_the_second():
    fish = migrant().found("Bear Creek", day=8).found("Russian River", day=20)
    assert fate_of(fish) == ("spawner", "Russian River")


def test_a_fix_at_a_confluence_does_not_show_entry():
    assert fate_of(migrant().found("Bear Creek", rkm=80.3, day=8)) == ("lost", "Lower River")
    assert fate_of(migrant().found("Bear Creek", rkm=81, day=8)) == ("spawner", "Bear Creek")


def test_a_carcass_that_seems_just_above_the_confluence_keeps_its_tributary():
    fish = migrant().found("Russian River", day=20).found(rkm=120.3, day=30, mortality=True)
    assert fate_of(fish) == ("spawner", "Russian River")


def test_a_fish_that_stops_below_a_boundary_tower_never_entered_the_reach_above():
    assert fate_of(migrant().heard("Outlet", day=8, antenna=2)) == ("lost", "Lower River")
    assert fate_of(migrant().passes("Outlet", day=8)) == ("spawner", "Upper River")


def test_harvest_outranks_spawning():
    verdict = verdict_of(migrant().found("Bear Creek", day=8).returned("personal use", day=9))
    assert (verdict["fate"], verdict["reach"]) == ("harvested", "Bear Creek")
    assert verdict["reason"] == "Reported harvested (personal use) on 2020-07-10"


def test_a_harvested_fish_is_placed_where_it_was_caught():
    assert verdict_of(released().passes("Sonar", day=2).returned("sport", 3, place="old village"))["rkm"] == 55


def test_a_fish_caught_and_released_swims_on():
    fish = migrant().returned("released", day=5).found("Bear Creek", day=9)
    assert fate_of(fish) == ("spawner", "Bear Creek")


def test_recaptured():
    assert fate_of(released().returned("recapture", day=1)) == ("recaptured", "Lower River")


def test_an_unheard_fish_is_pending_for_a_week():
    assert fate_of(released(), on_day=3)[0] == "pending"
    assert fate_of(released(), on_day=8)[0] == "never_detected"
    assert fate_of(released(day=89))[0] == "never_detected"


def test_a_tag_parked_by_a_village_is_a_suspected_harvest():
    fish = released().passes("Sonar", day=2).found(rkm=55.4, day=7).found(rkm=55.6, day=14)
    assert fate_of(fish)[0] == "lost"
    verdict = verdict_of(fish.found(rkm=55.5, day=21))
    assert verdict["fate"] == "suspected_harvest"
    assert verdict["reason"] == "In one spot on 3 surveys, 0.5 km from Old Village"


def test_a_fish_that_held_by_a_village_and_moved_on_was_not_harvested():
    fish = released().found(rkm=55, day=7).found(rkm=55, day=14).found(rkm=55, day=21).heard("Bridge", day=25)
    assert fate_of(fish)[0] == "lost"


def test_three_signs_of_a_tagging_death():
    assert fate_of(released().found(rkm=33, day=5, mortality=True))[0] == "tagging_mortality"
    assert fate_of(released().returned("carcass", day=3, stream="Main River", rkm=25))[0] == "tagging_mortality"
    still = released().found(rkm=33, day=5).found(rkm=33.2, day=12).found(rkm=33.1, day=20)
    assert fate_of(still)[0] == "tagging_mortality"


def test_three_fixes_within_a_few_days_are_not_death():
    assert fate_of(released().found(rkm=33, day=5).found(rkm=33, day=6).found(rkm=33, day=7))[0] == "lost"


def test_died_en_route_is_dated_from_the_first_mortality_signal():
    verdict = verdict_of(migrant().found(rkm=75, day=10, mortality=True).found(rkm=60, day=20, mortality=True))
    assert (verdict["fate"], f"{verdict['fate_time']:%Y-%m-%d}") == ("died_en_route", date_of(10))


def test_a_resting_fish_signals_mortality_and_swims_on():
    assert fate_of(released().found(rkm=33, day=3, mortality=True).passes("Sonar", day=6))[0] == "lost"


def test_a_fish_that_moves_upstream_in_mortality_mode_is_not_yet_dead():
    fish = released().found(rkm=45, day=3, mortality=True).found(rkm=65, day=10, mortality=True)
    assert fate_of(fish)[0] == "lost"
    assert fate_of(fish.found(rkm=65, day=17, mortality=True))[0] == "died_en_route"


def test_one_mortality_decode_in_forty_is_noise():
    assert fate_of(released().heard("Bridge", day=4, decodes=40, mortality=1))[0] == "lost"


def test_a_fish_that_dies_beside_a_tower():
    fish = migrant().heard("Bridge", day=4.1, mortality=True).heard("Bridge", day=4.2, mortality=True)
    assert fate_of(fish)[0] == "died_en_route"


def test_a_stray_live_decode_does_not_revive_a_dead_tag():
    fish = migrant().heard("Bridge", day=5, mortality=True).heard("Bridge", day=5.05, decodes=1, signal=50)
    assert fate_of(fish)[0] == "died_en_route"


def test_dropout():
    verdict = verdict_of(released().heard("Mouth", day=1))
    assert (verdict["fate"], verdict["reason"]) == (
        "dropout",
        "Last known 11.0 km below its release, on 2020-07-02",
    )


def test_a_dropout_is_no_spawner_where_every_stream_counts_as_spawning():
    assert fate_of(released().heard("Mouth", day=1), reaches=None) == ("dropout", "Main River")
    assert fate_of(migrant(), reaches=None) == ("spawner", "Main River")


def test_a_fish_is_migrating_until_it_falls_silent():
    assert fate_of(migrant(), on_day=10)[0] == "migrating"
    assert fate_of(migrant(), on_day=25)[0] == "lost"


def test_a_past_day_ignores_what_came_later():
    study = study_of(migrant().found("Bear Creek", day=12).returned("sport", day=20), released(day=15))
    assert study.fates(date_of(5))["fate"].tolist() == ["migrating"]
    assert study.fates(date_of(16))[["fate", "provisional"]].values.tolist() == [
        ["spawner", True],
        ["pending", True],
    ]
    assert study.fates(date_of(25))[["fate", "provisional"]].values.tolist()[0] == ["harvested", False]
    assert not study.fates()["provisional"].any()


def test_the_study_can_change_a_parameter():
    fish = released().found(rkm=38, day=5, mortality=True)
    assert fate_of(fish)[0] == "died_en_route"
    assert fate_of(fish, settings="[rules]\ntagging_km = 10")[0] == "tagging_mortality"
