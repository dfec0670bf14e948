"""What the program's speed is measured against. Each runs as a process of its own.

python benchmarks/yardsticks.py bare_copy STUDY DATABASE
PYMAST_PYTHON benchmarks/yardsticks.py pymast STUDY DATABASE
"""

import csv
import sqlite3
import sys
import time
from contextlib import closing
from pathlib import Path


def bare_copy(study: Path, database: Path) -> None:
    """Every record of the downloads into a table with no index. Title lines are passed over."""
    with closing(sqlite3.connect(database)) as connection, connection:
        for path in sorted([*study.glob("stations/*/*"), *study.glob("surveys/*/*")]):
            with path.open(encoding="utf-8", newline="") as file:
                rows = csv.reader(file)
                first = next((row for row in rows if row and row[0].isdigit()), None)
                if first:
                    width = len(first)
                    connection.execute(
                        f"CREATE TABLE IF NOT EXISTS t{width} ({','.join(f'c{n}' for n in range(width))})"
                    )
                    statement = f"INSERT INTO t{width} VALUES ({','.join('?' * width)})"
                    connection.execute(statement, first)
                    connection.executemany(statement, (row for row in rows if len(row) == width))


def pymast(study: Path, database: Path) -> None:
    """Prints last the seconds spent in its parser alone."""
    from pymast.parsers import orion_import

    with (study / "tags.csv").open(encoding="utf-8", newline="") as file:
        tags = [f"{row['frequency']} {row['code']}" for row in csv.DictReader(file)]
    started = time.perf_counter()
    for path in sorted(study.glob("stations/*/*")):
        orion_import(str(path), str(database), path.parent.name, tags)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    {"bare_copy": bare_copy, "pymast": pymast}[sys.argv[1]](*map(Path, sys.argv[2:]))
