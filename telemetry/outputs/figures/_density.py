"""Fish to the kilometre along each of the streams that held most of them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from telemetry.analysis.cohort import Cohort
from telemetry.analysis.density import FishDensity, season_density, spawner_density, survey_density
from telemetry.arrays import Floats
from telemetry.outputs.colours import DENSITY_RAMP
from telemetry.outputs.figures._paper import GREY, Plot, label, sheet

_MOST_STREAMS, _MOST_ROWS, _MOST_NAMED_ROWS, _BINS = 6, 50, 16, 400
_LEAST_SHARE = 0.02
_ROW_IN, _TITLE_IN, _FOOT_IN = 0.13, 0.42, 0.62


def density(cohort: Cohort) -> Plot | None:
    """A curve for the spawners. With none, a row of shades for each season, or else for each survey."""
    found, what = spawner_density(cohort), "tagged spawners"
    if found is None:
        found, what = season_density(cohort), "live tagged fish in each season"
    if found is None:
        found, what = survey_density(cohort), f"{'' if cohort.expects_spawners else 'live '}tagged fish on each survey"
    if found is None:
        return None
    channels = cohort.season.work.river.channels
    cells = found.cells.assign(main=channels["main"].to_numpy()[found.cells["channel"]])
    fish = found.fish_km * cells[["length_km"]].to_numpy()
    shares = channels["main"].iloc[found.channel].value_counts(normalize=True)
    rows = min(len(found.fish), _MOST_NAMED_ROWS)
    shares = shares[shares >= min(_LEAST_SHARE, shares.max())].head(min(_MOST_STREAMS, _MOST_ROWS // rows))

    # The far tails of the kernel must not stretch the axis.
    used = cells[cells["main"].isin(shares.index) & (found.fish_km.max(axis=1) > 0.02 / found.bandwidth_km)]
    used = used if len(used) else cells
    low, high = used["from_rkm"].min(), used["to_rkm"].max()
    bounds = np.linspace(low, max(high, low + found.bandwidth_km), _BINS + 1)
    profiles = [
        _profile(cells[own], fish[own], bounds) for own in (cells["main"].to_numpy() == c for c in shares.index)
    ]
    highest = max(max(profile.max() for profile in profiles), 1e-9)

    is_curve = len(found.fish) == 1
    # With so many panels, fixed margins are quicker than an automatic layout.
    panel_in = 0.85 if is_curve else max(_ROW_IN * rows, 0.5)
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
            _shade(axes, found, profile, bounds, highest)
        _mark_reaches(axes, cohort, channel, bounds, names_above=not is_curve)
        axes.set_title(f"{label(channels['label'][channel], 50)} ({share:.0%})", pad=6 if is_curve else 12)
    panels[-1].set(xlim=bounds[[0, -1]], xlabel="River kilometre")
    if not is_curve:
        figure.colorbar(panels[0].images[0], figure.add_axes((0.905, bottom, 0.015, top - bottom)), label="Fish per km")
    caption = f"Density of {what}, along the streams that held most of them. Each stream's share is beside its name."
    how = (
        "Side channels count with the channel beside them. Dotted lines divide reaches, and grey is beyond the stream."
    )
    return Plot(figure, f"{caption} {how} {found.note}")


def _profile(cells: pd.DataFrame, fish: Floats, bounds: Floats) -> Floats:
    """Fish to the rkm between each two bounds, in a row for each set. No fish is lost, however narrow its cell."""
    below = np.zeros((fish.shape[1], len(bounds)))
    for rows in cells.groupby("channel").indices.values():
        rkm = cells[["from_rkm", "to_rkm"]].to_numpy()[rows].ravel()
        so_far = fish[rows].cumsum(axis=0)
        counts = np.stack([so_far - fish[rows], so_far], axis=1).reshape(len(rkm), -1)
        below += [np.interp(bounds, rkm, column) for column in counts.T]
    return np.asarray((np.diff(below) / np.diff(bounds)).clip(0))


def _shade(axes: Axes, found: FishDensity, profile: Floats, bounds: Floats, highest: float) -> None:
    colours = LinearSegmentedColormap.from_list("density", ["white", *DENSITY_RAMP])
    extent = (bounds[0], bounds[-1], len(profile) - 0.5, -0.5)
    # On a square-root scale a lone fish still shows beside a crowd.
    axes.imshow(profile, colours, PowerNorm(0.5, 0, highest), aspect="auto", interpolation="none", extent=extent)
    named = range(0, len(profile), -(-len(profile) // _MOST_NAMED_ROWS))
    names = [f"{label(found.fish.index[row], 22)} (n = {found.fish.iloc[row]:,})" for row in named]
    axes.set_yticks(named, names, size=7)
    axes.tick_params(axis="y", length=0)


def _mark_reaches(axes: Axes, cohort: Cohort, channel: int, bounds: Floats, *, names_above: bool) -> None:
    work, (low, high) = cohort.season.work, bounds[[0, -1]]
    mouth_rkm, top_rkm = work.river.channels.loc[channel, ["mouth_rkm", "top_rkm"]]
    for start, end in (low, mouth_rkm), (top_rkm, high):
        if start < end:
            axes.axvspan(start, end, color="#ededed", linewidth=0)
    spans = work.reaches.spans[work.reaches.spans["channel"] == channel]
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
