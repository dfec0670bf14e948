"""Run size by mark-recapture, from a study folder."""

import pytest
from stories import date_of, released, study_of, telemetry, write, write_study

from telemetry import Study
from telemetry.analysis.mark_recapture import tables
from telemetry.analysis.mark_recapture.experiment import experiment

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")

MARKS = "date,external_tag,count,length\n2020-07-01,B1,,640\n2020-07-01,B2,,\n2020-07-02,,94,\n"
COUNTS = "site,date,examined,station,operating,reader_operating\nRussian,2020-07-11,500,Weir,,\n"
HEADER = "date,site,external_tag,radio,count,tag_lost\n"
RECAPTURES = HEADER + "2020-07-11,Russian,A1,,,\n2020-07-11,Russian,B1,,,\n2020-07-11,Russian,,no,4,\n"


def spawner(day=10, **tag):
    return released(**tag).passes("Sonar", 2).passes("Weir", day)


def dropout(**tag):
    return released(**tag).heard("Mouth", 2).heard("Mouth", 2.01)


def small_study(*others, settings="", **sheets):
    """100 marks. Of four radio-tagged fish, one drops out and two pass the weir, whose crew sees one."""
    fish = spawner(external_tag="A1", length=700), spawner(external_tag="A2"), dropout(external_tag="A3")
    elsewhere = released().passes("Sonar", 2).passes("Bear", 9).found("Bear Creek", day=20)
    sheets = {"marks": MARKS, "counts": COUNTS, "recaptures": RECAPTURES} | sheets
    return study_of(*fish, elsewhere, *others, settings=f"[mark_recapture]\n{settings}", **sheets)


def counts_of(study, on_day=None):
    table = study.table("abundance", None if on_day is None else date_of(on_day))
    assert not table.attrs["missing"]
    return pytest.approx(tuple(table.loc[0, ["marked", "examined", "recaptured"]]))


def faults_of(study):
    return [(p.severity, p.kind, p.file, p.line) for p in tables.problems(study._cohort(None))]


# Kuskokwim River Chinook salmon, 2015, Table 9: crew group, examined, radio tags passed and seen, other tags seen.
KUSKOKWIM = {
    "Kwethluk": ("video", 8163, 36, 31, 37),
    "Tuluksak": ("video", 711, 2, 1, 3),
    "Aniak": ("practised", 2292, 7, 7, 6),
    "George": ("practised", 2282, 13, 12, 4),
    "Tatlawiksuk": ("practised", 2096, 8, 6, 8),
    "Kogrukluk": ("practised", 7522, 21, 19, 34),
    "Pitka": ("new", 6736, 36, 19, 29),
}


def kuskokwim_study():
    """Made-up fish with the fates of Table 6, on a river with seven tributaries."""
    fish = [released() for _ in range(78)]
    fish += [released().returned("subsistence", 3, rkm=rkm, stream="Main River") for rkm in [10] * 3 + [60] * 71]
    fish += [released().passes("Sonar", 2) for _ in range(338)]
    fish += [released().passes("George", 11) for _ in range(10)]
    river = "stream,joins,rkm,latitude,longitude\nMain River,,0,60,-150\nMain River,,150,61.346,-150\n"
    stations, recaptures = "station,stream,rkm\nSonar,Main River,40\n", "date,site,fish,radio,count\n"
    counts = "site,date,examined,station,crew_group,operating\nGeorge,2020-07-12,55,,,no\n"
    for number, (weir, (crew, examined, passed, seen, others)) in enumerate(KUSKOKWIM.items()):
        rkm = 70 + 10 * number
        river += f"{weir} River,Main River,{rkm},{60 + rkm / 111.42},-150\n"
        river += f"{weir} River,,{rkm + 20},{60 + rkm / 111.42},-149.634\n"
        stations += f"{weir},{weir} River,{rkm + 5}\n"
        counts += f"{weir},2020-07-11,{examined},{weir},{crew},yes\n"
        recaptures += f"2020-07-11,{weir},,no,{others}\n"
        numbered = [f"2020-07-11,{weir},F{len(fish) + 1 + n},,\n" for n in range(seen)]
        recaptures += f"2020-07-11,{weir},,yes,{seen}\n" if crew == "video" else "".join(numbered)
        fish += [released().passes(weir, 10) for _ in range(passed)]
    for number, story in enumerate(fish):
        story.tag |= {"frequency": f"150.{400 + number // 70 * 20}", "code": number % 70 + 1}
        for _, _, record in story.at_stations:
            record["frequency"] = 150400 + number // 70 * 20
    # The crew at Pitka Fork was not recording tags when 12 of its radio-tagged fish passed.
    settings = f"[rules]\nweirs = {list(KUSKOKWIM)}\n[mark_recapture]\ndetection.new = {{ seen = 19, passed = 24 }}"
    sheets = {"river": river, "stations": stations, "counts": counts, "recaptures": recaptures, "reaches": None}
    return study_of(*fish, rulebook="kuskokwim", settings=settings, marks="date,count\n2020-07-01,570\n", **sheets)


def test_the_kuskokwim_counts_give_its_estimate():
    study = kuskokwim_study()
    marks = study.table("valid_marks").iloc[0]
    assert tuple(marks[["radio_tagged", "entered", "marked"]]) == (623, 542, 1193)
    assert round(marks["valid"]) == 1038
    sites = study.table("recaptures_by_site").set_index("site")
    assert tuple(sites.loc["total", ["examined", "radio_passed", "radio_seen", "others_seen"]]) == (29802, 123, 95, 121)
    assert sites["detection"][["Kwethluk", "George", "Pitka"]].round(2).tolist() == [0.84, 0.90, 0.79]
    corrected, plain = (row for _, row in study.table("abundance").iterrows())
    assert (round(corrected["recaptured"], 2), round(corrected["estimate"])) == (265.04, 116_380)
    assert corrected["interval"] == "bootstrap"
    assert 98_000 < corrected["lower"] < 105_370 and 125_346 < corrected["upper"] < 136_000
    assert plain["estimate"] == pytest.approx(1194 * 29803 / 217 - 1)
    assert tables.run_estimate(study._cohort(None)).value == corrected["estimate"]
    (problem,) = tables.problems(study._cohort(None))
    assert 'Add "George 2020-07-12 2020-07-12"' in problem.message


def test_marks_are_discounted_and_recaptures_raised():
    study = small_study(lengths="site,length\nrussian,600\nRussian,700\n")
    assert counts_of(study) == (75, 500, 2 + 5 / 0.5)
    assert study.table("abundance")["estimate"].tolist() == pytest.approx([76 * 501 / 13 - 1, 101 * 501 / 7 - 1])
    data = experiment(study._cohort(None))
    assert (data.marks["weight"].sum(), data.samples["weight"].tolist()) == (75, [250, 250])
    assert sorted(data.recaptures["length"].dropna()) == [640, 700]
    assert data.problems == []


def test_the_seed_fixes_the_interval():
    upper = [small_study(settings=f"[tables]\nseed = {seed}").table("abundance")["upper"][0] for seed in (1, 1, 2)]
    assert upper[0] == upper[1] != upper[2]


@pytest.mark.parametrize("flags", ["no,", ",no"])
def test_a_day_when_the_weir_or_its_reader_was_out_does_not_count(flags):
    counts, seen = f"{COUNTS}Russian,2020-07-12,80,,{flags}\n", f"{RECAPTURES}2020-07-12,Russian,B2,,,\n"
    study = small_study(spawner(day=11), counts=counts, recaptures=seen)
    assert counts_of(study) == (101 * 4 / 5, 500, 12)
    assert study.table("recaptures_by_site")["days_out"].tolist() == [1, 1]


def test_the_crews_date_outranks_the_stations():
    seen = f"{RECAPTURES}2020-07-11,Russian,A5,,,\n"
    assert counts_of(small_study(spawner(day=8, external_tag="A5"), recaptures=seen)) == (80.8, 500, 3 + 5 * 3 / 2)


@pytest.mark.parametrize(
    ("fish", "settings", "valid"),
    [
        (released(), "", 101 * 3 / 4),
        (released(), 'never_heard = "dropped_out"', 101 * 3 / 5),
        (released(), "discount = false", 101),
        (released(), "radio_marks = false\ndetection.weirs = { seen = 1, passed = 2 }", 96 * 3 / 4),
        (released().returned("sport", 5, place="Old Village"), "", 101 * 4 / 5),
        (released().returned("commercial", 5, stream="Main River", rkm=5), "", 101 * 3 / 5),
        (released().passes("Sonar", 2), "", 101 * 4 / 5),
        (released().passes("Sonar", 2), 'checkpoint = "Bridge"', 101 * 3 / 5),
        (released().returned("sport", 5, place="Old Village"), "checkpoint = 70", 101 * 3 / 4),
        (released(frequency="unkn"), "", 101 * 3 / 4),
    ],
)
def test_which_fish_count_as_dropouts(fish, settings, valid):
    study = small_study(fish, settings=settings)
    assert study.table("valid_marks")["valid"][0] == pytest.approx(valid)
    assert experiment(study._cohort(None)).marks["weight"].sum() == pytest.approx(valid)


def test_a_reviewers_decision_changes_the_marks():
    study = small_study()
    study.decide("F4", "The tag was shed", "Biologist", fate="dropout")
    assert counts_of(study) == (50, 500, 12)


def test_tag_loss_comes_from_double_marked_fish_or_a_setting():
    checked = f"{RECAPTURES}2020-07-11,Russian,,no,3,no\n2020-07-11,Russian,,no,1,yes\n"
    assert counts_of(small_study(recaptures=checked)) == (75, 500, 2 + 8 / 0.5 / 0.75)
    assert counts_of(small_study(settings="tag_loss = 0.2")) == (75, 500, 2 + 5 / 0.5 / 0.8)


def test_a_fish_wheel_may_only_tally_its_marks():
    counts = "site,date,examined,marked,kind,station\nWheel,2020-07-03,400,9,fish wheel,Sonar\n"
    assert counts_of(small_study(counts=counts, recaptures=None)) == (75, 400, 9)


def test_a_tally_that_may_hold_radio_tags_is_not_added_to_telemetry():
    study = small_study(counts="site,date,examined,marked,station\nRussian,2020-07-11,500,9,Weir\n", recaptures=None)
    assert counts_of(study) == (75, 500, 9)
    assert faults_of(study) == [("warning", "radio_not_stated", "counts.csv", 2)]


def test_radio_tags_alone_need_only_the_counts():
    assert counts_of(small_study(marks=None, recaptures=None)) == (3, 500, 2)


def test_crews_that_saw_no_radio_tag_allow_no_estimate():
    assert "saw none of the radio-tagged" in small_study(recaptures=None).table("abundance").attrs["missing"]


def test_a_redeployed_radio_tag_belongs_to_the_fish_that_had_it_that_day():
    first = released(code=9, length=500).passes("Sonar", 1).returned("sport", 3, place="Old Village")
    second = released(day=5, code=9, length=900).passes("Sonar", 6).passes("Weir", 10)
    study = small_study(first, second, recaptures="date,site,frequency,code\n2020-07-11,Russian,150.400,9\n")
    assert sorted(experiment(study._cohort(None)).recaptures["length"].dropna()) == [700, 900]
    assert study.table("recaptures_by_site")["radio_seen"][0] == 1


def test_nothing_after_the_day_asked_for_is_used():
    later = {"marks": f"{MARKS}2020-07-20,,50,\n", "counts": f"{COUNTS}Russian,2020-07-21,300,,,\n"}
    study = small_study(spawner(day=20), recaptures=f"{RECAPTURES}2020-07-21,Russian,B2,,,\n", **later)
    assert counts_of(study) == (151 * 4 / 5, 800, 3 + 6 * 3)
    early = study.table("abundance", date_of(18))
    assert tuple(early.loc[0, ["marked", "examined", "recaptured"]]) == pytest.approx((101 * 4 / 5, 500, 12))
    assert "err low for the whole run" in early.attrs["notes"][-1]
    assert study.table("abundance", date_of(5)).attrs["missing"] == "No fish have been examined for marks."
    assert study.table("abundance", date_of(-5)).attrs["missing"] == "No fish have been marked."


def test_a_fish_just_released_has_not_dropped_out():
    marks = small_study(released(day=17), rulebook="kuskokwim").table("valid_marks", date_of(18))
    assert tuple(marks.loc[0, ["entered", "dropped", "not_known"]]) == (3, 1, 1)


@pytest.mark.parametrize(
    ("sheet", "row", "kind", "line"),
    [
        ("recaptures", "2020-07-11,Russian,Z9,,,", "unknown_mark", 5),
        ("recaptures", "2020-07-11,Rusian {x},B2,,,", "unknown_site", 5),
        ("recaptures", "2020-07-13,Russian,B2,,,", "no_count", 5),
        ("recaptures", "2020-07-11,Russian,B2,,2,", "bad_value", 5),
        ("recaptures", "2020-07-11,Russian,,no,1,yes", "bad_value", 5),
        ("recaptures", "2020-07-11,Russian,,no,many,", "unreadable_value", 5),
        ("marks", "2020-07-03,b1,,", "duplicate_mark", 5),
        ("marks", "2020-07-03,A1,,", "duplicate_mark", 5),
        ("counts", "russian,2020-07-11,20,,,", "duplicate_day", 3),
        ("counts", "Russian,2020-07-12,20,Bear,,", "bad_value", 3),
        ("counts", "Other,2020-07-12,20,Wier,,", "unknown_station", 3),
    ],
)
def test_a_faulty_sheet_gives_no_estimate(sheet, row, kind, line):
    study = small_study(**{sheet: {"marks": MARKS, "counts": COUNTS, "recaptures": RECAPTURES}[sheet] + row + "\n"})
    assert faults_of(study) == [("error", kind, f"{sheet}.csv", line)]
    assert study.table("abundance").attrs["missing"].startswith(f"{sheet}.csv line {line}: ")


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"marks": MARKS.replace("07-01,B1", "07-12,B1")}, "recaptured_before_marking"),
        ({"counts": COUNTS.replace("500", "5")}, "too_many_recaptures"),
        ({"counts": "site,date,examined,marked\nRussian,2020-07-11,500,2\n"}, "too_many_recaptures"),
        ({"recaptures": "date,site,fish,external_tag\n2020-07-11,Russian,F2,A1\n"}, "unknown_mark"),
        ({"counts": f"{COUNTS}Lower,2020-07-03,900,Sonar,,\n"}, "sites_in_series"),
        ({"marks": "student,grade\nA,1\n"}, "unreadable_sheet"),
        ({"settings": 'sites = ["Rusian"]'}, "unknown_site"),
        ({"settings": 'checkpoint = "Brige"'}, "unknown_checkpoint"),
        ({"settings": 'species = "coho"'}, "unknown_species"),
        ({"settings": "detection.video = { seen = 1, passed = 2 }"}, "unknown_crew_group"),
    ],
)
def test_sheets_and_settings_that_disagree_give_no_estimate(changes, kind):
    study = small_study(**changes)
    assert [fault[:2] for fault in faults_of(study)] == [("error", kind)]
    assert study.table("abundance").empty


def test_one_of_two_sites_in_series_can_be_chosen():
    counts, seen = f"{COUNTS}Lower,2020-07-03,900,Sonar,,\n", f"{RECAPTURES}2020-07-03,Lower,B1,,,\n"
    study = small_study(counts=counts, recaptures=seen, settings='sites = ["russian"]')
    assert (counts_of(study), faults_of(study)) == ((75, 500, 12), [])


def test_a_fish_counts_once_at_a_site_and_at_each_site_that_examined_it():
    twice = small_study(recaptures=f"{RECAPTURES}2020-07-11,Russian,B1,,,\n")
    assert (counts_of(twice), faults_of(twice)) == (
        (75, 500, 12),
        [("warning", "recaptured_twice", "recaptures.csv", 5)],
    )
    counts, seen = f"{COUNTS}Lower,2020-07-03,100,,,\n", f"{RECAPTURES}2020-07-03,Lower,B1,,,\n"
    both = small_study(counts=counts, recaptures=seen)
    assert (counts_of(both), faults_of(both)) == ((75, 600, 14), [("warning", "recaptured_twice", "recaptures.csv", 3)])


def test_a_radio_tagged_fish_on_the_marks_sheet_counts_once():
    assert counts_of(small_study(marks=f"{MARKS}2020-07-01,A1,,\n")) == (75, 500, 12)


def test_a_recaptured_dropout_and_a_mistyped_year_are_pointed_out():
    study = small_study(recaptures=f"{RECAPTURES}2020-07-11,Russian,A3,,,\n", marks=f"{MARKS}2021-07-01,B7,,\n")
    assert {"outside_season", "recaptured_dropout"} <= {fault[1] for fault in faults_of(study)}


def test_two_species_are_not_pooled():
    others = spawner(species="coho"), dropout(species="Chinook"), spawner(day=12, species="Chinook")
    assert "the tag sheet has chinook, coho" in small_study(*others).table("abundance").attrs["missing"]
    seen = f"{HEADER}2020-07-11,Russian,B1,,,\n"
    assert counts_of(small_study(*others, recaptures=seen, settings='species = "chinook"')) == (49, 500, 1)


def test_faulty_lengths_leave_the_estimate_alone():
    study = small_study(lengths="site,length\nRussian,600\nNowhere,700\n")
    assert counts_of(study) == (75, 500, 12)
    assert experiment(study._cohort(None)).samples.empty
    assert faults_of(study) == [("error", "unknown_site", "lengths.csv", 3)]


@pytest.mark.parametrize("counts", ["redd,eggs\n1,4000\n", "site,date,count\nRussian,2020-07-11,lots\n"])
def test_unrelated_files_with_these_names_are_no_fault(counts):
    folder = write_study(spawner(), counts=counts, marks="a,b\n1,2\n", lengths="reach,km\nLower,100\n")
    write(folder / "recaptures.xlsx", "not a workbook")
    assert telemetry("fates", folder).status == 0
    assert Study(folder).table("abundance").attrs["missing"]
    assert faults_of(Study(folder)) == []


@pytest.mark.parametrize("rulebook", ["resident", "togiak", "kenai-sockeye", "kenai-chinook"])
def test_every_rulebook_gives_an_estimate(rulebook):
    row = small_study(rulebook=rulebook).table("abundance").iloc[0]
    assert 50 <= row["marked"] <= 100
    assert row["recaptured"] == 12


def test_a_study_with_no_stations_or_release_positions():
    tags, counts = (
        "fish,frequency,code,released\nF1,150.4,1,2020-07-01\n",
        "site,date,examined\nRussian,2020-07-11,500\n",
    )
    seen = f"{HEADER}2020-07-11,Russian,,,6,\n"
    study = study_of(tags=tags, stations=None, marks=MARKS, counts=counts, recaptures=seen)
    assert counts_of(study) == (97, 500, 6)
    assert "every mark is taken as valid" in study.table("abundance").attrs["notes"][1]
