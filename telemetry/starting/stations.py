"""Which station each download comes from."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import PurePosixPath

import pandas as pd

from telemetry.parsing.names import listed_name
from telemetry.problems import counted, listing
from telemetry.starting.heap import safe_name
from telemetry.starting.plan import HeapFile, Plan
from telemetry.starting.records import RecordFile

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
    sheet = _Stations(stations)
    return sheet.of_folders(file.folders) or sheet.named_in(PurePosixPath(file.name).stem)


def folder_under(top: str, folders: Iterable[str]) -> str:
    """For a file that is already in a study's stations/ or surveys/, the name of its folder there."""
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
        """The nearest folder that is named for a station. A bare number within a year's folder may be a month."""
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
    """What its folder and name have left when dates are taken out. Two receivers seldom share both."""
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
