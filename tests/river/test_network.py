"""Flaws of drawing change no distance."""

import itertools

import numpy as np
import pytest
from sketches import MAIN, km, said, sketch, where

LONG_WAY = ("", [(0, 10), (5, 10), (5, 14), (0, 14)])
CREEK = ("Creek", [(0, 20), (8, 20)])


@pytest.mark.parametrize("name", ["", "Main"])
@pytest.mark.parametrize("gap_km", [0.003, 0.014, 0.04])
def test_a_gap_beside_an_island_sends_no_fish_the_long_way(tmp_path, name, gap_km):
    river = sketch(tmp_path, (name, [(0, 0), (0, 14 - gap_km)]), (name, [(0, 14), (0, 30)]), LONG_WAY)
    assert km(river, (0, 7), (0, 17)) == pytest.approx(10, abs=0.01)
    assert river.gaps.empty


def test_a_named_slough_that_stops_a_few_metres_short_is_a_side_channel(tmp_path):
    river = sketch(tmp_path, MAIN, ("Slough", [(0, 10), (3, 14), (0.006, 18)]))
    assert where(river, 3, 14) == ("Slough", 14)
    assert km(river, (3, 14), (0, 20)) == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize("name", ["", "Main"])
@pytest.mark.parametrize("east", [0, 0.004, 0.015])
@pytest.mark.parametrize("ends", [[0, 30], [0, 7, 19, 30], [4, 22.5]], ids=["whole", "split", "part"])
def test_a_line_drawn_twice_is_one_line(tmp_path, name, east, ends):
    copies = [(name, [(east, low), (east, high)]) for low, high in itertools.pairwise(ends)]
    river = sketch(tmp_path, copies[0], ("Main", [(0, 0), (0, 12)]), ("Main", [(0, 12), (0, 30)]), CREEK, *copies[1:])
    assert km(river, (-0.1, 15), (0.1, 15.5)) == pytest.approx(0.5, abs=0.03)
    assert km(river, (0, 1), (5, 20)) == pytest.approx(24, abs=0.05)
    assert km(river, (0, 1), (0, 29)) == pytest.approx(28, abs=0.05)


def test_lines_that_overlap_at_their_ends_are_one_line(tmp_path):
    river = sketch(tmp_path, ("Main", [(0, 0), (0, 16)]), ("Main", [(0.005, 12), (0.005, 30)]))
    assert km(river, (-0.1, 13), (0.1, 13.5)) == pytest.approx(0.5, abs=0.02)
    assert where(river, 0, 29) == ("Main", 29)


def test_a_river_drawn_in_very_short_lines_loses_none(tmp_path):
    north = np.arange(0, 0.5, 0.008)
    river = sketch(tmp_path, *(("Main", [(0, a), (0, b)]) for a, b in itertools.pairwise(north)))
    assert said(river) == ""


def test_a_gap_too_wide_to_join_is_reported_with_its_width_and_place(tmp_path):
    river = sketch(tmp_path, MAIN, ("Creek", [(8, 20.5), (0.4, 20.5)]))
    assert "The gap is 400 m wide at 60.18" in said(river)
    assert river.gaps.loc[0, ["width_m", "cut_off_km"]].tolist() == pytest.approx([400, 7.6], abs=0.1)


def test_a_wide_gap_that_has_a_way_round_is_reported_too(tmp_path):
    river = sketch(tmp_path, ("Main", [(0, 0), (0, 12)]), ("Main", [(0, 12.2), (0, 30)]), LONG_WAY)
    (problem,) = (problem for problem in river.problems if problem.kind == "river_gaps_open")
    assert (problem.severity, len(river.gaps)) == ("warning", 1)
    assert "200 m wide at 60.10" in problem.message


@pytest.mark.parametrize("past_km", [0.01, 0.12])
def test_a_side_channel_that_overshoots_at_one_end_is_joined_where_it_crosses(tmp_path, past_km):
    river = sketch(tmp_path, MAIN, ("", [(0, 10), (3, 10), (3, 14.5), (-past_km, 14.5)]))
    assert km(river, (2, 14.5), (0, 20)) == pytest.approx(7.5, abs=0.005)
    assert river.gaps.empty
