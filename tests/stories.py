"""A made-up river, and a way to tell a fish's story on it in one line. Each story becomes a real study."""

import atexit
import contextlib
import csv
import io
import shutil
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from telemetry import Study
from telemetry.analysis.methods import TABLES
from telemetry.cli import main

FIRST_DAY = datetime(2020, 7, 1)
ATS_HEADER = "Yr,Day,Hr,Mn,Ant,Fr,Sig,Code,NumDet,NumMort"
KM_NORTH, KM_EAST = 1 / 111.42, 1 / 54.6

# The Main River runs due north from 60 N. Bear Creek joins it from the east, and the Russian from the west.
JUNCTIONS = {"Bear Creek": (80, 1), "Russian River": (120, -1)}
REACHES = """reach,stream,from_rkm,to_rkm,spawning,area
Lower River,Main River,0,100,no,Mainstem
Upper River,Main River,100,150,yes,Mainstem
Bear Creek,Bear Creek,,,yes,Tributary
Russian River,Russian River,,,yes,Tributary
"""
STATIONS = """station,stream,rkm,upstream_antenna,downstream_antenna
Mouth,Main River,20,,
Sonar,Main River,40,1,2
Bridge,Main River,70,,
Outlet,Main River,100,1,2
Bear,Bear Creek,83,,
Weir,Russian River,125,1,2
"""

_SCRATCH = Path(tempfile.mkdtemp(prefix="stories-"))
atexit.register(shutil.rmtree, _SCRATCH, ignore_errors=True)


def coordinates(stream, rkm):
    junction, side = JUNCTIONS.get(stream, (rkm, 0))
    return round(60 + junction * KM_NORTH, 6), round(-150 + side * (rkm - junction) * KM_EAST, 6)


def when(day):
    return FIRST_DAY + timedelta(days=day, hours=12)


def date_of(day):
    return f"{when(day):%Y-%m-%d}"


def ats_row(time, code, antenna=0, signal=120, decodes=20, mortality=False, frequency=150400):
    mortality_decodes = decodes if mortality is True else int(mortality)
    stamp = f"{time:%y},{time.timetuple().tm_yday},{time.hour},{time.minute}"
    return f"{stamp},{antenna},{frequency},{signal},{code},{decodes},{mortality_decodes}"


class Story:
    """Days count from noon on 1 July 2020."""

    def __init__(self, **tag):
        self.tag, self.at_stations, self.on_surveys, self.returns = tag, [], [], []

    def heard(self, station, day, **record):
        self.at_stations.append((station, when(day), record))
        return self

    def passes(self, station, day, **record):
        return self.heard(station, day, antenna=2, **record).heard(station, day + 0.01, antenna=1, **record)

    def drops_past(self, station, day, **record):
        return self.heard(station, day, antenna=1, **record).heard(station, day + 0.01, antenna=2, **record)

    def found(self, stream="Main River", *, day, rkm=None, east_km=0, **record):
        assert rkm is not None or stream in JUNCTIONS, "Give the rkm of a fix on the Main River."
        latitude, longitude = coordinates(stream, JUNCTIONS[stream][0] + 10 if rkm is None else rkm)
        self.on_surveys.append((when(day), latitude, round(longitude + east_km * KM_EAST, 6), record))
        return self

    def returned(self, kind, day, **cells):
        self.returns.append({"date": date_of(day), "kind": kind, **cells})
        return self


def released(rkm=31, day=0, **cells):
    return Story(**{"released": f"{when(day):%Y-%m-%d %H:%M}", "stream": "Main River", "rkm": rkm, **cells})


def write_study(*stories, folder=None, rulebook="standard", settings="", **sheets):
    """Fish are named F1, F2... and carry codes 1, 2... `sheets` adds or replaces CSV files."""
    folder = Path(folder or tempfile.mkdtemp(dir=_SCRATCH))
    waypoints = [("Main River", "", rkm) for rkm in range(0, 151, 10)]
    for stream, (rkm, _) in JUNCTIONS.items():
        waypoints += [(stream, "Main River", rkm), (stream, "", rkm + 30)]
    files = {
        "study.toml": f'timezone = "America/Anchorage"\nstart = 2020-06-15\nend = 2020-09-30\n'
        f'rulebook = "{rulebook}"\n[river]\nfile = "river.csv"\n{settings}',
        "river.csv": "stream,joins,rkm,latitude,longitude\n"
        + "".join("{},{},{},{},{}\n".format(*row, *coordinates(row[0], row[2])) for row in waypoints),
        "reaches.csv": REACHES,
        "stations.csv": STATIONS,
        "places.csv": "place,stream,rkm\nOld Village,Main River,55\n",
    }
    tags, returns = [], []
    for number, story in enumerate(stories, 1):
        tag = {"fish": f"F{number}", "frequency": "150.400", "code": number, **story.tag}
        tags.append(tag)
        returns += [{"fish": tag["fish"], **row} for row in story.returns]
        for station, time, record in story.at_stations:
            name = f"stations/{station}/download.csv"
            files[name] = (
                files.get(name, f"{station}\n{ATS_HEADER}\n") + ats_row(time, **{"code": tag["code"], **record}) + "\n"
            )
        for time, latitude, longitude, record in story.on_surveys:
            row = f"{ats_row(time, **{'code': tag['code'], **record})},{latitude},{longitude}\n"
            files["surveys/flights.csv"] = files.get("surveys/flights.csv", f"{ATS_HEADER},Latitude,Longitude\n") + row
    for name, rows in (("tags.csv", tags), ("returns.csv", returns)):
        if rows:
            files[name] = pd.DataFrame(rows, dtype=object).to_csv(index=False, lineterminator="\n")
    files |= {f"{name}.csv": text for name, text in sheets.items()}
    for name, text in files.items():
        if text is not None:
            write(folder / name, text)
    return folder


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    write(path, text.replace(old, new))


def study_of(*stories, **options):
    return Study(write_study(*stories, **options))


def verdict_of(*stories, on_day=None, **options):
    """The first fish's row of the fates."""
    return study_of(*stories, **options).fates(None if on_day is None else date_of(on_day)).iloc[0]


def fate_of(*stories, **options):
    verdict = verdict_of(*stories, **options)
    return verdict["fate"], verdict["reach"]


def tables_in(*modules):
    """The names of the tables that these modules of telemetry.analysis make."""
    names = [name for name, module in TABLES.items() if module.removeprefix("telemetry.analysis.") in modules]
    assert len({TABLES[name] for name in names}) == len(modules)
    return names


def undocumented(method, rows):
    """The columns of a method's result that its docstring does not name."""
    return [column for column in rows.columns if f"`{column}`" not in method.__doc__]


def problems_of(study, kind):
    problems = study.problems()
    return problems[problems["kind"] == kind].reset_index(drop=True)


def telemetry(*arguments):
    """Run a command as the shell would."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def rows_of(source):
    """The rows of a CSV file or text, as they are written."""
    text = source.read_text(encoding="utf-8") if isinstance(source, Path) else source
    return list(csv.DictReader(io.StringIO(text)))
