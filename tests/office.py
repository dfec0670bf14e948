"""What happens to a study in an office: copies, renames, corrections and old databases."""

import platform
import sqlite3
from contextlib import closing
from pathlib import Path

from stories import released, write_study

from telemetry import Study


def lost(**tag):
    return released(**tag).passes("Sonar", day=2).heard("Bridge", day=4)


def spawner(**tag):
    return lost(**tag).heard("Bear", day=9).found("Bear Creek", day=20).found("Bear Creek", day=27)


def decided(study):
    fates = study.fates().query("decided_by == 'reviewer'")
    return dict(zip(fates["fish"], fates["fate"], strict=True))


def sql(study, query):
    with closing(sqlite3.connect(study.path / "study.sqlite")) as database, database:
        return database.execute(query).fetchall()


def own_file(study):
    [path] = (study.path / "decisions").iterdir()
    return path


def on_computer(monkeypatch, name):
    monkeypatch.setattr(platform, "node", lambda: name)


def swap(path, one, other):
    parts = path.read_text(encoding="utf-8").split(one)
    path.write_text(other.join(part.replace(other, one) for part in parts), encoding="utf-8")


def rename_station(study, old, new):
    """If a station has the new name already, the two exchange names."""
    swap(study.path / "stations.csv", f"\n{old},", f"\n{new},")
    stations = study.path / "stations"
    for source, target in ((new, ".aside"), (old, new), (".aside", old)):
        if (stations / source).exists():
            (stations / source).rename(stations / target)


def first_release_study(*more_sql):
    """Its database says that F1 was at Bridge on days 3 and 4 and at Bear on day 9, and that F2 was harvested."""
    folder = write_study(released(), released())
    with closing(sqlite3.connect(folder / "study.sqlite")) as database:
        database.executescript((Path(__file__).parent / "data/study-format-0003.sql").read_text(encoding="utf-8"))
        database.executescript(";".join(more_sql))
    return Study(folder)
