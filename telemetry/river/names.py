"""Stream names: giving them, and looking them up."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from telemetry.arrays import Integers
from telemetry.errors import suggestion
from telemetry.problems import listing

_MAIN_STREAM = "Main stem"
# Channels of one name that join this close together are mouths of one stream.
_ONE_DELTA_KM = 1.0
_COLUMNS = ["stream", "named", "parent", "mouth_rkm", "top_rkm", "label", "side_channel", "main", "joins"]


def name_key(name: str) -> str:
    """A name in lower case with single spaces, by which spellings are compared."""
    return " ".join(name.casefold().split())


def name_channels(channels: pd.DataFrame) -> pd.DataFrame:
    """Completes a table of `stream` (or ""), `parent`, `mouth_rkm` and `top_rkm`, with parents first.

    Names the unnamed creeks, and adds a `label` that tells apart different streams of one name.
    """
    given, parent, mouth_rkm = (channels[column].tolist() for column in ("stream", "parent", "mouth_rkm"))
    rivers = [channel for channel, below in enumerate(parent) if below < 0]
    for number, channel in enumerate(rivers):
        given[channel] = given[channel] or (f"{_MAIN_STREAM} {number + 1}" if number else _MAIN_STREAM)
    stream = given.copy()
    landmark = [0] * len(given)  # the nearest named channel downstream
    lowest = list(range(len(given)))  # the lowest channel of the same stream
    top_rkm = channels["top_rkm"].tolist()
    first_to_join: dict[tuple[str, int], int] = {}
    taken: Counter[str] = Counter()

    def unique(name: str) -> str:
        taken[name] += 1
        return name if taken[name] == 1 else f"{name} ({taken[name]})"

    def joining(channel: int) -> str:
        if parent[channel] < 0:
            return f"at mouth {rivers.index(channel) + 1}"
        return f"at {given[landmark[channel]]} rkm {mouth_rkm[channel]:.1f}"

    for channel in range(1, len(given)):
        if parent[channel] < 0:
            landmark[channel] = channel
            continue
        below = landmark[channel] = parent[channel] if given[parent[channel]] else landmark[parent[channel]]
        if not given[channel]:
            stream[channel] = unique(f"Unnamed creek {joining(channel)}")
        elif given[channel] == given[below]:
            lowest[channel] = lowest[below]
        elif given[channel] == given[landmark[below]] and mouth_rkm[below] >= top_rkm[landmark[below]]:
            # A river goes on under its own name above a named lake.
            lowest[channel] = lowest[landmark[below]]
        else:
            other = first_to_join.setdefault((given[channel], parent[channel]), channel)
            if abs(mouth_rkm[channel] - mouth_rkm[other]) < _ONE_DELTA_KM:
                lowest[channel] = other

    length_km = np.bincount(lowest, weights=channels["top_rkm"] - channels["mouth_rkm"], minlength=len(given))
    length_km[0] = np.inf
    label, seen = stream.copy(), set()
    for channel in np.argsort(-length_km, kind="stable").tolist():
        if lowest[channel] == channel and stream[channel] in seen:
            label[channel] = unique(f"{stream[channel]} {joining(channel)}")
        seen.add(stream[channel])
    named = channels.assign(
        stream=stream,
        named=[bool(name) for name in given],
        label=[label[channel] for channel in lowest],
        side_channel=False,
        main=channels.index,
        joins=parent,
    )
    return named[_COLUMNS].rename_axis("channel")


def with_side_channels(channels: pd.DataFrame, sides: pd.DataFrame) -> pd.DataFrame:
    """Append side channels to a table of channels.

    `sides` has `stream`, `main`, `mouth_rkm` and `top_rkm`. One with no name takes that of its main channel.
    """
    main, named = channels.loc[sides["main"]].set_axis(sides.index), sides["stream"] != ""
    sides = sides.assign(
        **{column: sides["stream"].where(named, main[column]) for column in ("stream", "label")},
        named=named,
        side_channel=True,
        parent=sides["main"],
        joins=sides["main"],
    )
    return pd.concat([channels, sides[_COLUMNS].astype(channels.dtypes)], ignore_index=True).rename_axis("channel")


class StreamNames:
    """Finds the channels that a typed name may mean."""

    def __init__(self, channels: pd.DataFrame) -> None:
        self._channels = channels
        self._by_key: defaultdict[str, list[int]] = defaultdict(list)
        channels = channels[channels["named"] | ~channels["side_channel"]]
        longest_first = channels.iloc[np.argsort(channels["mouth_rkm"] - channels["top_rkm"], kind="stable")]
        columns = (longest_first.index, longest_first["stream"], longest_first["label"])
        for channel, stream, label in zip(*(column.tolist() for column in columns), strict=True):
            for key in {name_key(name) for name in {stream, label}}:
                self._by_key[key].append(channel)
        main = channels["label"].iloc[0]
        self._by_key[""] = longest_first.index[longest_first["label"] == main].tolist()

    def find(self, name: str) -> Integers:
        """The channels of this name, longest first. A blank name means the main stream.

        A side channel is found only by a name of its own.
        """
        return np.array(self._by_key.get(name_key(name), []), dtype=np.int64)

    def unknown(self, name: str) -> str:
        """The message for a name that no stream has, with a suggestion or a list of those known."""
        known = self._channels["label"][self._channels["named"]].unique()
        cure = suggestion(name.strip(), known) or f" It has {listing(known)}."
        return f'The river has no stream "{name.strip()}".{cure}'
