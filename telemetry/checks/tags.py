"""Checks of the tags: those heard when or where the sheets say that they should not be, and unlikely rows.

Crews test tags beside towers and in camp, and returned tags go on transmitting in the office. So a tag that is heard
outside its deployment is reported only if it behaves like a fish.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from telemetry.arrays import Mask
from telemetry.checks.inputs import CheckInputs, sound
from telemetry.history.columns import AFTER_END, AT_LARGE, BEFORE_RELEASE
from telemetry.history.deployments import TAG, frequency_text, longer_forms, next_release, tag_text
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.groups import Runs, changes, group_numbers
from telemetry.history.paths import Swims
from telemetry.history.support import is_weak
from telemetry.parsing.times import DAY_S, HOUR_S
from telemetry.problems import Problem, counted, listing
from telemetry.readers.download import UNKNOWN_FREQUENCY
from telemetry.study.toml import lines_to_paste

_BOX_TAGS, _BOX_S, _BOX_KM = 3, HOUR_S / 2, 2.0
# A round of the towers by boat, to test them, is over sooner than this.
_LEAST_TRACK_S = 12 * HOUR_S

_TRAVEL_KM = 2.0
_TIMES_BETTER_HEARD = 5
# Some receivers read a code as one up to this far from it.
_WANDER = 2
_BESIDE_S, _ECHO_SHARE = 300, 0.8

# Few fish shorter than this could carry a radio tag, and few kinds are longer than this many cm.
_SHORTEST_MM = 90


def like_a_fish(rows: pd.DataFrame, fieldwork: Fieldwork) -> Mask:
    """Which of the screened observations are sound, outside their deployment, and yet seem to be of a fish."""
    stage = rows["stage"].to_numpy()
    heard = (stage != AT_LARGE) & (sound(rows) & (rows["channel"] >= 0) & ~rows["far"]).to_numpy()
    if not heard.any():
        return np.asarray(heard)
    heard &= ~is_weak(rows, fieldwork.settings.screening)
    heard[heard] = ~_in_a_box(rows[heard])
    swims, fish, own = Swims(rows, fieldwork.river), Runs(changes(rows["fish_row"])), np.arange(len(rows))
    period = Runs(changes(rows["fish_row"], stage))
    typed, is_fix, range_km = rows["typed"].to_numpy(), (rows["kind"] == "fix").to_numpy(), rows["range_km"].to_numpy()

    def apart(other: np.ndarray) -> Mask:
        return np.asarray(swims.km(other, own) > 1 + (range_km + range_km[other]) / 2)

    def in_period(where: Mask) -> np.ndarray:
        return np.asarray(period.sum(where)[period.of_row])

    release = fish.first_row(rows["kind"] == "release")[fish.of_row]
    away = heard & (apart(release) | (rows["channel"].to_numpy()[release] < 0))
    before = period.previous_row(heard)
    moved = away & apart(before)
    swam = swims.possible(before, own, fieldwork.settings.screening)
    span_s = (period.max(rows["end"], heard) - period.min(rows["start"], heard))[period.of_row]
    travels = (in_period(moved & swam) > in_period(moved & ~swam)) & (span_s >= _LEAST_TRACK_S)

    # Nobody types in a test, and surveys do not find an unused tag again and again far from camp.
    found = away & is_fix & (in_period(away & is_fix) >= 2) & (span_s >= DAY_S)
    before_release = (stage == BEFORE_RELEASE) & (found | (away & typed & is_fix))

    returned = fish.last_row((rows["kind"] == "return") & (rows["source"] != "released"))[fish.of_row]
    carried = _at_home(rows, heard, span_s, fieldwork) | ~swims.possible(returned, own, fieldwork.settings.screening)
    carried |= (rows["channel"].to_numpy()[returned] >= 0) & ~apart(returned)
    after_end = (stage == AFTER_END) & away & ~((returned >= 0) & carried)
    return np.asarray(heard & (travels | (in_period(before_release | after_end) > 0)))


def _in_a_box(rows: pd.DataFrame) -> Mask:
    """Which observations seem to be of tags carried in a box.

    Such tags come into range of one receiver together, and fish do not.
    """
    place = group_numbers(pd.factorize(rows["source"])[0], rows["channel"], rows["rkm"] // _BOX_KM)
    keys = place * 1e11 + rows["start"].to_numpy()
    in_order = np.sort(keys)
    together = np.searchsorted(in_order, keys + _BOX_S, "right") - np.searchsorted(in_order, keys - _BOX_S)
    return np.asarray((together >= _BOX_TAGS) & ~rows["typed"])


def _at_home(rows: pd.DataFrame, heard: Mask, span_s: np.ndarray, fieldwork: Fieldwork) -> Mask:
    """Which observations are where a returned tag may well be.

    That is by a listed place, lying at a station, or back at a station that the tag had passed.
    """
    stay = group_numbers(rows["fish_row"], rows["site_row"])
    earlier = (rows["accepted"] | (rows["stage"] == BEFORE_RELEASE)).to_numpy()
    home = (rows["kind"] == "visit").to_numpy() & (np.isin(stay, stay[earlier]) | (span_s >= DAY_S))
    here = [rows[name].to_numpy()[heard, None] for name in ("channel", "rkm", "range_km")]
    if len(places := fieldwork.places):
        km = np.add(*fieldwork.river.route(here[0], here[1], places["channel"].to_numpy(), places["rkm"].to_numpy()))
        home[heard] |= (km <= here[2]).any(axis=1)
    return np.asarray(home)


def unlisted_tags(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the tags that were heard well but are on no sheet, with the fish that each could be."""
    strangers, file = _strangers(inputs), inputs.fieldwork.sheets["tags"].file
    echoes = _echoes(inputs, strangers)
    if len(echoes):
        cases = listing(
            f"{tag_text(*strangers.loc[stranger, TAG])} beside fish {name}" for stranger, name in echoes.items()
        )
        message = f"{counted(len(echoes), 'unlisted code')} heard only as a misreading of a listed tag: {cases}."
        yield Problem("note", "misread_code", message, file)
    strangers = strangers.drop(index=echoes.index)
    slips = _likely_slips(inputs, strangers)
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

    others, ours = strangers.drop(index=slips["stranger"].unique()), set(inputs.fieldwork.fish["frequency_khz"])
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


def _strangers(inputs: CheckInputs) -> pd.DataFrame:
    """Unlisted tags that were heard well, and whether each moved as a fish could."""
    heard = inputs.unlisted
    heard = heard[sound(heard) & (heard["reason"] == "") & (heard["end"] >= inputs.fieldwork.season[0])].reset_index(
        drop=True
    )
    swims, rows = Swims(heard, inputs.fieldwork.river), np.arange(len(heard))
    before = Runs(changes(heard["fish_row"])).previous_row(True)
    moved = swims.km(before, rows) > _TRAVEL_KM
    possible = swims.possible(before, rows, inputs.fieldwork.settings.screening)
    tags = heard.assign(swam=moved & possible, flew=~possible).groupby("fish_row")
    tags = tags.agg(
        records=("records", "sum"),
        decodes=("decodes", "sum"),
        first=("start", "min"),
        last=("end", "max"),
        swam=("swam", "sum"),
        flew=("flew", "sum"),
    )
    names = inputs.loaded.identified.unlisted
    return tags.assign(travels=tags["swam"] > tags["flew"]).join(
        names.set_axis(names.index + len(inputs.fieldwork.fish))
    )


def _echoes(inputs: CheckInputs, strangers: pd.DataFrame) -> pd.Series:
    """The unlisted tags that seem to be misreadings of a listed one, each with the name of that tag's fish.

    Such a tag has a like code, and is seldom heard except while the listed one is.
    """
    fish, columns = inputs.fieldwork.fish, ["fish_row", "source", "start", "end", "decodes"]
    like = (
        strangers[TAG]
        .reset_index(names="fish_row")
        .merge(fish[TAG].reset_index(names="listed_row"), on="frequency_khz")
    )
    apart = (like["code_x"] - like["code_y"]).abs()
    one_digit = sum(like["code_x"] // 10**place % 10 != like["code_y"] // 10**place % 10 for place in range(4)) == 1
    like = like.loc[(apart > 0) & ((apart <= _WANDER) | one_digit), ["fish_row", "listed_row"]]
    heard = inputs.unlisted[sound(inputs.unlisted)]
    heard = heard.loc[heard["fish_row"].isin(like["fish_row"]), columns].reset_index(names="row")
    own = inputs.screened.loc[sound(inputs.screened), columns].rename(columns={"fish_row": "listed_row"})
    # Each observation is set beside the latest of the fish's there that had begun by its end.
    beside = pd.merge_asof(
        heard.merge(like).assign(by=lambda rows: rows["end"] + _BESIDE_S).sort_values("by"),
        own.assign(by=own["start"]).sort_values("by"),
        on="by",
        by=["listed_row", "source"],
        suffixes=("", "_own"),
    )
    covered = (beside["start"] >= beside["start_own"] - _BESIDE_S) & (beside["end"] <= beside["end_own"] + _BESIDE_S)
    beside["echo"] = covered & (2 * beside["decodes_own"] >= beside["decodes"])
    shares = (
        beside.groupby(["fish_row", "listed_row"], as_index=False)["echo"].mean().sort_values("echo", kind="stable")
    )
    best = shares[shares["echo"] >= _ECHO_SHARE].drop_duplicates("fish_row", keep="last")
    return pd.Series(fish["fish"].to_numpy()[best["listed_row"]], best["fish_row"].to_numpy()).sort_index()


def _likely_slips(inputs: CheckInputs, strangers: pd.DataFrame) -> pd.DataFrame:
    """For each fish that is hardly heard, the best-heard unlisted tag that one slip of the pen would explain."""
    fish, own = inputs.fieldwork.fish, inputs.screened[["fish_row", "stage", "decodes", "support"]]
    own = own[own["stage"] == AT_LARGE]
    unheard = fish.loc[~fish.index.isin(own["fish_row"][sound(own)]), ["fish", "line", "released", *TAG]]
    unheard["own_decodes"] = own.groupby("fish_row")["decodes"].sum().reindex(unheard.index, fill_value=0)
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


def heard_after_return(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the returned tags that went on being heard: a warning if they behave like fish, and otherwise a note."""
    fish, rows, file = inputs.fieldwork.fish, inputs.screened, inputs.fieldwork.sheets["returns"].file
    late = (rows["stage"] == AFTER_END) & sound(rows) & fish["ends_by_return"].to_numpy()[rows["fish_row"]]
    late &= rows["end"] > fish["ends"].to_numpy()[rows["fish_row"]]
    if not late.any():
        return
    in_river = rows[late & like_a_fish(rows, inputs.fieldwork)]
    if len(in_river):
        cases = listing(
            (
                f"fish {fish['fish'][fish_row]} was returned on {inputs.day(fish['taken_out'][fish_row])}, but "
                f"its tag was heard at {' and '.join(heard['source'].unique()[:3])} "
                f"until {inputs.day(heard['end'].max())}"
                for fish_row, heard in in_river.groupby("fish_row")
            ),
            6,
        )
        message = f"{cases}. Check the return, and whether the tag went into a fish that is not on the tag sheet."
        names, returns = fish["fish"][in_river["fish_row"].unique()], inputs.fieldwork.returns
        line = returns["line"][returns["fish_row"].isin(names.index)].min()
        yield Problem("warning", "heard_after_return", message, file, line, "; ".join(names))
    if len(ashore := fish["fish"][np.setdiff1d(rows["fish_row"][late], in_river["fish_row"])]):
        message = (
            f"{counted(len(ashore), 'returned tag')} went on being heard, as in a camp or an office: fish "
            f"{listing(ashore)}. Those records are not used."
        )
        yield Problem("note", "heard_after_return", message, file)


def overlapping_deployments(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the tags that were put in a fish while another had them, or with no return or end for the earlier fish."""
    fish, file = inputs.fieldwork.deployments, inputs.fieldwork.sheets["tags"].file
    reused = next_release(fish)
    accounted = (fish["ended"] < reused + DAY_S) | (fish["taken_out"] < reused + DAY_S) | (fish["ends"] < reused - 1)
    accounted |= fish.groupby(TAG)["fish_row"].transform("nunique") == 1
    overlaps = reused.notna() & ~accounted & ((fish["ended"] > reused) | (reused - fish["released"] < DAY_S))
    if len(rows := fish[overlaps]):
        holders = fish.groupby(TAG)["fish"].transform(listing)
        cases = listing(
            f"{tag_text(row.frequency_khz, row.code)} is in fish {holders[row.Index]} at once"
            for row in rows.itertuples()
        )
        message = (
            f"{cases}. From the later release, a tag's records go to the later fish. Correct a tag or a date "
            f"on {counted(len(rows), 'row')}."
        )
        yield Problem("warning", "overlapping_deployments", message, file, rows["line"].min(), "; ".join(rows["fish"]))
    if len(rows := fish[reused.notna() & ~accounted & ~overlaps]):
        message = (
            f"{counted(len(rows), 'tag')} {'was' if len(rows) == 1 else 'were'} redeployed with no return or end for "
            f"the earlier fish ({listing(rows['fish'])}). "
            "Add the returns, or a harvested fish will not count as one. Where none is known, fill in `ended`."
        )
        yield Problem("warning", "redeployed_tag", message, file, rows["line"].min())


def dates_outside_season(inputs: CheckInputs) -> Iterator[Problem]:
    """Report the releases outside the season, and the returns that are too late to be used."""
    fieldwork, (start, end) = inputs.fieldwork, inputs.fieldwork.season
    released, tags = fieldwork.fish["released"], fieldwork.sheets["tags"].file
    for setting, outside, extreme in (("start", released < start, "min"), ("end", released > end, "max")):
        if not outside.any():
            continue
        rows, day = fieldwork.fish[outside], inputs.day(released[outside].agg(extreme))
        cases = listing(f"{row.fish} on {inputs.day(row.released)}" for row in rows.itertuples())
        message = f"{len(rows)} fish {'was' if len(rows) == 1 else 'were'} released outside the season: {cases}. "
        # Where most rows disagree with the season, it is the season that is wrong, and no fish's row.
        if 2 * len(rows) > len(released) > 2:
            message += f"If those dates are right, set {setting} in study.toml to take in {day}."
            yield Problem("warning", "outside_season", message, tags, rows["line"].min())
        else:
            message += "Check the date."
            yield Problem("warning", "outside_season", message, tags, rows["line"].min(), "; ".join(rows["fish"]))
    if len(late := fieldwork.returns[fieldwork.returns["time"] > max(end, inputs.until)]):
        names, last = fieldwork.fish["fish"][late["fish_row"]], inputs.day(late["time"].max())
        message = (
            f"{counted(len(late), 'return')}, of fish {listing(names)}, cannot be used, being dated after the season's "
            f"end. If the dates are right and should count, set end = {last} in study.toml."
        )
        yield Problem(
            "warning", "outside_season", message, fieldwork.sheets["returns"].file, late["line"].min(), "; ".join(names)
        )


def lengths_in_cm(inputs: CheckInputs) -> Iterator[Problem]:
    """Report a tag sheet whose median length is too small to be in mm."""
    sheet, lengths = inputs.fieldwork.sheets["tags"], inputs.fieldwork.fish["length"].dropna()
    if len(lengths) and lengths.median() < _SHORTEST_MM:
        message = (
            f"the lengths of {len(lengths)} fish were read as {lengths.min():g} to {lengths.max():g} mm, which is "
            "small for a radio tag. If they are in cm, say so in study.toml:"
        )
        paste = lines_to_paste(["columns"], [(sheet.headers["length"], "length (cm)", "")])
        yield Problem("warning", "length_unit", message, sheet.file).cured_by(paste)
