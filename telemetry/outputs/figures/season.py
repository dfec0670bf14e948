"""The season's charts, in the order of a report. Each function gives None if the data do not allow its chart."""

from itertools import count
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from telemetry.analysis.catalogue import make
from telemetry.analysis.cohort import ALL, UNKNOWN, Cohort
from telemetry.analysis.density import FishDensity, season_density, spawner_density, survey_density
from telemetry.analysis.migration import RELEASE
from telemetry.analysis.stations import season_span
from telemetry.arrays import Floats
from telemetry.fates.journeys import gate_places
from telemetry.fates.season import Season
from telemetry.history.fieldwork import all_standing_periods
from telemetry.outputs.colours import DENSITY_RAMP, SERIES
from telemetry.outputs.figures.paper import (
    GREY,
    INK,
    ROW_IN,
    Plot,
    axis_days,
    date_axis,
    key,
    label,
    line_style,
    name_rows,
    sheet,
)
from telemetry.outputs.figures.tracks import axis_days_at, gate_names

_MOST_DENSITY_STREAMS, _MOST_DENSITY_ROWS, _MOST_NAMED_ROWS, _DENSITY_BINS = 6, 50, 16, 400
_LEAST_STREAM_SHARE = 0.02
_DENSITY_ROW_IN, _TITLE_IN, _FOOT_IN = 0.13, 0.42, 0.62

_MOST_SECTIONS, _FEWEST_FOR_A_BOX = 30, 5
_BOX: dict[str, Any] = {"facecolor": "#b9dcf2", "edgecolor": INK, "linewidth": 0.8}

# Filled days are hollow and hatched, for a grey printer.
_SONAR_BARS: dict[str, dict[str, Any]] = {
    "Measured": {"color": SERIES[5], "linewidth": 0},
    "Filled from indices": {"color": "white", "edgecolor": SERIES[1], "hatch": "/////", "linewidth": 0.6},
}

_MOST_RELEASES = 6
_RELEASE_OFFSET = 0.08  # between releases' points, as a share of the step from one station to the next

_MOST_GROUPINGS, _MOST_GROUPS = 3, 8

_MOST_CURVES, _MOST_STOCKS = 6, 30
_CURVES_IN = 2.6

_WORKING = "No known outage"
_OUTAGE_HATCHES = ("//////", "xxxxx", ".....")


def survival(cohort: Cohort) -> Plot | None:
    """Survival curves, for all fish and by group. A run to the sea has survival from station to station instead."""
    if cohort.course.to_sea and (plot := _survival_to_sea(cohort)):
        return plot
    by_date = bool(make("at_risk_since_entry", cohort).missing)
    daily = make("at_risk" if by_date else "at_risk_since_entry", cohort)
    if daily.missing:
        return None
    totals = make("survival" if by_date else "survival_to_spawning", cohort)
    rows = daily.rows.merge(totals.rows[["by", "group", "n"]])
    rows = rows.assign(day=axis_days(rows["date"])) if by_date else rows
    rows = rows[rows["group"] != UNKNOWN]
    sizes = rows.groupby("by", sort=False)["group"].nunique()
    groupings = [ALL, *sizes.index[sizes.between(2, _MOST_GROUPS)][:_MOST_GROUPINGS]]
    first, last, deaths = rows["day"].min(), rows["day"].max() + 1, rows["day"][rows["deaths"] > 0]
    has_interval = rows["lower"].notna().any()
    if deaths.empty:
        groupings = [ALL]
    if has_interval and not by_date:
        # Spawners count as alive to the end, so the curves run level long after the last death.
        falls = rows.groupby(["by", "group"])["if_vanished_died"].diff() < 0
        last = min(last, 2 * rows["day"].where(falls, 0).max() + 7)

    across = min(len(groupings), 2)
    down = ceil(len(groupings) / across)
    figure = sheet(0.6 + 2.7 * down)
    for number, by in enumerate(groupings):
        axes = figure.add_subplot(down, across, number + 1)
        _survival_panel(axes, by, rows[rows["by"] == by], first, last)
        if deaths.empty:
            axes.set_title("All fish: no death was seen" + ("" if has_interval else ", so there is no interval"))
        axes.set_ylabel("" if number % across else "Survival")
        if by_date:
            date_axis(axes, *axes.get_xlim(), most=8 // across + 1)
        else:
            axes.set_xlabel("Days since a fish was first at risk")
    intervals = "The band is the 95% interval" + (", as is the bar for each group's last day." if across > 1 else ".")
    return Plot(figure, " ".join([f"{totals.title}.", *([intervals] if has_interval else []), *totals.notes]))


def _survival_panel(axes: Axes, by: str, rows: pd.DataFrame, first: float, last: float) -> None:
    step = (last - first) / 60
    names = []
    for number, (group, curve) in enumerate(rows.groupby("group", sort=False)):
        # A day's deaths show at its end.
        days = np.r_[curve["day"].iloc[0], curve["day"] + 1]
        value, lower, upper = (np.r_[1, curve[name]] for name in ("survival", "lower", "upper"))
        style = {"color": INK} if by == ALL else line_style(number)
        days = days.clip(max=last)
        axes.plot(days, value, drawstyle="steps-post", linewidth=1.4, **style)
        names.append(f"{label('All fish' if by == ALL else group, 28)} (n = {curve['n'].iloc[0]:,})")
        if by == ALL:
            lower, upper = (np.where(np.isnan(limit), value, limit) for limit in (lower, upper))
            axes.fill_between(days, lower, upper, step="post", color=INK, alpha=0.14, linewidth=0)
            at_worst = np.r_[1, curve.get("if_vanished_died", curve["survival"])]
            if not np.allclose(at_worst, value, equal_nan=True):
                axes.plot(days, at_worst, drawstyle="steps-post", linewidth=1, linestyle=":", color=INK)
                names.append("If the fish that vanished died")
        else:
            x = last + step * (number + 1.5)
            axes.vlines(x, np.nan_to_num(lower[-1]), np.nan_to_num(upper[-1]), linewidth=1, color=style["color"])
            axes.scatter(x, value[-1], s=8, color=style["color"])
    axes.set(xlim=(first, last + step * (1 if by == ALL else len(names) + 2)), ylim=(0, 1.03))
    axes.set_title("All fish" if by == ALL else f"By {label(by.replace('_', ' '))}")
    axes.grid(axis="y")
    key(axes, list(axes.lines), names, loc="lower left", fontsize=7, labelspacing=0.3, frameon=True, edgecolor="none")


def _survival_to_sea(cohort: Cohort) -> Plot | None:
    """Survival from release, station by station, on a run to the sea."""
    table = make("survival_from_release", cohort)
    if table.missing:
        return None
    rows = table.rows[table.rows["by"] == ALL].dropna(subset="survival")
    if rows.empty:
        return None
    places, names = gate_places(cohort.season), gate_names(cohort.season)
    stations = places.index[places.index.isin(rows["to"])]
    releases = rows.groupby("from", sort=False)["n"].max()
    shown = releases[releases.index.isin(releases.nlargest(_MOST_RELEASES).index)]
    figure = sheet(3.8)
    axes = figure.add_subplot()
    for number, release in enumerate(shown.index):
        own, style = rows[rows["from"] == release], line_style(number)
        x = stations.get_indexer(own["to"]) + _RELEASE_OFFSET * (number - (len(shown) - 1) / 2)
        axes.plot(x, own["survival"], linewidth=1.4, marker="o", markersize=4, **style)
        axes.vlines(x, own["lower"], own["upper"], linewidth=1, color=style["color"])
    ticks = [f"{label(names[station], 16)}\nrkm {places['rkm'][station]:,.1f}" for station in stations]
    axes.set_xticks(np.arange(len(stations)), ticks, rotation=90 if len(stations) > 6 else 0)
    axes.set(xlim=(-0.5, len(stations) - 0.5), ylim=(0, 1.03), ylabel="Survival from release")
    axes.grid(axis="y")
    key(axes, list(axes.lines), [f"{label(release, 44)} (n = {n:,})" for release, n in shown.items()])
    cut = ["Only the largest releases are drawn."] if len(shown) < len(releases) else []
    bars = "The bars are 95% intervals. A station has no point where a loss cannot be told from a miss."
    return Plot(figure, " ".join([f"{table.title}.", bars, *cut, *table.notes]))


def run_timing(cohort: Cohort) -> Plot | None:
    """Run timing by stock: cumulative curves, over bars of each stock's central dates."""
    daily = make("run_timing_daily", cohort)
    if daily.missing:
        return None
    weighted = "weighted_cumulative" in daily.rows
    table = make("run_timing_weighted" if weighted else "run_timing", cohort)
    groups = table.rows[table.rows["group"] != UNKNOWN].dropna(subset="first")
    everyone, areas, stocks = (groups[groups["by"] == by] for by in (ALL, "area", "destination"))
    curved = stocks if len(stocks) <= _MOST_CURVES or areas.empty else areas
    bars = pd.concat([everyone, _largest(stocks, _MOST_STOCKS)])
    days = daily.rows.assign(day=axis_days(daily.rows["day"]))

    bars_in = 0.6 + ROW_IN * len(bars)
    figure = sheet(_CURVES_IN + bars_in + 0.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[_CURVES_IN, bars_in])
    share = "weighted_cumulative" if weighted else "cumulative"
    _timing_curves(above, pd.concat([everyone, _largest(curved, _MOST_CURVES)]), days.assign(share=days[share]))
    above.set_title("Cumulative share of spawners" + (", weighted by passage" if weighted else ""))
    _timing_bars(below, bars)
    date_axis(below, days["day"].min() - 2, days["day"].max() + 2)
    below.set_xlabel("Date of tagging")
    cut = len(curved) > _MOST_CURVES or len(stocks) > _MOST_STOCKS
    notes = ["Only the largest stocks are drawn apart."] if cut else []
    return Plot(figure, " ".join([f"{table.title}.", *notes, *table.notes]))


def station_timing(cohort: Cohort) -> Plot | None:
    """Timing at each station, for a run to the sea, whose timing at the tag site is only the crew's schedule."""
    if not cohort.course.to_sea or (table := make("station_timing", cohort)).missing:
        return None
    names, order = gate_names(cohort.season), gate_places(cohort.season).index

    def by_station(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows["by"] == ALL].sort_values("station", key=order.get_indexer, kind="stable", ignore_index=True)
        return rows.assign(by="station", group=rows["station"].map(names))

    stations = by_station(table.rows).dropna(subset="first")
    days = by_station(make("station_timing_daily", cohort).rows)
    days = days.assign(day=axis_days(days["day"]), share=days["cumulative"])
    bars = _largest(stations, _MOST_STOCKS)
    bars_in = 0.6 + ROW_IN * len(bars)
    figure = sheet(_CURVES_IN + bars_in + 0.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[_CURVES_IN, bars_in])
    _timing_curves(above, _largest(stations, _MOST_CURVES), days)
    above.set_title("Cumulative share of the fish heard passing each station")
    _timing_bars(below, bars)
    date_axis(below, days["day"].min() - 2, days["day"].max() + 2)
    below.set_xlabel("Date of passage")
    notes = ["Only the busiest stations have a curve."] if len(stations) > _MOST_CURVES else []
    return Plot(figure, " ".join([f"{table.title}.", *notes, *table.notes]))


def _largest(groups: pd.DataFrame, most: int) -> pd.DataFrame:
    return groups.nlargest(most, "n").sort_index()


def _group_labels(groups: pd.DataFrame) -> list[str]:
    names = groups["group"].mask(groups["by"] == ALL, "All spawners")
    return [f"{label(name, 26)} (n = {n:,})" for name, n in zip(names, groups["n"], strict=True)]


def _timing_curves(axes: Axes, groups: pd.DataFrame, days: pd.DataFrame) -> None:
    first, last = days["day"].min() - 1, days["day"].max() + 1
    numbers = count()
    for by, group in groups[["by", "group"]].to_numpy():
        curve = days[(days["by"] == by) & (days["group"] == group)]
        style = {"color": "#b0b0b0", "linewidth": 3} if by == ALL else line_style(next(numbers)) | {"linewidth": 1.4}
        axes.step(np.r_[first, curve["day"], last], np.r_[0, curve["share"], 1], where="post", **style)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid()
    key(axes, list(axes.lines), _group_labels(groups), loc="best", fontsize=7.5)


def _timing_bars(axes: Axes, groups: pd.DataFrame) -> None:
    row = np.arange(len(groups))
    day = {name: axis_days(groups[name]) for name in ("first", "p10", "q1", "median", "q3", "p90", "last")}
    parts = {
        "First to last": axes.hlines(row, day["first"], day["last"], color=GREY, linewidth=0.8),
        "Central 80%": axes.hlines(row, day["p10"], day["p90"], color=SERIES[5], linewidth=3.5),
        "Central 50%": axes.hlines(row, day["q1"], day["q3"], color=SERIES[0], linewidth=8),
        "Median": axes.scatter(day["median"], row, s=22, facecolor="white", edgecolor=INK, zorder=3),
    }
    name_rows(axes, _group_labels(groups))
    key(axes, list(parts.values()), list(parts))


def sonar_passage(cohort: Cohort) -> Plot | None:
    """Daily upstream passage at the sonar, with its intervals."""
    sonar = cohort.sonar
    if sonar is None or sonar.missing or sonar.days["passage"].isna().all():
        return None
    days = sonar.days.assign(day=axis_days(sonar.days.index))
    known, blank = days.dropna(subset="passage"), days[days["passage"].isna()]

    figure = sheet(3.4)
    axes = figure.subplots()
    marks: dict[str, Artist] = {}
    for filled, (name, style) in enumerate(_SONAR_BARS.items()):
        if len(part := known[known["filled"] == bool(filled)]):
            marks[name] = axes.bar(part["day"], part["passage"], 0.8, **style)[0]
    marks["95% interval"] = axes.vlines(known["day"], known["lower"], known["upper"], color=INK, linewidth=0.7)
    if len(blank):
        crosses = axes.plot(blank["day"], [0] * len(blank), "x", color=GREY, markersize=4, clip_on=False)
        marks["No estimate"] = crosses[0]
    axes.set_ylim(0, max(axes.get_ylim()[1], 5))
    axes.locator_params(axis="y", integer=True)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set(xlabel="Date at the sonar", ylabel=f"Fish a day, upstream\n{label(sonar.subject, 45)}")
    axes.grid(axis="y")
    date_axis(axes, days["day"].min() - 1, days["day"].max() + 1)
    key(axes, list(marks.values()), list(marks))
    return Plot(figure, f"Daily upstream passage at the sonar, of {sonar.subject}, with 95% intervals.")


def migration_rates(cohort: Cohort) -> Plot | None:
    """A box plot of migration rate in each section between stations."""
    table = make("travel_times", cohort)
    if table.missing or not (sections := _section_rates(cohort, table.rows)):
        return None
    busiest = np.argsort([-len(rates) for _, rates in sections], kind="stable")[:_MOST_SECTIONS]
    shown = [sections[number] for number in sorted(busiest)]
    figure = sheet(1.3 + 1.3 * ROW_IN * len(shown))
    axes = figure.add_subplot()
    alone = []
    for row, (_, rates) in enumerate(shown):
        if len(rates) >= _FEWEST_FOR_A_BOX:
            q1, median, q3 = np.quantile(rates, [0.25, 0.5, 0.75])
            usual = (rates >= q1 - 1.5 * (q3 - q1)) & (rates <= q3 + 1.5 * (q3 - q1))
            axes.plot([rates[usual].min(), rates[usual].max()], [row, row], color=INK, linewidth=0.8, zorder=1)
            axes.barh(row, q3 - q1, 0.55, q1, zorder=2, **_BOX)
            axes.plot([median, median], [row - 0.27, row + 0.27], color=INK, linewidth=2, solid_capstyle="butt")
            rates = rates[~usual]
        alone += [(rate, row) for rate in rates]
    x, y = np.reshape(alone, (-1, 2)).T
    dots = axes.scatter(x, y, s=10, facecolor="none", edgecolor=GREY, linewidth=0.7)
    name_rows(axes, [f"{name} (n = {len(rates):,})" for name, rates in shown])
    axes.set(xlim=(0, 1.05 * max(rates.max() for _, rates in shown) or 1), xlabel="Migration rate (km/day)")
    key(axes, [Line2D([], [], color=INK, linewidth=2), Patch(**_BOX), dots], ["Median", "Central 50%", "One fish"])
    caption = (
        "Migration rate of tagged fish from each station to the next. Whiskers reach the last fish within 1.5 box "
        f"lengths. A section with fewer than {_FEWEST_FOR_A_BOX} fish has no box."
    )
    cut = [f"Only {len(shown)} of {len(sections)} sections are drawn."] if len(shown) < len(sections) else []
    return Plot(figure, " ".join([caption, *cut, *table.notes]))


def _section_rates(cohort: Cohort, legs: pd.DataFrame) -> list[tuple[str, np.ndarray]]:
    """Each section's name and rates in km/day, along the run and then the other ways.

    As in the tables, all its legs count.
    """
    season, course = cohort.season, cohort.course
    names, gates = gate_names(season), season.fieldwork.gates
    rkms = course.sign * gates.groupby("gate")["rkm"].min()
    legs = legs.assign(way=legs["direction"].replace(course.direction, ""), rkm=legs["station"].map(rkms))
    sections = []
    for (way, _, station, origin), rows in legs.groupby(["way", "rkm", "station", "origin"]):
        if rows["successive"].any() and rows["km_day"].notna().any():
            start = "Release" if origin == RELEASE else label(names[origin], 22)
            name = f"{start} to {label(names[station], 22)}" + (f", {way}" if way else "")
            sections.append((name, rows["km_day"].dropna().to_numpy()))
    return sections


def station_uptime(cohort: Cohort) -> Plot | None:
    """When each station was listening, and its outages."""
    season, table = cohort.season, make("station_efficiency", cohort)
    if table.missing or table.rows["uptime"].isna().all():
        return None
    stations = table.rows.iloc[:: -cohort.course.sign].reset_index(drop=True)
    names = gate_names(season)
    first, last = axis_days_at(season, season_span(season))
    standing = all_standing_periods(season.fieldwork.gates)
    out = season.as_of.outages.merge(standing, on="station", suffixes=("", "_standing"))
    out = out.assign(**{end: out[end].clip(out["start_standing"], out["end_standing"]) for end in ("start", "end")})
    periods = pd.concat([standing.assign(state=_WORKING), out], ignore_index=True)
    periods = periods.assign(
        state=periods["state"].fillna("Out: " + periods["evidence"].astype("str")),
        row=periods["gate"].map(pd.Series(stations.index, stations["station"])),
        **{end: axis_days_at(season, periods[end]).clip(first, last) for end in ("start", "end")},
    )
    periods = periods[periods["row"].notna() & (periods["end"] > periods["start"])]

    figure = sheet(1.3 + 1.2 * ROW_IN * len(stations))
    axes, samples = figure.add_subplot(), {}
    for number, (state, bars) in enumerate(periods.groupby("state")):
        style: dict[str, Any] = {"facecolor": SERIES[0], "linewidth": 0}
        if state != _WORKING:
            style = {
                "facecolor": "white",
                "edgecolor": SERIES[1],
                "linewidth": 0.6,
                "hatch": _OUTAGE_HATCHES[number % 3 - 1],
            }
        for row, own in bars.groupby("row"):
            spans = list(zip(own["start"], own["end"] - own["start"], strict=True))
            axes.broken_barh(spans, (row - 0.3, 0.6), **style)
        samples[state] = Patch(**style)
    # The name of a moved station's site gives its rkm already.
    places = stations["rkm"].map(", rkm {:,.1f}".format).mask(stations["station"].str.contains(" rkm "), "")
    name_rows(axes, [label(names[gate]) + place for gate, place in zip(stations["station"], places, strict=True)])
    for row, uptime in stations["uptime"].dropna().items():
        axes.text(1.11, row, f"{uptime:.1%}", ha="right", va="center", transform=axes.get_yaxis_transform())
    axes.text(1.11, 1, "Uptime", ha="right", va="bottom", transform=axes.transAxes)
    date_axis(axes, first, last)
    key(axes, list(samples.values()), list(samples))
    caption = (
        "When each station was listening, from the first release to the latest record. A station has no bar outside "
        "its dates. Without a reference tag, an outage may go unnoticed."
    )
    return Plot(figure, caption)


def density(cohort: Cohort) -> Plot | None:
    """Fish to the kilometre along each of the streams that held most of them.

    Spawners get a curve. With none, there is a row of shades for each season, or else for each survey.
    """
    found, what = spawner_density(cohort), "tagged spawners"
    if found is None:
        found, what = season_density(cohort), "live tagged fish in each season"
    if found is None:
        found, what = survey_density(cohort), f"{'' if cohort.expects_spawners else 'live '}tagged fish on each survey"
    if found is None:
        return None
    season = cohort.season
    channels = season.river.channels
    cells = found.cells.assign(main=channels["main"].to_numpy()[found.cells["channel"]])
    fish = found.fish_km * cells[["length_km"]].to_numpy()
    shares = channels["main"].iloc[found.channel].value_counts(normalize=True)
    rows = min(len(found.fish), _MOST_NAMED_ROWS)
    shares = shares[shares >= min(_LEAST_STREAM_SHARE, shares.max())].head(
        min(_MOST_DENSITY_STREAMS, _MOST_DENSITY_ROWS // rows)
    )

    # The far tails of the kernel must not stretch the axis.
    used = cells[cells["main"].isin(shares.index) & (found.fish_km.max(axis=1) > 0.02 / found.bandwidth_km)]
    used = used if len(used) else cells
    low, high = used["from_rkm"].min(), used["to_rkm"].max()
    bounds = np.linspace(low, max(high, low + found.bandwidth_km), _DENSITY_BINS + 1)
    profiles = [
        _density_profile(cells[own], fish[own], bounds) for own in (cells["main"].to_numpy() == c for c in shares.index)
    ]
    highest = max(max(profile.max() for profile in profiles), 1e-9)

    is_curve = len(found.fish) == 1
    # With so many panels, fixed margins are quicker than an automatic layout.
    panel_in = 0.85 if is_curve else max(_DENSITY_ROW_IN * rows, 0.5)
    height_in = _FOOT_IN + len(shares) * (panel_in + _TITLE_IN)
    top, bottom = 1 - _TITLE_IN / height_in, _FOOT_IN / height_in
    margins = {"left": 0.08, "right": 0.98} if is_curve else {"left": 0.24, "right": 0.89}
    margins |= {"top": top, "bottom": bottom, "hspace": _TITLE_IN / panel_in}
    figure = sheet(height_in, laid_out=False)
    panels = figure.subplots(len(shares), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    for axes, (channel, share), profile in zip(panels, shares.items(), profiles, strict=True):
        if is_curve:
            axes.fill_between((bounds[:-1] + bounds[1:]) / 2, profile[0], color=DENSITY_RAMP[3], linewidth=0)
            axes.set(ylim=(0, 1.3 * highest), ylabel="Fish per km")
        else:
            _shade_density(axes, found, profile, bounds, highest)
        _mark_reaches(axes, season, channel, bounds, names_above=not is_curve)
        axes.set_title(f"{label(channels['label'][channel], 50)} ({share:.0%})", pad=6 if is_curve else 12)
    panels[-1].set(xlim=bounds[[0, -1]], xlabel="River kilometre")
    if not is_curve:
        figure.colorbar(panels[0].images[0], figure.add_axes((0.905, bottom, 0.015, top - bottom)), label="Fish per km")
    caption = f"Density of {what}, along the streams that held most of them. Each stream's share is beside its name."
    how = (
        "Side channels count with the channel beside them. Dotted lines divide reaches, and grey is beyond the stream."
    )
    return Plot(figure, f"{caption} {how} {found.note}")


def _density_profile(cells: pd.DataFrame, fish: Floats, bounds: Floats) -> Floats:
    """Fish to the rkm between each two bounds, in a row for each set. No fish is lost, however narrow its cell."""
    below = np.zeros((fish.shape[1], len(bounds)))
    for rows in cells.groupby("channel").indices.values():
        rkm = cells[["from_rkm", "to_rkm"]].to_numpy()[rows].ravel()
        so_far = fish[rows].cumsum(axis=0)
        counts = np.stack([so_far - fish[rows], so_far], axis=1).reshape(len(rkm), -1)
        below += [np.interp(bounds, rkm, column) for column in counts.T]
    return np.asarray((np.diff(below) / np.diff(bounds)).clip(0))


def _shade_density(axes: Axes, found: FishDensity, profile: Floats, bounds: Floats, highest: float) -> None:
    colours = LinearSegmentedColormap.from_list("density", ["white", *DENSITY_RAMP])
    extent = (bounds[0], bounds[-1], len(profile) - 0.5, -0.5)
    # On a square-root scale a lone fish still shows beside a crowd.
    axes.imshow(profile, colours, PowerNorm(0.5, 0, highest), aspect="auto", interpolation="none", extent=extent)
    named = range(0, len(profile), -(-len(profile) // _MOST_NAMED_ROWS))
    names = [f"{label(found.fish.index[row], 22)} (n = {found.fish.iloc[row]:,})" for row in named]
    axes.set_yticks(named, names, size=7)
    axes.tick_params(axis="y", length=0)


def _mark_reaches(axes: Axes, season: Season, channel: int, bounds: Floats, *, names_above: bool) -> None:
    low, high = bounds[[0, -1]]
    mouth_rkm, top_rkm = season.river.channels.loc[channel, ["mouth_rkm", "top_rkm"]]
    for start, end in (low, mouth_rkm), (top_rkm, high):
        if start < end:
            axes.axvspan(start, end, color="#ededed", linewidth=0)
    spans = season.reaches.spans[season.reaches.spans["channel"] == channel]
    spans = spans.assign(low=spans["from_rkm"].clip(low, high), high=spans["to_rkm"].clip(low, high)).query(
        "low < high"
    )
    across = 140 * axes.get_position().width  # small letters
    for span in spans.itertuples() if len(spans) > 1 else ():
        if span.low > max(low, mouth_rkm):
            axes.axvline(span.low, color=GREY, linewidth=0.6, linestyle=":")
        if (letters := int(across * (span.high - span.low) / (high - low))) >= min(len(span.reach), 8):
            middle, place = (span.low + span.high) / 2, axes.get_xaxis_transform()
            y, align = (1.0, "bottom") if names_above else (0.98, "top")
            axes.text(middle, y, label(span.reach, letters), transform=place, ha="center", va=align, size=6.5, c=GREY)
