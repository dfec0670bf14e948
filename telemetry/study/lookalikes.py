"""Warnings about columns that were not read, but look as if they could change a fate."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from telemetry.arrays import Mask
from telemetry.parsing.cells import NOTHING, Cells, distinct, plain
from telemetry.parsing.names import words
from telemetry.problems import Problem, counted, fish_list, listing
from telemetry.study.headers import Matched, choices_in
from telemetry.study.schema import load_schema
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.shapes import as_series, date_in, holds_words
from telemetry.study.sheets import Sheet, fish_of_rows
from telemetry.study.table import matches_in_case
from telemetry.study.toml import lines_to_paste

_OF_DEATH = (
    r"(?i)\b(dead|died|death|morts?|mortality|carcass|harvest\w*|killed|expelled|shed|inactive|predat\w+|anglers?"
    r"|fishery|subsistence|kept|turned in|tag (was )?(returned|recovered|found))\b"
)
_DENIED = r"(?i)\b(no|not|non|false)\W+(\w+\W+)?(dead|mort|harvest|inactive)|\breleased\b"
_STATE_HEADER = re.compile(r"\b(fates?|status|mort|morts|mortality|dead|death|died|alive|survived|harvest(ed)?)\b")
_END_HEADER = re.compile(r"\b(recover(ed|y)|returned)\b")
_USE_HEADER = re.compile(r"\b(use|used|valid|keep|include|good|found|located|detected)\b")
_IGNORE_HEADER = re.compile(r"\b(exclude|omit|ignore|bad|drop|remove|false)\b")
_BARE = r"(?i)^([01](\.0)?|[yntf]|true|false)$"
_MOST_STATES = 12


def unread_fix_columns(matched: Matched, tags: Sheet | None) -> Matched:
    """The table of fixes, with a warning for each unread column that may hold a state, a date or a place."""
    state = matched.choices("mortality")
    dead = np.isin(state, ["yes", "harvested"]) | pd.isna(state) | (matched.choices("alive") == "no")
    problems, unknown = [], []
    for index in matched.unknown:
        header, cells = matched.table.header[index], matched.table.columns[index]
        looks = _looks(matched, header, cells) if header else None
        if looks is None and not (rows := _speaks_of_death(cells) & ~dead).any():
            unknown.append(index)
            continue
        fish = fish_of_rows(matched, tags)
        if looks is not None:
            what, meaning, rows = looks
            message = f'the column "{header}" was not read, but {what}.'
        elif (rows := rows & ~np.isin(fish, fish[dead])).any():
            example = cells.filter(rows)[0].as_py()[:60]
            message, meaning = (
                f'the column "{header or index + 1}" was not read, but on {counted(rows.sum(), "row")} it speaks of a '
                f'death that no state gives, as in "{example}" on line {matched.table.lines[rows][0]}. Decide those '
                "fish by hand. After that the column can be set aside.",
                "",
            )
        else:
            unknown.append(index)
            continue
        problem = matched.problem("warning", "unread_column", message, (header, meaning) if header else None)
        problems.append(replace(problem, fish=fish_list(fish[rows]), sets_aside=True))
    if "mortality" in matched.places and matches_in_case(matched.text("mortality"), _BARE).any():
        problems += _bare_answers(matched, fish_of_rows(matched, tags))
    return replace(
        matched,
        problems=[*matched.problems, *problems],
        warned_of=[index for index in matched.unknown if index not in unknown],
    )


def _bare_answers(matched: Matched, fish: np.ndarray) -> list[Problem]:
    """Warn of bare answers such as 1 and 0 under a header such as "Status", where either could mean dead.

    They are read as yes and no.
    """
    cells = matched.cells["mortality"]
    if re.search("mort|dead|died|inactive", words(cells.header)):
        return []
    typed = as_series(matched.table.columns[matched.places["mortality"]])
    bare = matches_in_case(cells.text, _BARE) & (typed == as_series(cells.text))
    if not bare.any():
        return []
    # Most fish are alive when they are first found.
    alive = typed[bare].groupby(fish[bare]).first().mode()[0]
    message = (
        f'under "{cells.header}", {listing(sorted(typed[bare].unique()))} could each mean dead. A 1, yes or '
        f"true was read as dead. Say in {SETTINGS_FILE} which are. These lines are guesses:"
    )
    paste = lines_to_paste(
        ["values", cells.header], [(c, "no" if c == alive else "yes", "") for c in typed[bare].unique()]
    )
    problem = replace(matched.problem("warning", "unknown_state", message), fish=fish_list(fish[bare]), sets_aside=True)
    return [problem.cured_by(paste)]


def _looks(matched: Matched, header: str, cells: pa.Array) -> tuple[str, str, Mask] | None:
    """What a column seems to hold, the column of ours that it may be, and the rows that it could change."""
    fields, name = matched.headers.schema.fields, words(header)
    texts = [text for text in distinct(cells)[0] if plain(text) not in NOTHING]
    filled = as_series(cells).isin(texts).to_numpy()
    if not texts:
        return None
    answers = choices_in(cells, fields["ignore"].words)
    is_yes_no = holds_words(cells, fields["ignore"].words, 0.9)
    if is_yes_no and _USE_HEADER.search(name) and (answers == "no").any():
        return "it may say which rows to use", "use", answers == "no"
    if is_yes_no and _IGNORE_HEADER.search(name) and (answers == "yes").any():
        return "it may say which rows to leave out", "ignore", answers == "yes"
    states = choices_in(cells, fields["mortality"].words)
    by_words = not is_yes_no and holds_words(cells, fields["mortality"].words, 0.6) and {"yes", "no"} <= {*states}
    has_state = bool(matched.cells.keys() & {"mortality", "alive"})
    if (by_words or _STATE_HEADER.search(name)) and len(texts) <= _MOST_STATES and not has_state:
        inverse = is_yes_no and bool(re.search("alive|survived", name))
        rows = states != ("yes" if inverse else "no")
        return "it may say which fish are dead", "alive" if inverse else "mortality", rows & filled
    if "date" in name and _mostly([bool(date_in(text)) for text in texts]) and "time" in matched.cells:
        used = as_series(matched.text("time"))
        other = (as_series(cells).map(date_in) != used.map(date_in)).to_numpy() & filled
        # The date of tagging, on every row of its fish, is not the date of a fix.
        if other.any() and not re.search("tag|releas|captur|deploy|enter|edit", name):
            return f'its dates differ from those under "{matched.cells["time"].header}"', "date", other
    if matched.has_position or matched.cells.keys() & {"reach", "station"}:
        return None
    if _mostly([bool(re.fullmatch(r"-?\d{1,3}[.,]\d{3,}", text)) for text in texts]):
        return "it may hold coordinates", "longitude" if re.match(r"-|\d{3}", texts[0]) else "latitude", filled
    if re.search(r"\b(location|area|site|place|zone|segment)\b", name):
        return "it may say where the fish were", "reach", filled
    return None


def _mostly(answers: list[bool]) -> bool:
    return all(answers[:1]) and sum(answers) >= 0.8 * len(answers)


def _speaks_of_death(cells: pa.Array) -> Mask:
    return np.asarray(matches_in_case(cells, _OF_DEATH) & ~matches_in_case(cells, _DENIED))


def fates_on_tag_sheet(matched: Matched, sheet: Sheet) -> list[Problem]:
    """Warnings for columns of the tag sheet that say what became of some fish, and yet give none its fate."""
    known, problems = load_schema("detections").fields["mortality"].words, []
    names = dict(zip(sheet.rows["line"], sheet.rows["fish"], strict=True))
    for index in matched.unknown:
        header, cells = matched.table.header[index], matched.table.columns[index]
        if not (_STATE_HEADER.search(name := words(header)) or _END_HEADER.search(name)):
            continue
        states = choices_in(matched.headers.in_our_words(Cells("mortality", cells, header)).text, known)
        harmless = ["", "not found", "tagged", "yes" if re.search("alive|survived", name) else "no"]
        rows = ~np.isin(states, harmless) & ~matches_in_case(cells, "(?i)^(a|l|a?live)$")
        if fish := [names[line] for line in matched.table.lines[rows].tolist() if line in names]:
            message = f'the column "{header}" may say what became of {len(fish):,} fish, but gives none its fate. '
            if _mostly([bool(date_in(text)) for text in cells.filter(rows).to_pylist()]):
                meaning = "died" if re.search("mort|dea|died", name) else "harvested"
                message += 'Its dates can be read as "died" or "harvested".'
            else:
                meaning = ""
                message += (
                    "With no date, a death counts only as a row of the returns or a reviewer's decision. Once those "
                    "are made, the column can be set aside."
                )
            problem = matched.problem("warning", "unread_column", message, (header, meaning))
            problems.append(replace(problem, fish=fish_list(fish), sets_aside=True))
    return problems
