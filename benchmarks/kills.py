"""Kills runs, decisions, merges and backups at random moments, and checks that each study recovers.

python benchmarks/kills.py [--kills 100] [--seed 0] [--jobs 2]

Each trial takes a fresh copy of a simulated study, kills one command while it is at work, and gives the command
again. The results must then be those of a study whose command was never killed.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from telemetry import Study
from telemetry.simulate import simulate, togiak

FISH = 20
RESULTS = ["fates.csv", "history.csv", "fixes.csv", "passages.csv"]
COMMANDS = {
    "fates": ["fates", "study"],
    "run": ["run", "study"],
    "decide": ["decide", "study", "K04", "--fate", "dropout", "--why", "Seen at the mouth", "--by", "Ann"],
    "merge": ["merge", "study", "other"],
    "backup": ["backup", "study", "backup.zip"],
}
# A full run takes several times as long as the others.
TURNS = ["run", "decide", *["merge", "fates", "backup"] * 6]
# The moments are drawn from the time after the imports, since a kill before then proves nothing.
STARTER = "import sys, telemetry.api, telemetry.cli; print(flush=True); telemetry.cli.main(sys.argv[1:])"


def make_office(folder: Path) -> None:
    """A study with a week's downloads still to import, and another copy with decisions and downloads of its own."""
    simulate(folder / "other", togiak(), fish=FISH)
    shutil.copytree(folder / "other", folder / "study")
    downloads = sorted(path.relative_to(folder / "study") for path in folder.glob("study/stations/*/*"))
    for name in downloads[::3]:
        (folder / "study" / name).unlink()
    study, other = Study(folder / "study"), Study(folder / "other")
    study.decide("K01", "Angler phoned", "Ann", fate="harvested")
    study.decide("K02", "On a redd", "Ann", confirm=True)
    other.decide("K01", "Seen at the mouth", "Bo", fate="dropout")
    other.decide("K03", "Angler phoned", "Bo", fate="harvested")
    other.snapshot("week 31", by="Bo")
    for name in downloads[::6]:
        (folder / "other" / name).unlink()
    for name in downloads[3::12]:
        shutil.copy(folder / "other" / name, folder / "study" / name)


def start(command: str, folder: Path) -> subprocess.Popen[bytes]:
    process = subprocess.Popen(
        [sys.executable, "-c", STARTER, *COMMANDS[command]],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    assert process.stdout
    process.stdout.readline()
    return process


def finish(process: subprocess.Popen[bytes]) -> None:
    printed = process.communicate()[0].decode()
    assert process.returncode == 0, printed


def results(command: str, folder: Path) -> dict[str, object]:
    """What a user would have afterwards. A backup is judged by the study that it unzips to."""
    path = folder / "study"
    if command == "backup":
        with zipfile.ZipFile(folder / "backup.zip") as archive:
            archive.extractall(path := folder / "unzipped")
    study = Study(path)
    if command == "backup":
        study.run(only_fates=True)
    tables = [*(path / "out" / name for name in RESULTS), *sorted(path.glob("out/tables/*.csv"))]
    return {
        **{table.name: table.read_bytes() for table in tables},
        "outputs": sorted(str(file.relative_to(path)) for file in path.glob("out/**/*")),
        # A decision that was logged before the kill is logged again after it.
        "decisions": sorted(set(study.decisions()[["fish", "why"]].itertuples(index=False, name=None))),
        "snapshots": study.snapshots()["name"].tolist(),
        "downloads": study.files()[["file", "sha256"]].to_numpy().tolist(),
    }


def undisturbed(command: str, office: Path) -> tuple[float, dict[str, object]]:
    with tempfile.TemporaryDirectory() as scratch:
        process = start(command, folder := Path(shutil.copytree(office, Path(scratch) / "office")))
        started = time.perf_counter()
        finish(process)
        return time.perf_counter() - started, results(command, folder)


def trial(command: str, office: Path, seconds: float, expected: dict[str, object], seed: int) -> str:
    """Returns what differs, or "". A command that finishes before its moment is tried again with an earlier one."""
    chance = random.Random(seed)
    while True:
        with tempfile.TemporaryDirectory() as scratch:
            process = start(command, folder := Path(shutil.copytree(office, Path(scratch) / "office")))
            time.sleep(seconds := chance.uniform(0, seconds))
            if process.poll() is not None:
                continue
            process.kill()
            process.communicate()
            if (folder / "backup.zip").exists() and results(command, folder) != expected:
                return "a half-written backup"
            shutil.rmtree(folder / "unzipped", ignore_errors=True)
            finish(start(command, folder))
            found = results(command, folder)
            return ", ".join(name for name in {*expected, *found} if found.get(name) != expected.get(name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    commands = [TURNS[number % len(TURNS)] for number in range(options.kills)]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(options.jobs) as pool:
        make_office(office := Path(scratch))
        kinds = sorted(set(commands))
        usual = dict(zip(kinds, pool.map(lambda command: undisturbed(command, office), kinds), strict=True))
        trials = [
            pool.submit(trial, command, office, *usual[command], options.seed * options.kills + number)
            for number, command in enumerate(commands)
        ]
        recovered: Counter[str] = Counter()
        for number, (command, done) in enumerate(zip(commands, trials, strict=True)):
            if differing := done.result():
                print(f"Trial {number}, {command}: {differing}", flush=True)
            recovered[command] += not differing
    for command, kills in Counter(commands).items():
        print(f"{command:<8}{recovered[command]:4} of {kills} recovered")
    sys.exit(recovered.total() != options.kills)


if __name__ == "__main__":
    main()
