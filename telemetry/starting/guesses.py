"""The settings that a study's positions, dates and records imply."""

import re
from collections import Counter
from collections.abc import Iterable
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
from tzfpy import get_tz

from telemetry.arrays import Floats
from telemetry.fates.as_of import default_day, known_as_of
from telemetry.fates.engine import Assessment
from telemetry.fates.flags import wrong_way
from telemetry.fates.rulebook import read_rulebook, shipped_rulebooks
from telemetry.history.identity import FAILED_DECODE
from telemetry.history.positions import straight_km
from telemetry.loading.study import LoadedStudy
from telemetry.parsing.times import end_of
from telemetry.problems import counted
from telemetry.starting.plan import Guess
from telemetry.starting.records import FAR_OFF, TAG

_ZONE_SAMPLES = 200
_STILL_RUNNING = pd.Timedelta(days=90)
_STRAY_SHARE = 0.02
_LONGER_THAN_A_RUN_DAYS = 270
_SMALLEST_SALMON_MM = 400
_TOO_SMALL = "the fish are too small to be adult salmon."
_SALMON = re.compile(r"(?<![a-z])(chinook|sockeye|coho|chum|steelhead|salmon(?! ?(r|cr|fork|lake)))")
_SEAWARD = re.compile(r"(?<![a-z])(smolts?|kelts?|out ?migra\w+)(?![a-z])")
_YOUNG = re.compile(r"(?<![a-z])(juveniles?|juv|parr|yearlings?|subyearlings?)(?![a-z])")
_RESIDENT = re.compile(
    r"grayling|burbot|pike|trout|whitefish|sheefish|inconnu|cisco|dolly|sturgeon|walleye|sucker|catfish|sauger"
    r"|(?<![a-z])(charr?|bass|carp|chub|rainbow|cutthroat)(?![a-z])"
)
_LEAST_OFFSET_TAGS = 5
_WELL_HEARD_DECODES = 5
_NEARER_SHARE = 0.75


def guess_zone(points: Floats, source: str) -> Guess:
    """Guess the time zone. `points` has (longitude, latitude) rows, and `source` says what they are."""
    points = points[(np.abs(points) <= (180, 90)).all(axis=1)]
    sample = points[:: 1 + len(points) // _ZONE_SAMPLES].tolist()
    known = available_timezones()
    # The open sea's zones are named Etc.
    zones = Counter(zone for point in sample if (zone := get_tz(*point)) in known and not zone.startswith("Etc/"))
    if not zones:
        return Guess("timezone", None, "no file has coordinates on land. Replace the default with the clocks' zone.")
    because = f"the zone of {source}. Change it if the receivers' clocks were set otherwise."
    return Guess("timezone", zones.most_common(1)[0][0], because)


def first_release(released: pd.Series) -> pd.Timestamp | None:
    """The first release, leaving out a few dates long before all the others, which are mistyped."""
    dates = released[released <= pd.Timestamp.now()].sort_values()
    if dates.empty:
        return None
    return dates[dates >= dates.iloc[int(len(dates) * _STRAY_SHARE)] - FAR_OFF].iloc[0]


def guess_season(start: pd.Timestamp | None, released: pd.Series, heard: pd.Series) -> list[Guess]:
    """Guess the start and end: whole months, from the first release to the last time that a fish was heard."""
    if start is None:
        return [Guess("start", None, "no release date could be read.")]
    now = pd.Timestamp.now()
    guesses = [Guess("start", start.date().replace(day=1), f"the month of the first release, {start:%Y-%m-%d}.")]
    heard = heard[(heard > start) & (heard <= now + pd.Timedelta(days=1))]
    if heard.empty:
        return [*guesses, Guess("end", None, "no fish has been heard. Fates are provisional until this is set.")]
    last = max(heard.max(), released[released <= now].max())
    if last > now - _STILL_RUNNING:
        because = f"fish were heard on {last:%Y-%m-%d}, so the season may not be over. Set its last day."
        return [*guesses, Guess("end", None, because)]
    because = f"the month of the last record of a fish, {last:%Y-%m-%d}. Move it on if you add later data."
    return [*guesses, Guess("end", (last + pd.offsets.MonthEnd(0)).date(), because)]


def guess_rulebook(tags: pd.DataFrame, days_tracked: pd.Series, names: Iterable[str]) -> Guess:
    """Guess the rulebook.

    `days_tracked` runs from each fish's release to its last record. `names` are those of the heap and its files.
    """
    species = tags["species"][tags["species"] != ""].value_counts()
    if len(species) and (found := _rulebook_for(species.index[0])):
        return Guess("rulebook", found[0], f'the tag sheet gives the species as "{species.index[0]}".')
    if len(days_tracked) and (days := days_tracked.quantile(0.75)) > _LONGER_THAN_A_RUN_DAYS:
        because = (
            f"a quarter of the fish were tracked for {days:.0f} days or more, which is longer than a salmon's run."
        )
        return Guess("rulebook", "resident", because)
    in_names = Counter(filter(None, map(_rulebook_for, names)))
    # A smolt is a salmon too.
    if any(rulebook == "downstream" for rulebook, _ in in_names):
        in_names = Counter({found: n for found, n in in_names.items() if found[0] != "standard"})
    if len({rulebook for rulebook, _ in in_names}) == 1:
        rulebook, word = in_names.most_common(1)[0][0]
        return Guess("rulebook", rulebook, f'the names of the files say "{word}".')
    if (length := tags["length"].astype(float).median()) < _SMALLEST_SALMON_MM:
        return Guess("rulebook", "resident", f"at {length:.0f} mm, {_TOO_SMALL}")
    because = 'nothing shows that the fish are not salmon on their run. For other fish, write "resident".'
    return Guess("rulebook", "standard", because)


def may_be_a_run(guess: Guess) -> bool:
    """Whether this is a guess of the rulebook that the direction in which the fish went can overturn.

    That includes "resident" when it rests only on the fish being small, since smolts are small too.
    """
    return guess.key == "rulebook" and (guess.value != "resident" or guess.because.endswith(_TOO_SMALL))


def guess_direction(guess: Guess, loaded: LoadedStudy) -> Guess:
    """The rulebook for the other direction, if the fish plainly go that way; otherwise the same guess."""
    name, other = ("downstream", "standard") if guess.value == "downstream" else ("standard", "downstream")
    day = default_day(loaded.fieldwork.settings)
    observed = loaded.observed(end_of(day, loaded.fieldwork.settings.timezone)).fish
    fish, rulebook = loaded.fieldwork.fish, read_rulebook(shipped_rulebooks()[name], name)
    sign = wrong_way(
        Assessment(
            fish.assign(row=fish.index), observed, loaded.fieldwork, rulebook, known_as_of(day, loaded, observed)
        )
    )
    return Guess("rulebook", other, f"{sign}. Check that the river's mouth is at the right end.") if sign else guess


def _rulebook_for(text: str) -> tuple[str, str] | None:
    """The rulebook that a species or a file's name suggests, and the word that suggests it; or None."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_-]", " ", text).casefold()
    if found := _SEAWARD.search(words) or (_SALMON.search(words) and _YOUNG.search(words)):
        return "downstream", found[0]
    for rulebook, pattern in (("standard", _SALMON), ("resident", _RESIDENT)):
        if found := pattern.search(words):
            return rulebook, found[0]
    return None


def guess_mortality_offset(minutes: pd.DataFrame, tags: pd.DataFrame) -> Guess | None:
    """Guess the mortality code offset: a round number by which many well-heard, unlisted codes exceed listed ones.

    Another project's tags could do that too. So it must explain most such codes, and they must keep to their fish.
    """
    listed = tags[TAG].drop_duplicates()
    minutes = minutes[minutes["frequency_khz"].isin(listed["frequency_khz"]) & (minutes["code"] != FAILED_DECODE)]
    decodes = minutes[minutes["decodes"] > 1].groupby(TAG)["decodes"].sum()
    strangers = decodes.index[decodes >= _WELL_HEARD_DECODES].difference(pd.MultiIndex.from_frame(listed))
    pairs = strangers.to_frame(index=False).merge(listed, on="frequency_khz", suffixes=("_heard", ""))
    offsets = pairs["code_heard"] - pairs["code"]
    votes = offsets[(offsets > 0) & (offsets % 50 == 0)].value_counts()
    # A smaller step may also land on listed codes, so each likely one is tried.
    for offset, count in votes[votes >= max(_LEAST_OFFSET_TAGS, len(strangers) / 2)].items():
        if _keep_to_their_fish(minutes, pairs[offsets == offset]):
            because = (
                f"of {counted(len(strangers), 'code')} that are heard well and are not on the tag sheet, {count} are "
                f"a fish's code plus {offset}, and are heard near that fish. Remove this if they are other tags."
            )
            return Guess("tags.mortality_code_offset", int(offset), because)
    return None


def _keep_to_their_fish(minutes: pd.DataFrame, pairs: pd.DataFrame) -> bool:
    """Whether the supposed mortality codes are mostly heard nearer to their own fish than to others.

    Nearness is in place or, with no GPS, in time.
    """
    if minutes["latitude"].notna().any():
        minutes = minutes.dropna(subset=["latitude", "longitude"])
    daily = minutes.assign(day=minutes["clock"].dt.floor("D")).sort_values("signal", na_position="first")
    daily = daily.drop_duplicates(["day", *TAG], keep="last")
    by_tag = {tag: rows[["latitude", "longitude", "clock"]] for tag, rows in daily.groupby(TAG)}
    heard = [
        (by_tag[khz, second], by_tag[khz, code])
        for khz, second, code in pairs[["frequency_khz", "code_heard", "code"]].to_numpy().tolist()
        if (khz, second) in by_tag and (khz, code) in by_tag
    ]
    nearer = [
        _apart(second, own) < _apart(second, heard[number - step][1])
        for number, (second, own) in enumerate(heard)
        for step in range(1, min(_LEAST_OFFSET_TAGS, len(heard)))
    ]
    return len(heard) >= _LEAST_OFFSET_TAGS and sum(nearer) >= _NEARER_SHARE * len(nearer)


def _apart(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The least km between two tags' rows or, if they have no positions, the least time."""
    if one["latitude"].notna().all():
        ends = (one["latitude"].to_numpy()[:, None], one["longitude"].to_numpy()[:, None])
        return float(straight_km(*ends, other["latitude"], other["longitude"]).min())
    return float(np.abs(one["clock"].to_numpy()[:, None] - other["clock"].to_numpy()).min().astype(float))
