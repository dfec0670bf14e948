"""The season's report: one HTML file that needs no network and no other file."""

from base64 import b64encode
from dataclasses import replace
from importlib import resources
from itertools import groupby
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined

from telemetry.analysis.catalogue import make, make_all
from telemetry.analysis.cohort import ALL, Cohort
from telemetry.analysis.table import Table
from telemetry.fates.season import Season
from telemetry.meeting.snapshots import WEEK, WeekSummary, week_in_numbers
from telemetry.outputs.colours import fate_colours
from telemetry.outputs.figures import season_figures
from telemetry.outputs.layout import PrintedTable, lay_out, made_from, words
from telemetry.outputs.maps import summary_map
from telemetry.problems import Problem

_MOST_CHANGES, _MOST_TO_REVIEW, _MOST_OF_A_KIND, _MOST_TABLE_ROWS = 20, 10, 3, 40


def report_page(cohort: Cohort, news: WeekSummary, queue: pd.DataFrame, problems: list[Problem]) -> str:
    """The HTML of out/report.html. `queue` is the review queue, and `problems` come worst first."""
    season, own = cohort.season, resources.files("telemetry.outputs")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"words": words, "data_url": _data_url, "cells": _cells}
    tables = make_all(cohort)
    layouts = [layout for layout in lay_out({n: _shortened(t) for n, t in tables.items()}) if not layout.is_appendix]
    shown = [layout for layout in layouts if len(layout.columns[0].values) <= _MOST_TABLE_ROWS]
    figures = {figure.name: figure for figure in season_figures(cohort)}
    return environment.from_string((own / "report.html").read_text(encoding="utf-8")).render(
        style=(own / "report.css").read_text(encoding="utf-8"),
        season=season,
        made_from=made_from(season),
        week_start=season.as_of.day - WEEK + WEEK / 7,
        week=week_in_numbers(season),
        fates=_fate_bars(cohort),
        provisional=int(season.fates["provisional"].sum()),
        stations_out=_stations_out(season),
        news=news,
        changed=_main_changes(news.changed),
        queue=queue.head(_MOST_TO_REVIEW).to_dict("records"),
        queued=len(queue),
        problems=_by_kind(problems),
        severities=pd.Series([problem.severity for problem in problems]).value_counts(sort=False).to_dict(),
        map_page=summary_map(cohort),
        still_map=figures.pop("map", None),
        figures=list(figures.values()),
        tables=shown,
        too_long=[layout for layout in layouts if len(layout.columns[0].values) > _MOST_TABLE_ROWS],
    )


def _shortened(table: Table) -> Table:
    """The table with as many whole groupings as fit in the report."""
    rows = table.rows
    if "group" not in rows or len(rows) <= _MOST_TABLE_ROWS:
        return table
    printed = rows.loc[:, : table.across[0]].iloc[:, :-1].drop_duplicates() if table.across else rows
    ends = printed.groupby("by", sort=False).size().cumsum()
    kept = rows["by"].isin([ALL, *ends.index[ends <= _MOST_TABLE_ROWS]])
    if kept.all() or not kept.any():
        return table
    return replace(table, rows=rows[kept], notes=[*table.notes, "season.xlsx has the other groups."])


def _fate_bars(cohort: Cohort) -> list[dict[str, Any]]:
    summary, colours = make("fate_summary", cohort), fate_colours(cohort.season)
    if summary.missing:
        return []
    met = summary.rows.iloc[:-1].query("n > 0")
    return list(met.assign(colour=met["fate"].map(colours), width=met["n"] / met["n"].max()).to_dict("records"))


def _stations_out(season: Season) -> list[str]:
    """The stations that had an outage in the last week."""
    outages, day = season.outages, season.as_of.day
    return list(outages["station"][outages["end"].dt.date > day - WEEK].unique()) if len(outages) else []


def _main_changes(changed: pd.DataFrame) -> list[dict[str, Any]]:
    """The changes that the report lists: those of fate first, then those of reach, and new fish last."""
    order = (changed["from_fate"] == changed["to_fate"]) + 2 * (changed["from_fate"] == "")
    return list(changed.iloc[order.argsort(kind="stable")].head(_MOST_CHANGES).to_dict("records"))


def _by_kind(problems: list[Problem]) -> list[tuple[list[Problem], int]]:
    """The first few of each kind, and how many more there are. The problems come worst first."""
    kinds = {key: number for number, key in enumerate(dict.fromkeys((p.severity, p.kind) for p in problems))}
    in_order = sorted(problems, key=lambda problem: kinds[problem.severity, problem.kind])
    alike = [list(same) for _, same in groupby(in_order, lambda problem: (problem.severity, problem.kind))]
    return [(same[:_MOST_OF_A_KIND], max(len(same) - _MOST_OF_A_KIND, 0)) for same in alike]


def _data_url(svg: str) -> str:
    """An SVG as the address of an image, so that one figure's ids and styles cannot reach another's."""
    return "data:image/svg+xml;base64," + b64encode(svg.encode()).decode()


def _cells(layout: PrintedTable) -> list[tuple[str, ...]]:
    return list(zip(*(column.texts() for column in layout.columns), strict=True))
