"""Telling a fish's track from a tag that was heard out of the water, before its release or after its end.

Crews test tags beside towers and in camp, and returned tags go on transmitting in the office.
"""

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.checks.subject import sound
from telemetry.history.columns import AFTER_END, AT_LARGE, BEFORE_RELEASE
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, changes, group_numbers
from telemetry.history.paths import Swims
from telemetry.history.support import is_weak
from telemetry.parsing.times import DAY_S, HOUR_S

_BOX_TAGS, _BOX_S, _BOX_KM = 3, HOUR_S / 2, 2.0
# A round of the towers by boat, to test them, is over sooner than this.
_LEAST_TRACK_S = 12 * HOUR_S


def like_a_fish(rows: pd.DataFrame, work: Fieldwork) -> Mask:
    """Which of the screened observations are sound, outside their deployment, and yet seem to be of a fish."""
    stage = rows["stage"].to_numpy()
    heard = (stage != AT_LARGE) & (sound(rows) & (rows["channel"] >= 0) & ~rows["far"]).to_numpy()
    if not heard.any():
        return np.asarray(heard)
    heard &= ~is_weak(rows, work.settings.screening)
    heard[heard] = ~_in_a_box(rows[heard])
    swims, fish, own = Swims(rows, work.river), Runs(changes(rows["who"])), np.arange(len(rows))
    period = Runs(changes(rows["who"], stage))
    typed, is_fix, range_km = rows["typed"].to_numpy(), (rows["kind"] == "fix").to_numpy(), rows["range_km"].to_numpy()

    def apart(other: np.ndarray) -> Mask:
        return np.asarray(swims.km(other, own) > 1 + (range_km + range_km[other]) / 2)

    def in_period(where: Mask) -> np.ndarray:
        return np.asarray(period.sum(where)[period.of_row])

    release = fish.first_row(rows["kind"] == "release")[fish.of_row]
    away = heard & (apart(release) | (rows["channel"].to_numpy()[release] < 0))
    before = period.previous_row(heard)
    moved = away & apart(before)
    swam = swims.possible(before, own, work.settings.screening)
    span_s = (period.max(rows["end"], heard) - period.min(rows["start"], heard))[period.of_row]
    travels = (in_period(moved & swam) > in_period(moved & ~swam)) & (span_s >= _LEAST_TRACK_S)

    # Nobody types in a test, and surveys do not find an unused tag again and again far from camp.
    found = away & is_fix & (in_period(away & is_fix) >= 2) & (span_s >= DAY_S)
    before_release = (stage == BEFORE_RELEASE) & (found | (away & typed & is_fix))

    returned = fish.last_row((rows["kind"] == "return") & (rows["source"] != "released"))[fish.of_row]
    carried = _at_home(rows, heard, span_s, work) | ~swims.possible(returned, own, work.settings.screening)
    carried |= (rows["channel"].to_numpy()[returned] >= 0) & ~apart(returned)
    after_end = (stage == AFTER_END) & away & ~((returned >= 0) & carried)
    return np.asarray(heard & (travels | (in_period(before_release | after_end) > 0)))


def _in_a_box(rows: pd.DataFrame) -> Mask:
    """Tags that come into range of one receiver together. Fish do not."""
    place = group_numbers(pd.factorize(rows["source"])[0], rows["channel"], rows["rkm"] // _BOX_KM)
    keys = place * 1e11 + rows["start"].to_numpy()
    in_order = np.sort(keys)
    together = np.searchsorted(in_order, keys + _BOX_S, "right") - np.searchsorted(in_order, keys - _BOX_S)
    return np.asarray((together >= _BOX_TAGS) & ~rows["typed"])


def _at_home(rows: pd.DataFrame, heard: Mask, span_s: np.ndarray, work: Fieldwork) -> Mask:
    """Where a returned tag may well be: by a listed place, lying at a station, or back at one that it had passed."""
    stay = group_numbers(rows["who"], rows["site_row"])
    earlier = (rows["accepted"] | (rows["stage"] == BEFORE_RELEASE)).to_numpy()
    home = (rows["kind"] == "visit").to_numpy() & (np.isin(stay, stay[earlier]) | (span_s >= DAY_S))
    here = [rows[name].to_numpy()[heard, None] for name in ("channel", "rkm", "range_km")]
    if len(places := work.places):
        km = np.add(*work.river.route(here[0], here[1], places["channel"].to_numpy(), places["rkm"].to_numpy()))
        home[heard] |= (km <= here[2]).any(axis=1)
    return np.asarray(home)
