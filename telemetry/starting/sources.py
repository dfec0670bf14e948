"""Which station or survey each download belongs to.

A receiver's memory may hold earlier flights. So days are grouped into surveys first, and each file follows its days.
"""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import PurePosixPath

import pandas as pd

from telemetry.parsing.names import listed_name
from telemetry.problems import counted, listing
from telemetry.starting.heap import safe_name
from telemetry.starting.plan import HeapFile, Plan
from telemetry.starting.records import TAG, RecordFile, strongest_by_day

STATIONS_FOLDER = "stations"

_STATION_WORDS = {"station", "stn", "sta", "st", "site", "tower", "twr", "ts", "rts"}
_MONTHS = "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?|oct(ober)?|nov(ember)?"
_DATE = re.compile(
    r"(?<!\d)(\d{4}[-_.]\d\d?[-_.]\d\d?|\d\d?[-_.]\d\d?[-_.](\d{4}|\d\d)|\d{4,})(?![-_.]\d\d?(?!\d))(?!\d)"
    rf"|(\d\d?)?(?<![a-z])({_MONTHS}|dec(ember)?)(?![a-z])([-_. ]?\d+)*",
    re.IGNORECASE,
)
# Words that say nothing of where a file comes from.
_COMMON_WORDS = {
    *(
        "data",
        "raw",
        "download",
        "downloads",
        "downloaded",
        "dl",
        "file",
        "files",
        "copy",
        "of",
        "backup",
        "old",
        "new",
    ),
    *("telemetry", "stations", "towers", "sites", "receiver", "receivers", "fixed", "stationary", "tracking", "field"),
    *("zip", "txt", "csv", "week", "visit", "from", "final", "folder", "misc"),
}

SURVEYS_FOLDER = "surveys"

_SURVEY_WORD = re.compile(r"(?i)survey|flight|aerial|mobile|boat|heli")
_DAY = pd.Timedelta(days=1)
_LEAST_DECODES = 3
# A survey may go on in the next days, or after a wait for weather.
_NEXT_DAYS, _WEATHER_DAYS = 2, 14


def station_folders(downloads: list[RecordFile], stations: pd.DataFrame, plan: Plan) -> dict[RecordFile, str]:
    """The folder under stations/ of each download. `stations` are the rows of the stations sheet.

    The folder that a file was in outranks its site number, which outranks its name. A site number is believed only
    where the receivers were given different ones, and it agrees with the names of most files.
    """
    sheet = _Stations(stations)
    in_folder = {each: sheet.of_folders(each.file.folders) for each in downloads}
    in_name = {each: sheet.named_in(PurePosixPath(each.file.name).stem) for each in downloads}
    named = {each: in_folder[each] or in_name[each] for each in downloads}
    sites_differ = len({each.site for each in downloads if each.site}) > 1
    of_site = _stations_of_sites(named, sheet) if sites_differ or not any(named.values()) else {}
    if not sites_differ and len(sheet.ids) > 1:
        of_site = {}
    folders, by_site_alone, unnamed = {}, [], defaultdict(list)
    for each in downloads:
        by_site = of_site.get(each.site, "")
        folders[each] = in_folder[each] or by_site or in_name[each]
        if by_site and not named[each]:
            by_site_alone.append(each)
        elif folders[each] != named[each]:
            plan.to_confirm.append(
                f"{each.file.name} is named for station {named[each]}, but most of its records carry the site number "
                f"of station {by_site}, so it is in {STATIONS_FOLDER}/{by_site}/. Move it if that is wrong."
            )
        if not folders[each]:
            label = f"site {each.site}" if sites_differ and each.site else _label(each)
            unnamed[label].append(each)
    if by_site_alone:
        pairs = sorted(f"site {each.site} as station {folders[each]}" for each in by_site_alone)
        plan.to_confirm.append(
            f"{counted(len(by_site_alone), 'download')} went by the receiver's site number alone: {listing(pairs)}."
        )
    made_up = {}
    for label, group in unnamed.items():
        name = "-".join(["unnamed", *label.split()])
        made_up[name] = f"{STATIONS_FOLDER}/{name} ({counted(len(group), 'file')}, such as {group[0].file.name})"
        folders |= dict.fromkeys(group, name)
    if made_up:
        known = f" The stations sheet has {listing(sheet.ids, 30)}." if sheet.ids else ""
        plan.to_confirm.append(
            "Some downloads do not show their station, and are grouped by what seems to be one receiver. Check that "
            f"each folder is one station's, and rename it as that station: {'; '.join(made_up.values())}.{known}"
        )
    if unlisted := sorted(set(folders.values()) - {*sheet.ids, *made_up}):
        plan.to_confirm.append(
            f"Add a row to the stations sheet, with a position, for station {listing(unlisted, 30)}."
        )
    return {each: safe_name(folder) for each, folder in folders.items()}


def station_in_path(file: HeapFile, stations: pd.DataFrame) -> str:
    """The station that a file's folders or name give, or ""."""
    sheet = _Stations(stations)
    return sheet.of_folders(file.folders) or sheet.named_in(PurePosixPath(file.name).stem)


def folder_under(top: str, folders: Iterable[str]) -> str:
    """The folder just below the one called `top`, such as "Weir" in stations/Weir/2024; or "" if there is none."""
    found = [below for above, below in pairwise(folders) if above.casefold() == top]
    return re.sub(r"(?i)\.zip$", "", found[-1]) if found else ""


class _Stations:
    """The stations on the sheet, and how a path may name them."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.ids: list[str] = rows["station"].unique().tolist()
        self._spellings = [
            (words, station)
            for station, name in zip(rows["station"], rows["name"].fillna(""), strict=True)
            for words in (_words(station), _words(name))
            if words
        ]

    def listed(self, name: str) -> str:
        station = listed_name(name, self.ids)
        return station if station in self.ids else ""

    def of_folders(self, folders: tuple[str, ...]) -> str:
        """The station that the nearest of a file's folders is named for, or "".

        A bare number within a year's folder is not taken for a station, since it may be a month.
        """
        as_in_study = folder_under(STATIONS_FOLDER, folders)
        if station := self.listed(as_in_study):
            return station
        for folder in reversed(folders):
            if station := self.named_in(folder):
                return station
        is_in_year = any(re.fullmatch(r"\d{4}", folder) for folder in folders[-2:])
        if folders and not is_in_year and (station := self.listed(folders[-1])):
            return station
        return as_in_study if not self.ids and _without_dates(as_in_study) == _words(as_in_study) else ""

    def named_in(self, text: str) -> str:
        """The one station that a file's or folder's name gives. A number counts only after a word like "station"."""
        words = _words(text)
        numbered = [word for before, word in pairwise(words) if before in _STATION_WORDS and word.isdigit()]
        if numbered and len(numbered[0]) < 4 and (self.listed(numbered[0]) or not self.ids):
            return self.listed(numbered[0]) or numbered[0]
        found: Counter[str] = Counter()
        for spelling, station in self._spellings:
            whole = "".join(spelling)
            runs = ("".join(words[start:end]) for end in range(len(words) + 1) for start in range(end))
            if not whole.isdigit() and whole in runs:
                found[station] = max(found[station], len(whole))
        # "Upper Bear" outranks "Bear", but two unrelated names leave it open.
        if not found:
            return ""
        (best, length), *others = found.most_common()
        longest = next("".join(s) for s, station in self._spellings if station == best and len("".join(s)) == length)
        within = {station for spelling, station in self._spellings if "".join(spelling) in longest}
        return best if all(size < length and other in within for other, size in others) else ""


def _stations_of_sites(named: dict[RecordFile, str], sheet: _Stations) -> dict[str, str]:
    """The station that each site number stands for, where the files show it."""
    votes: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for each, station in named.items():
        if each.site and station:
            votes[each.site][station] += 1
    agreeing = sum(counts[sheet.listed(site) or site] for site, counts in votes.items())
    sites = {each.site for each in named if each.site}
    if agreeing * 2 > sum(counts.total() for counts in votes.values()) or (not votes and all(map(sheet.listed, sites))):
        return {site: sheet.listed(site) or (site if votes[site][site] else "") for site in sites}
    return {site: next(iter(counts)) for site, counts in votes.items() if len(counts) == 1}


def _words(text: str) -> list[str]:
    """Runs of letters and of digits, with no leading zeros: "BearCr_02" is bear, cr and 2."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold()
    return [word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", parted)]


def _without_dates(text: str) -> list[str]:
    return _words(_DATE.sub(" ", text))


def _label(download: RecordFile) -> str:
    """A label for a download's receiver: the words of its folders and name, without dates and common words.

    Two receivers seldom share both folder and name.
    """
    parts = []
    for text in (*download.file.folders[-2:], PurePosixPath(download.file.name).stem):
        words = _without_dates(re.sub(r"\(\d+\)", "", text))
        # The number in "file 12" or "week 3" counts downloads, and not receivers.
        counts = {place + 1 for place, word in enumerate(words) if word in _COMMON_WORDS - {"receiver"}}
        parts += [
            word
            for place, word in enumerate(words)
            if word not in _COMMON_WORDS and not (word.isdigit() and place in counts)
        ]
    return " ".join(list(dict.fromkeys(parts))[-6:])


@dataclass
class _Survey:
    """A survey's name, its first and last days, and the tags found on it."""

    name: str
    first_day: pd.Timestamp
    last_day: pd.Timestamp
    tags: set[tuple[int, int]] = field(default_factory=set)

    def holds(self, rows: pd.DataFrame) -> pd.Series:
        return (rows["clock"] >= self.first_day) & (rows["clock"] < self.last_day + _DAY)


def is_named_as_survey(download: RecordFile) -> bool:
    """Whether a download with no positions is named as a survey's is. It may be from a flight whose GPS was off."""
    return bool(_SURVEY_WORD.search("/".join(download.file.name.split("/")[-3:])))


def survey_folders(
    heard: dict[RecordFile, pd.DataFrame], settled: dict[RecordFile, str], sheet: pd.DataFrame, plan: Plan
) -> dict[RecordFile, list[str]]:
    """The folders under surveys/ of each file that is not already `settled` in one. "" is surveys/ itself.

    `heard` has each file's rows of released fish, by the corrected clock. `sheet` has the rows of the surveys sheet.
    """
    surveys = _listed(sheet) or _runs_of_days({each: rows for each, rows in heard.items() if not each.is_table})
    if sheet.empty:
        surveys = _named_after_folders(surveys, {each: heard[each] for each in settled}, settled)
    within = {each: [survey for survey in surveys if survey.holds(rows).any()] for each, rows in heard.items()}
    folders = {each: [] if each.is_table and len(found) > 1 else found[-1:] for each, found in within.items()}
    for each, name in settled.items():
        folders[each] = [survey for survey in surveys if survey.name == name]
    for survey in surveys:
        _add_earlier_flights(survey, heard, folders, [each for each in heard if each not in settled])
    named = {each: [safe_name(s.name) for s in found] or [""] for each, found in folders.items() if each not in settled}
    loose = [each.file.name for each, names in named.items() if names == [""] and not each.is_table]
    if loose:
        why = "no fish within the dates of any survey" if surveys else "nothing that shows a survey"
        plan.to_confirm.append(
            f"{listing(loose, 6)}: {why}. These are in {SURVEYS_FOLDER}/ itself, where each day counts as a survey."
        )
    if several := [each.file.name for each, names in named.items() if len(names) > 1]:
        plan.to_confirm.append(
            f"{listing(several, 6)}: the only records of more than one survey, so there is a copy in the folder of "
            "each. A record counts once, in the survey of its date."
        )
    if sheet.empty and any(names != [""] for names in named.values()):
        if plan.write("surveys.csv", _as_sheet(surveys)):
            plan.to_confirm.append(
                f"surveys.csv is a guess: {counted(len(surveys), 'survey')}, from the runs of days on which fish were "
                "found. Check the dates, and give the kind of any that was by boat or on foot."
            )
        else:
            # With no dates to part them, the flights in one file would count as one survey.
            plan.to_confirm.append("The surveys sheet is blank, so each day counts as a survey. Fill it in.")
            return {each: [""] for each in named}
    return named


def _listed(sheet: pd.DataFrame) -> list[_Survey]:
    """The surveys that have dates. One with no end lasts until the next."""
    rows = sheet.dropna(subset="start").drop_duplicates("survey").sort_values("start")
    first, last = (rows[name].dt.tz_localize(None).dt.floor("D") for name in ("start", "end"))
    last = last.fillna(first.shift(-1) - _DAY).fillna(pd.Timestamp.now().floor("D"))
    return [_Survey(*row) for row in zip(rows["survey"], first, last, strict=True)]


def _runs_of_days(heard: dict[RecordFile, pd.DataFrame]) -> list[_Survey]:
    """Guess the surveys from the days on which fish were found. Each is named for its first day."""
    found = [strongest_by_day(rows) for rows in heard.values()]
    if not found:
        return []
    rows = pd.concat(found)
    surveys: list[_Survey] = []
    for day, of_day in rows.groupby("day"):
        tags = set(of_day.loc[of_day["decodes"] >= _LEAST_DECODES, TAG].itertuples(index=False, name=None))
        last = surveys[-1] if surveys else None
        if last and _goes_on(last, day, tags):
            last.last_day = day
            last.tags |= tags
        elif tags:
            surveys.append(_Survey(f"{day:%Y-%m-%d}", day, day, tags))
    return surveys


def _goes_on(survey: _Survey, day: pd.Timestamp, tags: set[tuple[int, int]]) -> bool:
    """Whether a day on which these tags were found continues a survey.

    A fish has one fix a survey, so a day that finds the same fish again is a survey of its own.
    """
    waited, again = (day - survey.last_day).days, len(tags & survey.tags)
    # A day that only passes a few of them on the way home is no survey: it would have missed all the rest.
    if waited <= _NEXT_DAYS and len(tags) <= len(survey.tags) / 10:
        return True
    return waited <= _WEATHER_DAYS and bool(tags) and again <= min(len(tags), len(survey.tags)) / 3


def _named_after_folders(
    surveys: list[_Survey], heard: dict[RecordFile, pd.DataFrame], settled: dict[RecordFile, str]
) -> list[_Survey]:
    """Name each run of days after the folder of a file that ends in it, and merge the runs of one name."""
    for each, rows in heard.items():
        for survey in [survey for survey in surveys if survey.holds(rows).any()][-1:]:
            survey.name = settled[each]
    merged: dict[str, _Survey] = {}
    for survey in surveys:
        merged.setdefault(survey.name, survey).last_day = survey.last_day
    return list(merged.values())


def _add_earlier_flights(
    survey: _Survey,
    heard: dict[RecordFile, pd.DataFrame],
    folders: dict[RecordFile, list[_Survey]],
    movable: list[RecordFile],
) -> None:
    """Puts a file in a survey's folder too, if it has records of that survey which the folder lacks."""

    def records(each: RecordFile) -> set[tuple[object, ...]]:
        rows = heard[each]
        return set(rows.loc[survey.holds(rows), ["clock", *TAG, "decodes"]].itertuples(index=False, name=None))

    held = set().union(*(records(each) for each, found in folders.items() if survey in found))
    for each in movable:
        if not each.is_table and (new := records(each) - held):
            folders[each].insert(-1, survey)
            held |= new


def _as_sheet(surveys: list[_Survey]) -> str:
    text = io.StringIO()
    rows = [(safe_name(s.name), "", f"{s.first_day:%Y-%m-%d}", f"{s.last_day:%Y-%m-%d}") for s in surveys]
    csv.writer(text, lineterminator="\n").writerows([("survey", "kind", "start", "end"), *rows])
    return text.getvalue()
