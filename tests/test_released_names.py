"""What each package offered in release 0.1.0 is still there, with its parameters' names."""

import inspect
from importlib import import_module

import pytest

from telemetry.river import River
from telemetry.simulate import togiak

# The leading parameters of each function or class. More may follow if they have defaults.
RELEASED = {
    "api.Run": "as_of fates problems new_files new_records",
    "api.Study": "path",
    "checks.Subject": "loaded screened unlisted outages until",
    "checks.check": "subject",
    "outputs.figures.Drawn": "name caption svg png",
    "outputs.figures.figure_writers": "cohort out progress",
    "outputs.figures.fish_svg": "season who",
    "outputs.figures.season_figures": "cohort",
    "outputs.maps.fates_map": "season",
    "outputs.maps.map_writers": "cohort",
    "outputs.maps.summary_map": "cohort",
    "outputs.maps.track_data": "season who",
    "outputs.maps.track_page": "season",
    "readers.Download": "format records scans problems",
    "readers.Season": "start end date_order",
    "readers.read_download": "data file season",
    "readers.unpack": "data file",
    "river.Reaches": "river rows file",
    "river.River": "channels lines problems",
    "river.river_from_lines": "path settings",
    "river.river_from_waypoints": "rows file",
}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_its_released_parameters(name):
    package, _, thing = name.rpartition(".")
    module, released = import_module(f"telemetry.{package}"), RELEASED[name].split()
    assert thing in module.__all__
    parameters = list(inspect.signature(getattr(module, thing)).parameters.values())
    assert [parameter.name for parameter in parameters[: len(released)]] == released
    assert [each.name for each in parameters[len(released) :] if each.default is each.empty] == []


def test_a_river_can_be_made_of_a_tree_of_channels_alone():
    basin = togiak().river
    tree = basin.channels.loc[~basin.channels["side_channel"], ["stream", "named", "parent", "mouth_rkm", "top_rkm"]]
    lines = basin._all_lines[basin._all_lines["channel"].isin(tree.index)]
    river = River(tree.assign(label=tree["stream"]), lines, [])
    one, other = tree.iloc[1], tree.iloc[2]
    by_hand = 3 + abs(one["mouth_rkm"] - other["mouth_rkm"]) + 2
    assert river.distance(1, one["mouth_rkm"] + 3, 2, other["mouth_rkm"] + 2) == pytest.approx(by_hand)
