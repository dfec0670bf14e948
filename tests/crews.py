"""Small resident-fish studies, written in the shapes that crews keep."""

import io

import xlsxwriter
from stories import write

from telemetry import Study

SETTINGS = 'timezone = "America/Anchorage"\nend = 2022-12-31\nrulebook = "resident"\n[river]\nfile = "river.csv"\n'
RIVER = "stream,rkm,latitude,longitude\nOtter River,0,61,-155\nOtter River,111.4,62,-155\n"
REACHES = "reach,stream,from_rkm,to_rkm\nLower,Otter River,0,40\nUpper,Otter River,40,110\n"
TAGS = "fish,frequency,code,released,rkm\nP1,163.210,21,2021-06-15,30\nP2,163.210,22,2021-06-15,30\n"
FIXES = (
    "date,fish,rkm,status\n2021-07-20,P1,32,alive\n2021-09-20,P1,33,dead\n2021-11-20,P1,33,dead\n"
    "2021-07-20,P2,35,alive\n2021-09-20,P2,50,alive\n2021-11-20,P2,60,alive\n"
)


def workbook(hidden=(), **tabs):
    """A workbook with a tab for each CSV text. An underscore in a tab's name is a space."""
    book = xlsxwriter.Workbook(saved := io.BytesIO(), {"in_memory": True, "strings_to_numbers": True})
    for name, text in tabs.items():
        sheet = book.add_worksheet(name.replace("_", " "))
        for number, line in enumerate(text.splitlines()):
            sheet.write_row(number, 0, line.split(","))
        if name in hidden:
            sheet.hide()
    book.close()
    return saved.getvalue()


def crew_study(folder, files, settings=""):
    """A study with the river, the reaches and these files. Its tag sheet is TAGS, unless `files` has None for it."""
    usual = {"study.toml": SETTINGS + settings, "river.csv": RIVER, "reaches.csv": REACHES, "tags.csv": TAGS}
    for name, content in (usual | files).items():
        if isinstance(content, bytes):
            write(folder / name, "").write_bytes(content)
        elif content is not None:
            write(folder / name, content)
    return Study(folder)


def fates(study):
    return dict(study.fates()[["fish", "fate"]].itertuples(index=False))


def flagged(study, flag="set_aside"):
    return study.fates().query(f"flags.str.contains('{flag}')")["fish"].tolist()


def warnings(study):
    return [problem for problem in study.check() if problem.severity != "note"]


def paste(study, lines):
    """Adds lines to the end of study.toml, as a lead would from a message."""
    path = study.path / "study.toml"
    write(path, f"{path.read_text(encoding='utf-8')}\n{lines}\n")
