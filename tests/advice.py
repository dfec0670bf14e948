"""Reading what the checks say, and doing as they advise."""

import re

from stories import problems_of, write

from telemetry import Study


def said(study, kind):
    return " ".join(problems_of(study, kind)["message"])


def follow(study, kind):
    """The study after pasting into files.csv the rows that its one message of this kind gives."""
    (message,) = problems_of(study, kind)["message"]
    header, rows = re.search(r"to files.csv under (\S+): (.*?)(?: \(otherwise.*)?$", message).groups()
    write(study.path / "files.csv", "\n".join([header, *rows.split(" ; "), ""]))
    return Study(study.path)
