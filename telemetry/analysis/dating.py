"""Which visits are sound enough to date a passage, and the passages as they date them.

Screening lets a slight record stand if the fish could have been there. But a first passage is the very time that
noise moves most, and always earlier.
"""

import numpy as np
import pandas as pd

from telemetry.analysis.places import SAME_KM
from telemetry.arrays import Mask
from telemetry.fates.evidence import Evidence
from telemetry.history.groups import at
from telemetry.history.passages import passages
from telemetry.once import once

_KEY, _TIMES = ["who", "station"], ["passed", "crossed_after", "crossed_before"]


@once
def doubtful_visits(evidence: Evidence) -> Mask:
    """Rows of the track: visits both lone and weak, or either if the fish was next heard well short of the station."""
    lone, weak = evidence.column("lone"), evidence.column("noise_like")
    open_to_doubt = evidence.is_visit & ~evidence.column("insisted")
    slight = open_to_doubt & lone & weak
    following = evidence.runs.next_row(evidence.is_radio & evidence.is_placed & ~slight)
    out_km, range_km = np.add(*evidence.from_release), evidence.column("range_km")
    back_km = evidence.swims.km(evidence.rows, following)
    on_the_way = at(out_km, following) + back_km < out_km + SAME_KM
    stray = open_to_doubt & (lone | weak) & on_the_way & (back_km > range_km + at(range_km, following))
    return np.asarray(slight | stray)


@once
def dated_passages(evidence: Evidence) -> pd.DataFrame:
    """Each time that a fish got past a station: who, station, passed, crossed_after and crossed_before.

    `passed` is blank if the fish went by unheard, or if it is `doubted`: only doubtful visits would date it.
    `redated` says that it is not the time in the season's passages.
    """
    screened, sound = evidence.passages.set_index(_KEY), _sound_passages(evidence)
    rows = screened[[*_TIMES, "got_past"]].assign(passed=sound["passed"])
    rows.update(sound.loc[sound["got_past"], [*_TIMES, "got_past"]])
    doubted = rows["passed"].isna() & screened["passed"].notna()
    rows = rows.assign(
        **{name: rows[name].mask(doubted, screened["passed"]) for name in _TIMES[1:]},
        doubted=doubted,
        redated=doubted | (rows["passed"].notna() & (rows["passed"] != screened["passed"])),
    )
    return rows[rows.pop("got_past")].reset_index()


@once
def heard_passages(evidence: Evidence) -> pd.DataFrame:
    """The season's passages, but for the misses that are made up by a stray record beyond the station."""
    screened = evidence.passages.set_index(_KEY)
    sound = _sound_passages(evidence).reindex(screened.index)
    heard = screened["passed"].isna() & sound["passed"].notna()
    return screened.assign(**{name: screened[name].mask(heard, sound[name]) for name in _TIMES}).reset_index()


def noise_notes(evidence: Evidence) -> list[str]:
    """A footnote, if any passage is not dated as in passages.csv."""
    count = dated_passages(evidence)["redated"].sum()
    note = f"A record that may be noise dates nothing, so some passages ({count}) differ from those in passages.csv."
    return [note] if count else []


@once
def _sound_passages(evidence: Evidence) -> pd.DataFrame:
    """As if the doubtful visits had not been heard, by `who` and station."""
    doubtful, work = doubtful_visits(evidence), evidence.work
    rows = passages(evidence.track[~doubtful], work.sites, work.river) if doubtful.any() else evidence.passages
    return rows.set_index(_KEY)
