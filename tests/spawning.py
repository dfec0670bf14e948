"""Studies of spawners, for the tests of run timing, distribution and composition."""

import io
from datetime import datetime
from functools import cache

import pandas as pd
from stories import FIRST_DAY, date_of, released, study_of, telemetry, write

TWO_STRATA = "[tables]\nstrata = [2020-07-01, 2020-07-11]\nstrata_end = 2020-07-20\n"
TRIBUTARIES = ["Gechiak", "Pungokepuk", "Nayorurun", "Kemuk", "Ongivinik", "Twin Hills Channel"]


def spawner(stream, day=0, **tag):
    return settles(released(day=day, **tag), stream)


def settles(fish, stream, rkm=None):
    if stream == "Upper River":
        stream, rkm = "Main River", 140
    return fish.found(stream, rkm=rkm, day=50).found(stream, rkm=rkm, day=55)


def passage(*per_day, se=""):
    """Each figure holds for ten days."""
    return "date,passage,se\n" + "".join(
        f"{date_of(day)},{per_day[day // 10]},{se}\n" for day in range(10 * len(per_day))
    )


def unevenly_tagged(**options):
    """Eight spawners from the first stratum, and two from the second, in which the run was three times as large."""
    early = [spawner("Bear Creek", day) for day in range(6)] + [spawner("Upper River", day) for day in (6, 7)]
    late = [spawner("Bear Creek", 12), spawner("Upper River", 14)]
    return study_of(*early, *late, **{"settings": TWO_STRATA, "passage": passage(100, 300)} | options)


def estimated(tmp_path, method, text):
    done = telemetry("estimate", method, write(tmp_path / "counts.csv", text))
    assert done.status == 0, done.err
    return pd.read_csv(io.StringIO(done.out), dtype={"age": str})


def refusal(tmp_path, method, text):
    done = telemetry("estimate", method, write(tmp_path / "counts.csv", text))
    assert (done.status, done.out) == (1, "")
    return " ".join(done.err.split())


@cache
def togiak(shared_data):
    """The fish of Appendix 2 of Tanner and Sethi 2011, with made-up tracks that end in their published fates.

    The six tributaries are stretches of Bear Creek.
    """
    report = (shared_data.parent / "reports" / "togiak-chinook-2010.txt").read_text(encoding="utf-8")
    appendix = report[report.index("Appendix 2. Summary") : report.index("Appendix 3. R code used")]
    lines = [line.split("\t") for line in appendix.splitlines()]
    places = {name: ("Main River", 85 + 10 * number) for number, name in enumerate("ABCDEF")}
    places |= {name: ("Bear Creek", 80 + 5 * number) for number, name in enumerate(TRIBUTARIES)}
    reaches = "reach,stream,from_rkm,to_rkm,spawning,area\nLower,Main River,0,85,no,Mainstem\n"
    for name, (stream, rkm) in places.items():
        top, area = (rkm + 5, "Tributary") if name in TRIBUTARIES else (rkm + 10, "Mainstem")
        reaches += f"{name},{stream},{rkm},{top},yes,{area}\n"
    stories = [_togiak_fish(cells, places) for cells in lines if cells[0].isdigit()]
    strata = "[tables]\nstrata = [2020-06-20, 2020-07-04, 2020-07-11, 2020-07-18, 2020-07-25]\n"
    return study_of(*stories, rulebook="togiak", reaches=reaches, settings=strata)


def _togiak_fish(cells, places):
    _, tagged, _, age, sex, length, fate, _ = cells
    day = (datetime.strptime(f"{tagged}-2020", "%d-%b-%Y") - FIRST_DAY).days
    fish = released(day=day, age=age, sex=sex, length=length)
    if fate == "Harvested":
        return fish.returned("sport", day + 2)
    if fate == "Dead/Regurgitated":
        return fish.returned("carcass", day + 2, stream="Main River", rkm=31)
    if fate == "Unknown†":
        return fish.passes("Sonar", day + 1).passes("Bridge", day + 16)
    if fate == "Unknown":
        return fish
    stream, rkm = places[fate.replace("Ongiviniak", "Ongivinik")]
    return settles(fish, stream, rkm + 2.5).found(stream, rkm=rkm + 2.5, day=60)
