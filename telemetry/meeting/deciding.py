"""Taking reviewers' decisions, one at a time or from a workbook, and showing the log of them.

Each decision is checked against the season, and put in the form in which it is logged.
"""

import hashlib
import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from telemetry.errors import FormatError, UsageError, choices
from telemetry.fates.anchors import Anchor, Animals, deployment_names, observation_anchor, reach_points
from telemetry.fates.decisions import DISPUTED, RULINGS, VERDICTS, live_records, undone
from telemetry.fates.season import Season
from telemetry.history.columns import AT_LARGE
from telemetry.parsing.grid import NoTableError
from telemetry.parsing.names import listed_name
from telemetry.parsing.times import DAY_S
from telemetry.parsing.workbooks.reading import is_workbook, workbook_grids
from telemetry.problems import Problem
from telemetry.study.folder import read_file

_SHOWN = {"rank": 6, "fish": 12, "fate": 19, "reach": 19, "reason": 45, "why_review": 60}
_TO_FILL = {"confirm": 9, "new_fate": 19, "new_reach": 19, "why": 35, "by": 12}
_SHEET = "Review"


def entry(
    season: Season,
    fish: str,
    why: str,
    by: str = "",
    *,
    fate: str | None = None,
    reach: str | None = None,
    confirm: bool = False,
    reject: int | None = None,
    restore: int | None = None,
    undo: int | None = None,
) -> dict[str, Any]:
    """Check one decision, and return it as it is logged. Raises UsageError if it cannot be made."""
    fish_row = season.fish_row(fish) if undo is None else _fish_of_undo(season, fish, undo)
    if not why.strip():
        raise UsageError("Every decision needs a reason. Say why.")
    if sum([bool(fate or reach), confirm, reject is not None, restore is not None, undo is not None]) != 1:
        raise UsageError("Decide one thing: a fate or reach, or confirm, reject, restore or undo.")
    signed = {"reviewer": by, "why": why.strip(), "as_of": season.as_of.day.isoformat()}
    if fish_row < 0:
        target = season.log[season.log["id"] == undo].iloc[0]
        return {"fish": target["fish"], "action": "undo", "undoes": undo, **signed, "deployment": target["deployment"]}
    ruled, row = season.assessment.verdicts.loc[fish_row], None
    decided: dict[str, Any]
    if confirm:
        decided = {"action": "confirm", "fate": ruled["fate"], "reach": ruled["reach"]}
    elif undo is not None:
        decided = {"action": "undo", "undoes": undo}
    elif fate or reach:
        decided = {
            "action": "set",
            "fate": _known(fate, season.rulebook.fates, f"a fate of {season.rulebook.name}"),
            "reach": _known(reach, season.reaches.table.index, "a reach"),
        }
    else:
        row = _observation(season, fish_row, reject or restore or 0)
        one = season.screened.loc[row]
        decided = {"action": "reject" if restore is None else "restore", "kind": one["kind"], "source": one["source"]}
        decided |= {"start": float(one["start"]), "until": float(one["end"]), "rkm": float(one["rkm"])}
    deployment = deployment_names(season.fish.loc[[fish_row]], season.settings.timezone)[fish_row]
    return {
        "fish": season.fish["fish"][fish_row],
        **decided,
        **signed,
        "rule_fate": ruled["fate"],
        "rule_reach": ruled["reach"],
        "deployment": deployment,
        "evidence": season.digests[fish_row],
        "last_heard": float(season.value("last_known")[fish_row] * DAY_S + 1),
        "after": season.log["key"][season.log["fish_row"] == fish_row].tolist(),
        "live_records": live_records(_own(season, fish_row)),
        **_anchors(
            season, fish_row, deployment, decided.get("fate", ""), decided.get("reach", ""), ruled["reach"], row
        ),
    }


def missing_anchors(season: Season) -> dict[str, Anchor]:
    """The anchors that logged decisions lack, by each decision's key.

    With them, a decision can still be matched to its fish, reach and observation after the study next changes.

    A decision that an earlier release stored gets anchors, and one whose fish has been corrected gets an alias.
    """
    anchors = {} if all(season.decisions["anchors"]) else _first_anchors(season)
    corrected = season.log[(season.log["fish_row"] >= 0) & ~season.log["unchanged"] & (season.log["action"] != "undo")]
    if len(corrected):
        animals, deployments = Animals(season.fieldwork), deployment_names(season.fish, season.settings.timezone)
        for key, fish_row in zip(corrected["key"], corrected["fish_row"], strict=True):
            animal = animals.anchor(season.fish["row"][fish_row], deployments[fish_row])
            alias = {"fish": season.fish["fish"][fish_row], "deployment": deployments[fish_row], "animal": animal}
            anchors.setdefault(key, {})["alias"] = alias
    return anchors


def _first_anchors(season: Season) -> dict[str, Anchor]:
    """Anchors for the decisions in force that have none and can still be applied, by each decision's key."""
    lapsed, anchors = {fault.decision for fault in season.decision_faults if fault.flag != DISPUTED}, {}
    for each in season.decisions[
        (season.decisions["fish_row"] >= 0) & ~season.decisions["id"].isin(lapsed)
    ].itertuples():
        rows = season.ruled_rows.get(each.id, [])
        if each.anchors or (each.action in RULINGS and not rows):
            continue
        own, stands = _own(season, each.fish_row), season.verdicts["decision"][each.fish_row] == each.id
        reach = season.verdicts["reach"][each.fish_row] if stands and each.reach else each.reach_now
        reach, rule_reach = ("" if pd.isna(name) else name for name in (reach, each.rule_reach_now))
        row = own["decodes"][rows].idxmax() if rows else None
        anchors[each.key] = _anchors(season, each.fish_row, each.deployment, each.fate, reach, rule_reach, row, rows)
        if not each.unchanged:  # What is on the sheet now describes its alias, and not the fish as it was logged.
            anchors[each.key]["animal"] = {}
        anchors[each.key]["live_records"] = live_records(own[own["start"] <= each.last_heard])
    return anchors


def _anchors(
    season: Season,
    fish_row: int,
    deployment: str,
    fate: str,
    reach: str,
    rule_reach: str,
    row: int | None,
    parts: Any = (),
) -> Anchor:
    """The anchors of one decision: its animal, its reach, the rules' reach, and any observation that it rules on.

    `row` is that observation's row of `season.screened`. Screening may since have cut it into `parts`.
    """
    assessment, fieldwork, own = season.assessment, season.fieldwork, _own(season, fish_row)
    fates = season.verdicts["fate"].to_numpy(dtype=object, copy=True)
    fates[fish_row] = fate or fates[fish_row]
    usual = pd.DataFrame(assessment.places(fates)).loc[[fish_row]]
    places = pd.concat(
        [own[own["accepted"]].sort_values("rkm")[usual.columns], usual, assessment.verdicts.loc[[fish_row]]]
    )

    def points(name: str, among: pd.DataFrame) -> list[Any]:
        there = among[among["reach"] == name]
        return reach_points(
            fieldwork, name, *((there["channel"].iloc[-1], there["rkm"].iloc[-1]) if len(there) else ())
        )

    anchors = {
        "animal": Animals(fieldwork).anchor(season.fish["row"][fish_row], deployment),
        "reach_points": points(reach, places[:-1]),
        "rule_reach_points": points(rule_reach, places),
    }
    if row is None:
        return anchors
    return anchors | {"observation": observation_anchor(own, row, parts or [row], season.loaded.imported.clocks)}


def _own(season: Season, fish_row: int) -> pd.DataFrame:
    """One fish's screened observations."""
    return season.screened[season.screened["fish_row"] == fish_row]


def _fish_of_undo(season: Season, fish: str, undo: int) -> int:
    """The `fish_row` of the decision to undo, or -1 if it matches no fish of the season.

    `fish` may be the fish's current ID, or the one in the log. Raises UsageError unless the decision is that fish's,
    and has not been undone.
    """
    log = season.log
    names = season.fish["fish"].tolist()
    name = listed_name(fish, [*names, *log["fish"]])
    fish_row = names.index(name) if name in names else None
    own = (
        log[[name == each.fish or fish_row in (each.fish_row, *each.suspects) for each in log.itertuples()]]
        if len(log)
        else log
    )
    if own.empty:
        season.fish_row(fish)
    own = own[~own["id"].isin(undone(log))]
    if undo not in own["id"].tolist():
        standing = own["id"][own["action"] != "undo"].tolist()
        raise UsageError(f"Decision {undo} is not in force for fish {fish}. Those that are: {standing or 'none'}.")
    return int(own["fish_row"][own["id"] == undo].iloc[0])


def decision_table(season: Season) -> pd.DataFrame:
    """Every decision as it was made, with its fish's current ID and its `standing` in a word or two."""
    log = season.log
    in_force = log["id"].isin(season.decisions["id"])
    lost_to = {fault.decision: fault.flag for fault in season.decision_faults}
    standings = {
        "undone": log["id"].isin(undone(log)),
        "disputed, and does not stand": log["id"].map(lost_to) == DISPUTED,
        "stands, but is in doubt": log["id"].isin(list(lost_to)) & log["id"].isin(season.verdicts["decision"]),
        "cannot be applied": log["id"].isin(list(lost_to)),
        "replaced": log["action"].isin(VERDICTS)
        & (log["fish_row"] >= 0)
        & ~log["id"].isin(season.verdicts["decision"]),
    }
    return log[["id", "made", "reviewer", "fish", "action", "fate", "reach", "source"]].assign(
        start=season.times(log["start"]),
        undoes=log["undoes"].astype("Int64"),
        **log[["why", "rule_fate", "rule_reach"]],
        in_force=in_force,
        fish_now=pd.array([*season.fish["fish"], ""], dtype="str")[log["fish_row"].to_numpy()],
        standing=pd.array(np.select(list(standings.values()), list(standings), "stands"), dtype="str"),
    )


def open_to_ruling(observations: pd.DataFrame) -> pd.Series:
    """Which observations a reviewer may reject or restore. The others follow from the sheets."""
    heard = ~observations["kind"].isin(["release", "return"])
    return heard & (observations["stage"] == AT_LARGE) & (observations["channel"] >= 0)


def _known(name: str | None, known: Iterable[str], what: str) -> str:
    """A name as `known` spells it, or empty if none was given. Raises UsageError if it is not known."""
    names = list(known)
    if name and (name := listed_name(name, names)) not in names:
        cure = choices(name, names)
        raise UsageError(f'"{name}" is not {what}.{cure}')
    return name or ""


def _observation(season: Season, fish_row: int, number: int) -> int:
    """The row of the observation that `telemetry show` gives this number."""
    own = _own(season, fish_row)
    if not 1 <= number <= len(own):
        raise UsageError(f"This fish's observations are numbered 1 to {len(own)}. `telemetry show` lists them.")
    row = own.iloc[number - 1]
    if not open_to_ruling(own).iloc[number - 1]:
        what = row["reason"] or f"a {row['kind']}"
        raise UsageError(f"Observation {number} ({what}) follows from the sheets. Correct it there.")
    return int(own.index[number - 1])


def review_workbook(season: Season, queue: pd.DataFrame) -> bytes:
    """The queue as an .xlsx file, with columns in which to type decisions."""
    import xlsxwriter

    book = xlsxwriter.Workbook(
        saved := io.BytesIO(), {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    )
    sheet, lists = book.add_worksheet(_SHEET), book.add_worksheet("Choices")
    wrapped = {"text_wrap": True, "valign": "top"}
    to_fill = book.add_format(
        {**wrapped, "bg_color": "#FFF8DC", "num_format": "@", "border": 1, "border_color": "#D0D0D0"}
    )
    widths = {**_SHOWN, **_TO_FILL, "mark": 0}
    sheet.write_row(0, 0, list(widths), book.add_format({"bold": True, "bottom": 1}))
    digests = [_row_digest(season, season.fish_row(fish)) for fish in queue["fish"]]
    table = queue.assign(**dict.fromkeys(_TO_FILL, ""), mark=digests)
    for column, (name, width) in enumerate(widths.items()):
        sheet.set_column(column, column, width or None, options={"hidden": not width})
        sheet.write_column(1, column, table[name].tolist(), to_fill if name in _TO_FILL else book.add_format(wrapped))
    choices = {
        "confirm": ["yes"],
        "new_fate": list(season.rulebook.fates),
        "new_reach": list(season.reaches.table.index),
    }
    for number, (name, options) in enumerate(choices.items()):
        lists.write_column(0, number, options)
        column, letter = list(widths).index(name), "ABC"[number]
        source = f"=Choices!${letter}$1:${letter}${len(options)}"
        sheet.data_validation(1, column, max(len(queue), 1), column, {"validate": "list", "source": source})
    lists.hide()
    sheet.freeze_panes(1, 2)
    sheet.autofilter(0, 0, len(queue), len(widths) - 1)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
    book.close()
    return saved.getvalue()


def read_decisions(season: Season, path: Path, by: str) -> tuple[list[dict[str, Any]], list[Problem]]:
    """The decisions typed into a review workbook, as entries to log, and the rows that were refused."""
    rows, entries, problems = _rows(path), [], []
    filled = rows[(rows[["confirm", "new_fate", "new_reach", "why"]] != "").any(axis=1)]
    for row in filled.itertuples():
        try:
            if (filled["fish"] == row.fish).sum() > 1:
                raise UsageError("This fish is decided on more than one row. Keep one.")
            made, said = _entry(season, row, by), ["fish", "fate", "reach", "why"]
            if row.mark == _row_digest(season, season.fish_row(row.fish)):
                entries.append(made)
            # Logging a row changes its fish's digest, so a row that was read before comes this way too.
            elif not (season.decisions[said] == [made[key] for key in said]).all(axis=1).any():
                raise UsageError("This fish has changed since the workbook was written. Look at it again in a new one.")
        except UsageError as refusal:
            message = f"fish {row.fish} was not decided. {refusal}"
            problems.append(Problem("error", "refused_decision", message, path.name, row.Index + 2, row.fish))
    return entries, problems


def _entry(season: Season, row: Any, by: str) -> dict[str, Any]:
    """The decision on one row of a review workbook, as it is logged. Raises UsageError if it cannot be made."""
    if row.confirm.casefold() not in ("", "no", "yes", "y", "x", "true"):
        raise UsageError(f'"{row.confirm}" under confirm should be yes or blank.')
    confirm, fate, reach = row.confirm.casefold() not in ("", "no"), row.new_fate, row.new_reach
    shown = season.fates.loc[season.fish_row(row.fish)]
    if confirm and not (fate or reach) and shown["decided_by"] == "reviewer":
        # What is confirmed is what the row shows, which here is a reviewer's verdict and not the rules'.
        confirm, fate, reach = False, shown["fate"], shown["reach"]
    return entry(season, row.fish, row.why, row.by or by, fate=fate, reach=reach, confirm=confirm)


def _rows(path: Path) -> pd.DataFrame:
    """The rows of a review workbook that hold anything, each indexed by its line less two.

    Raises FormatError if the file is not such a workbook.
    """
    columns = ["fish", *_TO_FILL, "mark"]
    try:
        data = read_file(path)
        grids = workbook_grids(data) if is_workbook(data) else []
        lines: list[list[str]] = next((grid.load().to_pylist() for grid in grids if grid.worksheet == _SHEET), [])
    except NoTableError:
        lines = []
    except FormatError as fault:
        raise FormatError(f"{path.name}: {fault}") from None
    header, rows = lines[0] if lines else [], lines[1:]
    if not set(columns) <= set(header):
        raise FormatError(
            f"{path.name} is not a review workbook with its first row intact. Write one with `telemetry queue`."
        )
    places = [header.index(name) for name in columns]
    filled = {index: [row[place].strip() for place in places] for index, row in enumerate(rows) if any(row)}
    return pd.DataFrame(list(filled.values()), list(filled), columns, dtype="str")


def _row_digest(season: Season, fish_row: int) -> str:
    """A digest of a fish's fate, reach, observations and decisions, for the workbook's hidden `mark` column.

    It shows whether the fish has changed since the workbook was written.
    """
    state = [
        *season.fates.loc[fish_row, ["fish", "fate", "reach"]],
        season.digests[fish_row],
        *season.decisions["id"][season.decisions["fish_row"] == fish_row],
    ]
    return "m" + hashlib.sha256("\n".join(map(str, state)).encode()).hexdigest()[:16]
