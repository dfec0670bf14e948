"""The program's speed against its targets. Each time is a whole process's, by the clock, beside its yardstick's.

python benchmarks/speed.py [--bulkley STUDY --pymast PYTHON] [--only season tenfold bulkley river caches]

The part `caches` shows that each cache saves a tenth of a run. It times a rerun with the cache's entries, and one
after deleting them, in seconds of CPU.

It needs Linux or macOS, to measure memory, and 8 GB of disk. Run it on a quiet machine.
"""

import argparse
import compileall
import csv
import os
import shutil
import sqlite3
import stat
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import xlsxwriter

FISH, RECORDS, WEEK_SHARE = 3000, 5_000_000, 0.05
LINES, POINTS = 200_000, 100_000
LEAST_GAIN = 0.1  # of a run, for a cache to be worth its code
HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    output: str


def timed(*command: object) -> Run:
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        started = time.perf_counter()
        process = subprocess.Popen([str(part) for part in command], stdout=output, stderr=errors, cwd=HERE)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{command} failed:\n{errors.read().decode()[-2000:]}")
        gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
        return Run(seconds, usage.ru_utime + usage.ru_stime, gigabytes, output.read().decode())


def telemetry(*arguments: object) -> Run:
    return timed(sys.executable, "-m", "telemetry", *arguments)


def python(code: str) -> Run:
    """Data are made in another process, since a child's peak memory starts from its parent's."""
    return timed(sys.executable, "-c", f"from pathlib import Path\n{code}")


def line(work: str, run: Run, against: Run, target: float, gigabytes: float = float("inf")) -> str:
    ratio = run.seconds / against.seconds
    verdict = "met" if ratio <= target and run.gigabytes <= gigabytes else "MISSED"
    return (
        f"{work:<34}{run.seconds:8.1f}{against.seconds:10.1f}{ratio:8.2f}{target:8.2f}{run.gigabytes:6.2f}  {verdict}"
    )


def simulated(folder: Path, records: int, fish: int = FISH) -> Path:
    python(
        "from telemetry.simulate import simulate, togiak\n"
        f"simulate(Path({str(folder)!r}), togiak(), fish={fish}, records={records})"
    )
    return folder


def edit(path: Path, old: str, new: str) -> None:
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def latest_downloads(study: Path) -> list[Path]:
    """The last files, by the date that ends their names, that make about a week's share of the bytes."""
    files = sorted(study.glob("stations/*/*"), key=lambda path: path.stem.split("_", 1)[1])
    left, chosen = WEEK_SHARE * sum(path.stat().st_size for path in files), []
    while left > 0:
        chosen.append(files.pop())
        left -= chosen[-1].stat().st_size
    return chosen


def season(scratch: Path, tenfold: bool) -> Iterator[str]:
    study = simulated(scratch / "season", RECORDS)
    last_week = shutil.copytree(study, scratch / "last-week")
    bare = timed(sys.executable, "yardsticks.py", "bare_copy", study, scratch / "bare.sqlite")
    first = telemetry("fates", study)
    yield line("first run, against a bare copy", first, bare, 1.5, 2)

    week = [path.relative_to(study) for path in latest_downloads(study)]
    for name in week:
        (last_week / name).unlink()
    telemetry("fates", last_week)
    for name in week:
        shutil.copy(study / name, last_week / name)
    yield line("one more week", telemetry("fates", last_week), first, 0.2)
    for name in ("fates.csv", "history.csv", "passages.csv"):
        assert (study / "out" / name).read_bytes() == (last_week / "out" / name).read_bytes(), f"{name} differs"

    edit(study / "study.toml", "[river]", "[rules]\ntagging_km = 4\n\n[river]")
    yield line("after a rule change", telemetry("fates", study), first, 0.15)
    fish, frequency, code, *_ = (study / "tags.csv").read_text(encoding="utf-8").splitlines()[1].split(",")
    python(f"from telemetry import Study\nStudy({str(study)!r}).decide({fish!r}, 'a trial', 'benchmark', confirm=True)")
    yield line("after a decision", telemetry("fates", study), first, 0.25)
    edit(study / "tags.csv", f"{fish},{frequency},{code},", f"{fish},{frequency},998,")
    yield line("after a corrected tag", telemetry("fates", study), first, 0.15)
    if tenfold:
        yield line(
            "ten times the records", telemetry("fates", simulated(scratch / "tenfold", 10 * RECORDS)), first, 12, 3
        )


def bulkley(scratch: Path, source: Path, pymast: Path) -> Iterator[str]:
    """The best of three, since each takes only seconds."""
    ours, theirs = [], []
    for turn in range(3):
        study = shutil.copytree(source, scratch / f"bulkley-{turn}")
        for path in [study, *study.rglob("*")]:
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
        theirs.append(timed(pymast, "yardsticks.py", "pymast", study, scratch / f"pymast-{turn}.h5"))
        ours.append(telemetry("fates", study))
    best, whole = (min(runs, key=lambda run: run.seconds) for runs in (ours, theirs))
    yield line("Bulkley, against pymast's process", best, whole, 0.5)
    parser = min(float(run.output.split()[-1]) for run in theirs)
    yield line("Bulkley, against its parser alone", best, replace(whole, seconds=parser), 0.5)


def river(scratch: Path) -> Iterator[str]:
    runs = []
    for part in (1, 10):
        study = scratch / f"river-{part}"
        call = f"write_study(Path({str(study)!r}), {LINES // part}, {POINTS // part})"
        points = python(f"from river_scale import write_study\nprint({call})").output.strip()
        runs.append(telemetry("locate", study, points))
    yield line("a large river, against a tenth", *runs, 12, 2)


def caches(scratch: Path) -> Iterator[str]:
    """The gain of each cache, on a study in which it matters."""
    of_season = {"tallies": ["tallies"], "visits and fixes": ["visits", "fixes"], "copies": ["copies"]}
    yield from cache_gains(simulated(scratch / "cached-season", RECORDS), of_season)

    study = scratch / "cached-river"
    python(f"from river_scale import write_study\nwrite_study(Path({str(study)!r}), {LINES // 10}, 1).unlink()")
    yield from cache_gains(study, {"river": ["river"]})

    study = simulated(scratch / "cached-workbooks", RECORDS // 20, FISH // 20)
    for path in sorted(study.glob("stations/*/*.csv")):
        resave_as_workbook(path)
    yield from cache_gains(study, {"file contents": ["file contents"]})


def cache_gains(study: Path, kinds_by_cache: dict[str, list[str]]) -> Iterator[str]:
    """A rerun with nothing new, against one that lacks each cache's kinds of entry, and so fills them in again."""
    telemetry("fates", study)
    rerun = telemetry("fates", study)
    for name, kinds in kinds_by_cache.items():
        with closing(sqlite3.connect(study / "study.sqlite")) as database, database:
            for kind in kinds:
                assert database.execute("DELETE FROM cache WHERE kind = ?", (kind,)).rowcount, f"no {kind} are cached"
        runs = (replace(run, seconds=run.cpu_seconds) for run in (rerun, telemetry("fates", study)))
        yield line(f"cached {name}, or not", *runs, 1 - LEAST_GAIN)


def resave_as_workbook(path: Path) -> None:
    """Replace a download with the workbook that Excel would make of it."""
    options = {"constant_memory": True, "strings_to_numbers": True}
    with (
        path.open(encoding="utf-8", newline="") as text,
        xlsxwriter.Workbook(path.with_suffix(".xlsx"), options) as book,
    ):
        tab = book.add_worksheet()
        for number, row in enumerate(csv.reader(text)):
            tab.write_row(number, 0, row)
    path.unlink()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--bulkley", type=Path, help="the Bulkley study folder")
    parser.add_argument("--pymast", type=Path, help="the Python of an environment that has pymast")
    parser.add_argument("--only", nargs="+", default=["season", "tenfold", "bulkley", "river", "caches"])
    options = parser.parse_args()
    # As pip does on installing, and did for the yardsticks.
    compileall.compile_dir(HERE.parent / "telemetry", quiet=1)
    print(f"{'':<34}{'seconds':>8}{'yardstick':>10}{'ratio':>8}{'target':>8}{'GB':>6}")
    with tempfile.TemporaryDirectory() as folder:
        scratch, parts = Path(folder), []
        if "bulkley" in options.only and options.bulkley and options.pymast:
            parts.append(bulkley(scratch, options.bulkley, options.pymast.absolute()))
        elif "bulkley" in options.only:
            print("Bulkley is not measured: give --bulkley and --pymast.")
        if "river" in options.only:
            parts.append(river(scratch))
        if {"season", "tenfold"} & set(options.only):
            parts.append(season(scratch, "tenfold" in options.only))
        if "caches" in options.only:
            parts.append(caches(scratch))
        for part in parts:
            for result in part:
                print(result, flush=True)


if __name__ == "__main__":
    main()
