"""Small heaps, each with one of the muddles that a lead's files come in."""

import gzip
import io
import json
import tomllib
import zipfile
from datetime import datetime, timedelta

import geopandas
import openpyxl
import pytest
import shapely
from stories import rows_of, telemetry

from telemetry import Study
from telemetry.starting import start_from
from telemetry.starting.plan import Guess
from telemetry.starting.settings import with_guess, with_pastes

# The main river runs south to 61.0, and each creek joins it from upstream. Lines are drawn downstream.
LINES = {
    "Main River": [(-150.0, 62.0), (-150.0, 61.6), (-150.0, 61.3), (-150.0, 61.0)],
    "Bear Creek": [(-150.4, 61.9), (-150.0, 61.6)],
    "Moose Creek": [(-149.6, 61.6), (-150.0, 61.3)],
}
MOUTH = {"latitude": 61.0, "longitude": -150.0}
STATIONS = "station,name,latitude,longitude\n1,Bridge,61.2,-150\n2,Bear Weir,61.75,-150.2\n"
CODES = range(11, 21)


def tags(codes=CODES, day="2021-07-05", position="61.1,-150"):
    rows = (f"F{code},149.5,{code},{day},{position},800\n" for code in codes)
    return "fish,frequency,code,released,latitude,longitude,length\n" + "".join(rows)


def geojson(lines=LINES, column="GNIS_Name"):
    features = [
        {"type": "Feature", "properties": {column: name}, "geometry": {"type": "LineString", "coordinates": points}}
        for name, points in lines.items()
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def orion(site, day=10, code=11):
    rows = (
        f"2021-07-{day}   11:19:{s:02}     {site}     1   149.500   LOTEK    {code}   -90\n" for s in range(0, 50, 5)
    )
    return "Date         Time       Site   Ant   Freq     Type     Code  Power\n" + "".join(rows)


def flight(*days, codes=CODES, offset=0, place=lambda code: code):
    """Each fish is heard six times, at a place of its own."""
    text = "Index   Date      Time        [uSec]     TagID/BPM  Freq [MHz]  Codeset   Antenna     Gain    RSSI      "
    text += "Latitude     Longitude\n" + "-" * 127 + "\n"
    heard = [(day, code, pulse) for day in days for code in codes for pulse in range(6)]
    for index, (day, code, pulse) in enumerate(heard, 1):
        time = datetime.fromisoformat(day) + timedelta(hours=10, minutes=code * 7 + int(day[-2:]), seconds=pulse * 5)
        text += (
            f"{index:6}  {time:%m/%d/%y  %H:%M:%S}     50677  {code + offset:12}     149.500  Lotek3    Main Panel"
            f"    60     {120 + pulse}      {61.1 + (place(code) - 10) * 0.08:.5f}    -150.00000\n"
        )
    return text


def zipped(files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**tabs):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, text in tabs.items():
        tab = book.create_sheet(name)
        for line in text.splitlines():
            tab.append(line.split(","))
    book.save(data)
    return data.getvalue()


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Started:
    def __init__(self, tmp_path, files):
        self.heap, self.folder = tmp_path / "heap", tmp_path / "study"
        self.heap.mkdir(exist_ok=True)
        for name, content in ({"tags.csv": tags(), "lines.json": geojson()} | files).items():
            if content is not None:
                (self.heap / name).parent.mkdir(parents=True, exist_ok=True)
                (self.heap / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        before = contents(self.heap)
        self.plan = start_from(self.heap, self.folder)
        assert contents(self.heap) == before
        accounted = {*self.plan.left, *(copy.file.name for copy in self.plan.copies)}
        assert [n for n in before if not any(f"{n}/".startswith(a) or a.startswith(n) for a in accounted)] == []
        self.text = (self.folder / "study.toml").read_text(encoding="utf-8")
        self.settings, self.confirm = tomllib.loads(self.text), "\n".join(self.plan.to_confirm)

    def under(self, top):
        return sorted(contents(self.folder / top))


@pytest.fixture
def start(tmp_path):
    return lambda files: Started(tmp_path, files)


def test_files_are_known_by_their_content_and_the_study_runs(start):
    study = start(
        {
            "tags.csv": None,
            "office/a.txt": tags(),
            "office/b.csv": STATIONS,
            "camp.zip": zipped({"Bridge/x.dat": orion(1), "Bear Weir/x.dat": orion(2, 14), "IMG_1.jpg": "a photo"}),
            "camp/x copy.dat": orion(1),
            "mystery": b"\xff\xd8\xff\xe0 a photo with no suffix",
            "budget.csv": "item,cost\nfuel,900\n",
            ".git/HEAD": "ref",
        }
    )
    assert study.under("stations") == ["1/x.dat", "2/x.dat"]
    assert study.under("unplaced") == ["budget.csv"]
    assert study.settings["sheets"] == {"a.txt": "tags", "b.csv": "stations"}
    assert study.plan.left["camp/x copy.dat"] == "the same as camp.zip/Bridge/x.dat"
    assert "`mystery`: a picture" in (study.folder / "init-report.md").read_text(encoding="utf-8")
    assert not (study.folder / "study.sqlite").exists()
    assert Study(study.folder).passages()["station"].tolist() == ["1", "2"]


def test_each_guess_is_marked_with_what_it_rests_on(start):
    study = start({"f.txt": flight("2021-08-20")})
    lines = study.text.splitlines()
    for key in ("timezone", "start", "end", "rulebook", "file", "mouth", "name_column"):
        row = next(number for number, line in enumerate(lines) if line.startswith(f"{key} = "))
        assert next(line for line in lines[row - 1 :: -1] if not line.startswith("#  ")).startswith("# GUESS: ")
    assert (str(study.settings["start"]), str(study.settings["end"])) == ("2021-07-01", "2021-08-31")
    assert (study.settings["timezone"], study.settings["rulebook"]) == ("America/Anchorage", "standard")


def test_a_mistyped_release_does_not_set_the_season(start):
    study = start({"tags.csv": tags(range(1, 99)) + "F99,149.5,99,2012-07-05,61.1,-150,800\n"})
    assert str(study.settings["start"]) == "2021-07-01"
    assert "end" not in study.settings


def test_fish_tracked_for_a_year_are_resident(start):
    assert start({"f.txt": flight("2021-08-20", "2022-06-20")}).settings["rulebook"] == "resident"


@pytest.mark.parametrize("backwards", [(), tuple(LINES), ("Main River",)])
def test_the_mouth_is_found_whichever_way_the_lines_were_drawn(start, backwards):
    lines = {name: points[::-1] if name in backwards else points for name, points in LINES.items()}
    assert start({"lines.json": geojson(lines, "Label")}).settings["river"] == {
        "file": "river/lines.json",
        "mouth": MOUTH,
        "name_column": "Label",
    }


def test_a_single_line_goes_by_its_elevations_or_is_called_doubtful(start, tmp_path):
    flat = start({"lines.json": geojson({"Main River": LINES["Main River"]})})
    assert flat.settings["river"]["mouth"] == MOUTH
    assert "doubtful" in flat.text
    (tmp_path / "high").mkdir()
    uphill = {"Main River": [(-150, 61.0, 5), (-150, 62.0, 400)]}
    high = Started(tmp_path / "high", {"lines.json": geojson(uphill)})
    assert high.settings["river"]["mouth"] == MOUTH
    assert "elevations" in high.text


def test_a_single_line_goes_by_typed_river_kilometres(start):
    stations = "station,rkm,latitude,longitude\n1,22,61.2,-150\n2,78,61.7,-150\n"
    study = start({"lines.json": geojson({"Main River": LINES["Main River"][::-1]}), "stations.csv": stations})
    assert study.settings["river"]["mouth"] == MOUTH


@pytest.mark.parametrize(("position", "gap_m"), [("61.1,-150", None), ("61.75,-150.2", 500)])
def test_a_gap_is_joined_only_if_fish_are_beyond_it(start, position, gap_m):
    short = LINES | {"Bear Creek": [(-150.4, 61.9), (-150.006, 61.6045)]}
    sheet = tags() + tags([30], position=position).split("\n", 1)[1]
    assert start({"lines.json": geojson(short), "tags.csv": sheet}).settings["river"].get("join_gaps_m") == gap_m


def test_the_river_is_the_zipped_shapefile_and_not_the_flight_track(start, tmp_path):
    shapes = [shapely.LineString(points) for points in LINES.values()]
    geopandas.GeoDataFrame({"NAME": list(LINES)}, geometry=shapes, crs=4326).to_crs(3338).to_file(tmp_path / "a.shp")
    parts = {f"gis/{path.name}": path.read_bytes() for path in tmp_path.glob("a.*") if path.suffix != ".prj"}
    track = geojson({"Track 001": [(-150, 60.9), (-150, 62.5), (-151, 63)]}, "name")
    study = start({"lines.json": track, "gis.zip": zipped(parts)})
    assert (study.settings["river"]["file"], study.settings["river"]["crs"]) == ("river/a.shp", "EPSG:3338")
    assert study.under("unplaced") == ["lines.json"]
    assert len(Study(study.folder).fates()) == 10


def test_the_river_may_be_one_layer_of_a_geopackage(start, tmp_path):
    lines = geopandas.read_file(io.StringIO(geojson()))
    lines.translate(3).to_file(tmp_path / "a.gpkg", layer="roads")
    lines.to_file(tmp_path / "a.gpkg", layer="water")
    study = start({"lines.json": None, "a.gpkg": (tmp_path / "a.gpkg").read_bytes()})
    assert (study.settings["river"]["layer"], study.settings["river"]["mouth"]) == ("water", MOUTH)


def test_the_river_may_be_in_a_kmz(start, tmp_path):
    geopandas.read_file(io.StringIO(geojson(column="Name"))).to_file(tmp_path / "doc.kml", driver="KML")
    study = start({"lines.json": None, "a.kmz": zipped({"doc.kml": (tmp_path / "doc.kml").read_bytes()})})
    assert (study.settings["river"]["file"], study.settings["river"]["mouth"]) == ("river/doc.kml", MOUTH)
    assert "does not run" not in study.confirm


def test_a_closed_line_is_no_cause_to_stop(start):
    ring = {"Round Lake": [(-150, 61), (-150, 61.2), (-150.2, 61.1), (-150, 61)]}
    assert "doubtful" in start({"lines.json": geojson(ring)}).text


def test_a_riverdist_network_is_the_river_and_other_r_data_are_not(start):
    network, other = (gzip.compress(b"RDX3\nX\n" + kind) for kind in (b"rivernetwork", b"data.frame"))
    study = start({"lines.json": None, "net.Rdata": network, "model.Rdata": other})
    assert study.settings["river"]["file"] == "river/net.Rdata"
    assert study.under("unplaced") == ["model.Rdata"]
    assert "river/net.Rdata" in study.confirm


def test_waypoints_in_a_workbook_of_sheets(start):
    river = "stream,joins,rkm,latitude,longitude\nMain,,0,61,-150\nMain,,112,62,-150"
    book = workbook(Tagging=tags(), Towers=STATIONS.rsplit("2,", 1)[0], River=river, Notes="call the pilot")
    study = start({"tags.csv": None, "lines.json": None, "2021/field data.xlsx": book, "tower 1.txt": orion(7)})
    assert (study.settings["river"]["file"], study.settings["timezone"]) == ("field data.xlsx", "America/Anchorage")
    assert Study(study.folder).passages()["station"].tolist() == ["1"]


def test_of_two_versions_of_the_tag_sheet_the_fuller_is_read(start):
    study = start({"tags.csv": tags(range(11, 15)), "new/tags.csv": tags()})
    assert len(Study(study.folder).fates()) == 10
    assert "Check which is up to date" in study.confirm
    assert study.under("unplaced") == ["tags.csv"]


def test_tag_sheets_of_two_years_are_read_together(start):
    study = start({"tags.csv": None, "2021/tags.csv": tags(), "2022/tags.csv": tags(range(31, 34), "2022-07-05")})
    assert len(Study(study.folder).fates()) == 13


def test_an_extract_of_a_table_of_fixes_is_not_read_as_well(start):
    rows = [f"F{code},2021-08-20,61.5,-150,alive\n" for code in CODES]
    header = "fish,date,latitude,longitude,status\n"
    study = start({"all.csv": header + "".join(rows), "some.csv": header + "".join(rows[:4])})
    assert (study.under("surveys"), study.under("unplaced")) == (["all.csv"], ["some.csv"])
    assert len(Study(study.folder).fixes()) == 10


def test_lines_that_would_cure_a_problem_are_offered_commented_out(start):
    rows = "".join(f"F{code},2021-08-20,61.5,-150,{'XX' if code > 15 else 'alive'}\n" for code in CODES)
    study = start({"found.csv": "fish,date,latitude,longitude,status\n" + rows})
    assert study.settings["values"] == {"mortality": {}}
    assert "# TO CONFIRM: " in study.text
    assert "\n# XX = " in study.text
    assert "XX" in study.confirm


def test_two_downloads_of_one_name_both_keep_it(start):
    study = start({"stations.csv": STATIONS, "Bridge/july/a.txt": orion(1), "Bridge/later/a.txt": orion(1, 20)})
    assert study.under("stations") == ["1/2/a.txt", "1/a.txt"]


def test_a_site_number_outranks_a_name_that_disagrees(start):
    files = {
        "station_1_a.txt": orion(1),
        "station_2_a.txt": orion(2),
        "station_1_b.txt": orion(2, 20),
        "c.txt": orion(1, 21),
    }
    study = start({"stations.csv": STATIONS} | files)
    assert study.under("stations") == ["1/c.txt", "1/station_1_a.txt", "2/station_1_b.txt", "2/station_2_a.txt"]
    assert "station_1_b.txt is named for station 1" in study.confirm


def test_a_site_number_that_every_receiver_has_names_no_station(start):
    files = {"north 7-10-21.txt": orion(1), "north 7-20-21.txt": orion(1, 20), "south_20210712.txt": orion(1, 12)}
    study = start({"stations.csv": STATIONS} | files)
    assert sorted({path.split("/")[0] for path in study.under("stations")}) == ["unnamed-north", "unnamed-south"]
    assert "rename it as that station" in study.confirm


def test_downloads_with_no_station_are_grouped_by_receiver(start):
    study = start({"stations.csv": STATIONS, "a.txt": orion(7), "b.txt": orion(8), "c.txt": orion(7, 20)})
    assert study.under("stations") == ["unnamed-site-7/a.txt", "unnamed-site-7/c.txt", "unnamed-site-8/b.txt"]


def test_a_files_sheet_still_names_its_files(start):
    sheet = "file,station,skip\nstations\\1\\a.txt,2,\nvisit 2/b.txt,,yes\n"
    files = {"a.txt": orion(1), "visit 1/b.txt": orion(1, 20), "visit 2/b.txt": orion(1, 21, code=12)}
    study = start({"stations.csv": STATIONS, "files.csv": sheet} | files)
    assert (study.folder / "files.csv").read_text(encoding="utf-8") == sheet
    history = Study(study.folder).history().query("kind == 'visit'")
    assert history[["fish", "source"]].to_numpy().tolist()[0] == ["F11", "2"]
    assert "F12" not in set(history["fish"])
    assert "unknown_file" not in set(Study(study.folder).problems()["kind"])


def test_days_that_find_other_fish_are_one_survey_and_those_that_find_the_same_are_not(start):
    files = {
        "a.txt": flight("2021-08-20", codes=range(11, 16)),
        "b.txt": flight("2021-08-21", codes=range(16, 21)),
        "c.txt": flight("2021-08-22"),
    }
    study = start(files)
    assert study.under("surveys") == ["2021-08-20/a.txt", "2021-08-20/b.txt", "2021-08-22/c.txt"]
    assert [row["end"] for row in rows_of(study.folder / "surveys.csv")] == ["2021-08-21", "2021-08-22"]


def test_an_earlier_flight_in_a_receivers_memory_counts_once_in_its_own_survey(start):
    sheet = "survey,start,end\nfirst,2021-07-20,2021-07-21\nsecond,2021-08-20,2021-08-21\nthird,2021-09-20,2021-09-20\n"
    files = {"a.txt": flight("2021-07-20"), "b.txt": flight("2021-07-20", "2021-08-20", "2021-09-20")}
    study = start({"surveys.csv": sheet} | files)
    assert study.under("surveys") == ["first/a.txt", "second/b.txt", "third/b.txt"]
    assert Study(study.folder).fixes()["survey"].value_counts().to_dict() == {"first": 10, "second": 10, "third": 10}


@pytest.mark.parametrize(("place", "offset"), [(lambda code: code, 100), (lambda code: 11 + (code + 4) % 10, None)])
def test_codes_100_higher_are_mortality_signals_only_if_they_keep_to_their_fish(start, place, offset):
    study = start({"a.txt": flight("2021-07-20"), "b.txt": flight("2021-08-20", offset=100, place=place)})
    assert study.settings["tags"].get("mortality_code_offset") == offset


def test_a_clock_that_is_years_out_is_shifted_to_match_the_other_receiver(start):
    study = start({"left.txt": flight("2021-08-20"), "right.txt": flight("2003-04-10")})
    (row,) = rows_of(study.folder / "files.csv")
    assert (row["file"], row["shift"]) == ("right.txt", "6707 days 10 min")
    assert study.under("surveys") == ["2021-08-20/left.txt", "2021-08-20/right.txt"]
    assert "files.csv is a guess" in study.confirm


def test_an_old_study_toml_is_kept_and_only_added_to(start):
    old = '# ours\ntimezone = "UTC-8"\n\n[river]\nfile = "gis/lines.json"  # from the state\n'
    study = start({"old/study.toml": old})
    assert [line for line in study.text.splitlines() if line in old.splitlines()] == old.splitlines()
    assert study.settings["river"]["mouth"] == MOUTH
    assert study.under("gis") == ["lines.json"]


def test_what_is_missing_or_damaged_is_said(start):
    study = start({"tags.csv": None, "lines.json": None, "a.txt": orion(1), "b.zip": zipped({"c.txt": "x"})[:30]})
    assert "No tag sheet was found" in study.confirm
    assert "No river was found" in study.confirm
    assert study.under("unplaced") == ["b.zip"]


def test_nothing_in_the_new_folder_is_replaced(start, tmp_path):
    (tmp_path / "study/river").mkdir(parents=True)
    (tmp_path / "study/river/lines.json").write_text("mine", encoding="utf-8")
    study = start({})
    assert (study.folder / "river/lines.json").read_text(encoding="utf-8") == "mine"
    assert len(Study(study.folder).fates()) == 10


@pytest.mark.parametrize(
    ("folder", "heap", "words"),
    [
        ("heap/study", "heap", "is inside"),
        ("heap", "heap", "is the same folder"),
        (".", "heap", "each file twice"),
        ("new", "empty", "is empty"),
        ("new", "absent", "is not there"),
        ("new", "heap/a.jpg", "is a file"),
        ("new", "heap", "no download, sheet or river"),
        ("old", "heap", "is a study already"),
    ],
)
def test_folders_that_cannot_be_used_are_refused_with_nothing_written(tmp_path, folder, heap, words):
    for name in ("heap", "empty", "old"):
        (tmp_path / name).mkdir()
    for name in ("heap/a.jpg", "old/study.toml"):
        (tmp_path / name).write_text("x", encoding="utf-8")
    before = sorted(tmp_path.rglob("*"))
    result = telemetry("init", tmp_path / folder, "--from", tmp_path / heap)
    assert result.status != 0
    assert words in result.err
    assert sorted(tmp_path.rglob("*")) == before


def test_the_command_ends_with_what_it_could_not_place_and_what_to_confirm(tmp_path):
    files = {"tags.csv": tags(), "lines.json": geojson(), "budget.csv": "item,cost\nfuel,900\n"}
    (tmp_path / "heap.zip").write_bytes(zipped(files))
    result = telemetry("init", tmp_path / "study", "--from", tmp_path / "heap.zip")
    assert result.status == 0
    assert 0 < result.out.index("budget.csv: it is not") < result.out.index("mouth = { latitude = 61.0")


def test_offered_lines_can_be_uncommented_in_any_number():
    text = with_guess("[river]\n", Guess("sheets.a b.csv", "tags", "its columns."))
    pastes = [("One.", '[columns]\nA = "date"'), ("Two.", '[columns]\nB = ""'), ("Three.", 'date_order = "day_first"')]
    lines = [line.removeprefix("# ") if " = " in line else line for line in with_pastes(text, pastes).splitlines()]
    assert tomllib.loads("\n".join(lines)) == {
        "date_order": "day_first",
        "river": {},
        "sheets": {"a b.csv": "tags"},
        "columns": {"A": "date", "B": ""},
    }


def test_fish_typed_by_their_tags_for_over_a_year_are_residents(start):
    rows = "".join(f"{day},149.5,{code},61.1,-150\n" for day in ("2021-08-20", "2022-09-20") for code in CODES)
    assert start({"found.csv": "date,freq,code,lat,long\n" + rows}).settings["rulebook"] == "resident"
