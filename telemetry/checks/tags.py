"""Tags that are heard when or where the sheets say that they should not be."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.checks.subject import Subject, sound
from telemetry.checks.tracks import like_a_fish
from telemetry.history.columns import AFTER_END, AT_LARGE
from telemetry.history.deployments import TAG
from telemetry.history.frequencies import frequency_text, longer_forms, tag_text
from telemetry.history.groups import Runs, changes
from telemetry.history.paths import Swims
from telemetry.parsing.times import DAY_S
from telemetry.problems import Problem, counted, listing
from telemetry.readers.download import UNKNOWN_FREQUENCY

_TRAVEL_KM = 2.0
_TIMES_BETTER_HEARD = 5
# Some receivers read a code as one up to this far from it.
_WANDER = 2
_BESIDE_S, _ECHO_SHARE = 300, 0.8


def unlisted_tags(subject: Subject) -> Iterator[Problem]:
    strangers, file = _strangers(subject), subject.work.sheets["tags"].file
    echoes = _echoes(subject, strangers)
    if len(echoes):
        cases = listing(
            f"{tag_text(*strangers.loc[stranger, TAG])} beside fish {name}" for stranger, name in echoes.items()
        )
        message = f"{counted(len(echoes), 'unlisted code')} heard only as a misreading of a listed tag: {cases}."
        yield Problem("note", "misread_code", message, file)
    strangers = strangers.drop(index=echoes.index)
    slips = _likely_slips(subject, strangers)
    # A fish whose tag is right, and whose row has some other fault, explains its tag and needs no correction.
    right = [
        row.code == row.code_heard
        and row.frequency_khz_heard
        in (row.frequency_khz, *longer_forms(row.frequency_khz, [row.frequency_khz_heard], True))
        and row.frequency_khz != UNKNOWN_FREQUENCY
        for row in slips.itertuples()
    ]
    corrections = slips[~np.array(right, dtype=bool)]
    same_code = corrections["code"] == corrections["code_heard"]
    for (listed, heard), rows in corrections[same_code].groupby(["frequency_khz", "frequency_khz_heard"]):
        where = "with no frequency" if listed == UNKNOWN_FREQUENCY else f"on {frequency_text(listed)}"
        message = (
            f"code {listing(rows['code'], 40)} (fish {listing(rows['fish'], 40)}), listed "
            f"{where}, is hardly heard there, "
            f"but has {counted(rows['records'].sum(), 'record')} on {frequency_text(heard)}. The frequency is "
            f"probably {frequency_text(heard)}: check the tagging forms."
        )
        yield Problem("warning", "likely_tag_error", message, file, rows["line"].min(), "; ".join(rows["fish"]))
    for row in corrections[~same_code].itertuples():
        message = (
            f"{tag_text(row.frequency_khz, row.code)} is hardly heard, but code {row.code_heard}, which is not listed, "
            f"has {counted(row.records, 'record')}. The code of fish {row.fish} is probably {row.code_heard}: "
            "check the form."
        )
        yield Problem("warning", "likely_tag_error", message, file, row.line, row.fish)

    others, ours = strangers.drop(index=slips["stranger"].unique()), set(subject.work.fish["frequency_khz"])
    for khz, rows in others[others["travels"]].groupby("frequency_khz"):
        message = (
            f"{frequency_text(khz)} code {listing(rows['code'], 40)}: not on the tag sheet, but travelling like a "
            "fish. Add it if it is yours; it may be another project's."
        )
        yield Problem("warning" if khz in ours else "note", "unlisted_tag", message, file)
    if len(still := others[~others["travels"]]):
        names = listing(tag_text(*tag) for tag in still[TAG].itertuples(index=False))
        message = (
            f"{counted(len(still), 'unlisted tag')} heard well without travelling: {names}. Such tags may "
            "be test tags or another project's."
        )
        yield Problem("note", "unlisted_tag", message, file)


def _strangers(subject: Subject) -> pd.DataFrame:
    """Unlisted tags that were heard well, and whether each moved as a fish could."""
    heard = subject.unlisted
    heard = heard[sound(heard) & (heard["reason"] == "") & (heard["end"] >= subject.work.season[0])].reset_index(
        drop=True
    )
    swims, rows = Swims(heard, subject.work.river), np.arange(len(heard))
    before = Runs(changes(heard["who"])).previous_row(True)
    moved = swims.km(before, rows) > _TRAVEL_KM
    possible = swims.possible(before, rows, subject.work.settings.screening)
    tags = heard.assign(swam=moved & possible, flew=~possible).groupby("who")
    tags = tags.agg(
        records=("records", "sum"),
        decodes=("decodes", "sum"),
        first=("start", "min"),
        last=("end", "max"),
        swam=("swam", "sum"),
        flew=("flew", "sum"),
    )
    names = subject.loaded.identified.unlisted
    return tags.assign(travels=tags["swam"] > tags["flew"]).join(names.set_axis(names.index + len(subject.work.fish)))


def _echoes(subject: Subject, strangers: pd.DataFrame) -> pd.Series:
    """The unlisted tags that were heard only while a listed tag with a like code was, and the name of its fish."""
    fish, columns = subject.work.fish, ["who", "source", "start", "end", "decodes"]
    like = strangers[TAG].reset_index(names="who").merge(fish[TAG].reset_index(names="fish_row"), on="frequency_khz")
    apart = (like["code_x"] - like["code_y"]).abs()
    one_digit = sum(like["code_x"] // 10**place % 10 != like["code_y"] // 10**place % 10 for place in range(4)) == 1
    like = like.loc[(apart > 0) & ((apart <= _WANDER) | one_digit), ["who", "fish_row"]]
    heard = subject.unlisted[sound(subject.unlisted)]
    heard = heard.loc[heard["who"].isin(like["who"]), columns].reset_index(names="row")
    own = subject.screened.loc[sound(subject.screened), columns].rename(columns={"who": "fish_row"})
    # Each observation is set beside the latest of the fish's there that had begun by its end.
    beside = pd.merge_asof(
        heard.merge(like).assign(by=lambda rows: rows["end"] + _BESIDE_S).sort_values("by"),
        own.assign(by=own["start"]).sort_values("by"),
        on="by",
        by=["fish_row", "source"],
        suffixes=("", "_own"),
    )
    covered = (beside["start"] >= beside["start_own"] - _BESIDE_S) & (beside["end"] <= beside["end_own"] + _BESIDE_S)
    beside["echo"] = covered & (2 * beside["decodes_own"] >= beside["decodes"])
    shares = beside.groupby(["who", "fish_row"], as_index=False)["echo"].mean().sort_values("echo", kind="stable")
    best = shares[shares["echo"] >= _ECHO_SHARE].drop_duplicates("who", keep="last")
    return pd.Series(fish["fish"].to_numpy()[best["fish_row"]], best["who"].to_numpy()).sort_index()


def _likely_slips(subject: Subject, strangers: pd.DataFrame) -> pd.DataFrame:
    """For each fish that is hardly heard, the best-heard unlisted tag that one slip of the pen would explain."""
    fish, own = subject.work.fish, subject.screened[["who", "stage", "decodes", "support"]]
    own = own[own["stage"] == AT_LARGE]
    unheard = fish.loc[~fish.index.isin(own["who"][sound(own)]), ["fish", "line", "released", *TAG]]
    unheard["own_decodes"] = own.groupby("who")["decodes"].sum().reindex(unheard.index, fill_value=0)
    pairs = unheard.merge(strangers.reset_index(names="stranger"), how="cross", suffixes=("", "_heard"))
    same_frequency = pairs["frequency_khz"] == pairs["frequency_khz_heard"]
    digits = [np.column_stack([pairs[c] // 10**place % 10 for place in range(4)]) for c in ("code", "code_heard")]
    differing = (digits[0] != digits[1]).sum(axis=1)
    swapped = (differing == 2) & (np.sort(digits[0]) == np.sort(digits[1])).all(axis=1)
    pairs["same_code"] = pairs["code"] == pairs["code_heard"]
    # Many codes are one digit apart by chance, so that slip needs the better evidence.
    near_code = same_frequency & ((differing == 1) | swapped) & pairs["travels"]
    near_code &= pairs["first"] >= pairs["released"] - DAY_S
    could_be_ours = (
        pairs["travels"]
        | pairs["frequency_khz_heard"].isin(fish["frequency_khz"])
        | (pairs["frequency_khz"] == UNKNOWN_FREQUENCY)
    )
    fits = ((pairs["same_code"] & could_be_ours) | near_code) & ~(pairs["last"] < pairs["released"])
    pairs = pairs[fits & (pairs["decodes"] >= _TIMES_BETTER_HEARD * pairs["own_decodes"])]
    pairs = pairs.assign(wait=(pairs["first"] - pairs["released"]).abs())
    best = pairs.sort_values(["same_code", "travels", "wait"], ascending=[False, False, True], kind="stable")
    return best.drop_duplicates("stranger").drop_duplicates("fish").sort_values("line")


def heard_after_return(subject: Subject) -> Iterator[Problem]:
    fish, rows, file = subject.work.fish, subject.screened, subject.work.sheets["returns"].file
    late = (rows["stage"] == AFTER_END) & sound(rows) & fish["ends_by_return"].to_numpy()[rows["who"]]
    late &= rows["end"] > fish["ends"].to_numpy()[rows["who"]]
    if not late.any():
        return
    in_river = rows[late & like_a_fish(rows, subject.work)]
    if len(in_river):
        cases = listing(
            (
                f"fish {fish['fish'][who]} was returned on {subject.day(fish['taken_out'][who])}, but its tag was "
                f"heard at {' and '.join(heard['source'].unique()[:3])} until {subject.day(heard['end'].max())}"
                for who, heard in in_river.groupby("who")
            ),
            6,
        )
        message = f"{cases}. Check the return, and whether the tag went into a fish that is not on the tag sheet."
        names, returns = fish["fish"][in_river["who"].unique()], subject.work.returns
        line = returns["line"][returns["who"].isin(names.index)].min()
        yield Problem("warning", "heard_after_return", message, file, line, "; ".join(names))
    if len(ashore := fish["fish"][np.setdiff1d(rows["who"][late], in_river["who"])]):
        message = (
            f"{counted(len(ashore), 'returned tag')} went on being heard, as in a camp or an office: fish "
            f"{listing(ashore)}. Those records are not used."
        )
        yield Problem("note", "heard_after_return", message, file)
