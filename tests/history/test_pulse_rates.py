"""Tags without codes, heard by an R4500S. The files are constructed."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from stories import problems_of, released, write, write_study

from telemetry import Study
from telemetry.readers import read_download
from telemetry.store.database import open_database
from telemetry.store.records import add_file


def log(*rates, days=(190,)):
    """Two rows at each rate. A later rate is heard after an earlier one, unless they are given together."""
    rows = [
        f"20,{day},{turn},{minute},1,150400,120,18,{rate},18\n"
        for day in days
        for turn, together in enumerate(rates)
        for minute in (0, 30)
        for rate in np.atleast_1d(together)
    ]
    return "Yr,Day,Hr,Mn,Ant,Fr,Sig,NumPls,PR,NumMatch\n" + "".join(rows)


def study_with(codes, rates, settings=""):
    folder = write_study(*(released(code=code) for code in codes), settings=f"[tags]\n{settings}")
    write(folder / "stations/Bridge/a.csv", log(*rates))
    return Study(folder)


def decodes(study):
    """Each fish's decodes, and whether it gave a mortality signal."""
    visits = study.history().query("kind == 'visit' and fish.str.startswith('F')")
    sums = visits.groupby("fish").agg({"decodes": "sum", "mortality": "any"})
    return {fish: tuple(row) for fish, row in sums.iterrows()}


@pytest.mark.parametrize(
    ("codes", "rates", "settings", "heard"),
    [
        ([40, 55], [39, (41, 55, 47), 111], "", {"F1": (72, False), "F2": (72, True)}),
        ([40, 44], [42, 44], "", {"F2": (36, False)}),
        ([40], [80, 60], "mortality_rate_factor = 1.5", {"F1": (36, True)}),
        ([""], [39, 78], "", {"F1": (72, False)}),
        ([""], [39, 78], "mortality_pulse_rate = 80", {"F1": (72, True)}),
    ],
    ids=["near and double", "halfway", "another factor", "blank code", "blank code and a mortality rate"],
)
def test_a_rate_goes_to_the_tag_that_it_fits(codes, rates, settings, heard):
    assert decodes(study_with(codes, rates, settings)) == heard


def test_a_rate_that_is_one_tags_own_is_not_anothers_mortality_signal():
    study = study_with([40, 81], [80])
    assert (decodes(study), len(problems_of(study, "mortality_rate_taken"))) == ({"F2": (36, False)}, 1)


def test_a_code_that_receivers_decode_is_no_pulse_rate():
    folder = write_study(released(code=20).heard("Sonar", day=2), released(code=40))
    write(folder / "stations/Bridge/a.csv", log(40))
    study = Study(folder)
    assert (decodes(study), len(problems_of(study, "pulse_rate_or_code"))) == ({"F1": (20, False)}, 1)


def test_records_stored_without_their_rates_count_once_beside_a_later_download():
    folder = write_study(released(code=""))
    earlier = read_download(log(39, days=(190, 191)).encode(), "a.csv")
    earlier = replace(earlier, records=earlier.records.assign(pulse_rate=0))
    with open_database(folder / "study.sqlite") as connection:
        add_file(connection, earlier, "stations/Bridge/a.csv", "overwritten", "1", "station Bridge")
    write(folder / "stations/Bridge/a.csv", log(39, days=(191, 192)))
    assert Study(folder).run(only_fates=True).new_records == 2
    assert decodes(Study(folder)) == {"F1": (6 * 18, False)}


def test_a_stored_download_gains_its_rates_when_it_is_read_again():
    folder = write_study(released(code=39))
    write(folder / "stations/Bridge/a.csv", log(39))
    with open_database(folder / "study.sqlite") as connection:
        earlier = read_download(log(39).encode(), "a.csv")
        earlier = replace(earlier, records=earlier.records.assign(pulse_rate=0))
        digest = hashlib.sha256((folder / "stations/Bridge/a.csv").read_bytes()).hexdigest()
        add_file(connection, earlier, "stations/Bridge/a.csv", digest, "1", "station Bridge")
    assert Study(folder).run(only_fates=True).new_records == 0
    assert decodes(Study(folder)) == {"F1": (36, False)}
