"""How often screening takes noise for a fish, measured on the study itself with no answer key.

A decoy is a frequency and code that no fish has. Each is given a real fish's release and screened as fish are, so any
that is believed is a false detection. Codes with a pulse train are other people's tags, and are no decoys.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from telemetry.history.columns import AT_LARGE
from telemetry.history.fieldwork import Fieldwork
from telemetry.history.noise import decoy_count
from telemetry.history.observations import Observations, in_order
from telemetry.history.screening import screen
from telemetry.problems import Problem, counted
from telemetry.readers.download import NO_CODE

ALL_RECEIVERS = "all"
ENOUGH_DECOYS = 20

_TOO_MANY_SHARE, _TOO_MANY = 0.05, 2


@dataclass(frozen=True)
class Decoys:
    """The screened decoys. `count` includes those never logged, and `screened` has the rows of the rest."""

    count: int
    screened: pd.DataFrame

    @property
    def believed(self) -> int:
        return int(self.screened["fish_row"][self.screened["accepted"]].nunique())

    @property
    def summary(self) -> str:
        """One sentence on how well screening did."""
        if not self.count:
            return "False detections cannot be measured: the receivers logged no code that was never deployed."
        few = ", too few to say much" if self.count < ENOUGH_DECOYS else ""
        return (
            f"False detections: screening believed {self.believed} of {counted(self.count, 'code')} "
            f"that no fish has ({self.believed / self.count:.1%}{few})."
        )

    def problems(self, fieldwork: Fieldwork) -> list[Problem]:
        if self.believed < _TOO_MANY or self.believed <= _TOO_MANY_SHARE * self.count:
            return []
        screening, passed = fieldwork.settings.screening, self.screened[self.screened["accepted"]]
        cure = (
            f"raise [screening] min_support from {screening.min_support:g}"
            if screening.min_decodes is None
            else "tighten or remove the fixed rule under [screening]"
        )
        message = (
            f"screening believed {self.believed} of {self.count} codes that no fish has, most often at "
            f"{passed['source'].mode()[0]}, so about as large a share of fish may have a false detection. If those "
            f"codes are real tags, list them as fish or as test_codes. Otherwise {cure}."
        )
        return [Problem("warning", "false_detections", message)]


def run_decoys(observed: Observations, tags: pd.DataFrame, fieldwork: Fieldwork) -> Decoys:
    """Screen every decoy as if it were a fish. `tags` has the frequency and code of each `fish_row`."""
    heard, fish = observed.unlisted, fieldwork.fish[fieldwork.fish["fault"] == ""]
    logged = np.union1d(heard["fish_row"], observed.fish["fish_row"][observed.fish["kind"].isin(["visit", "fix"])])
    # A frequency that no receiver scanned would add decoys that could never be heard.
    fish = fish[fish["frequency_khz"].isin(tags["frequency_khz"].iloc[logged])]
    ours = tags[tags["frequency_khz"].isin(fish["frequency_khz"]) & (tags["code"] != NO_CODE)]
    ours = ours[(ours.index < len(fieldwork.fish)) | ours.index.isin(heard["fish_row"])]
    real = ours[
        (ours.index < len(fieldwork.fish)) | ours.index.isin(heard["fish_row"][heard["train"] | heard["typed"]])
    ]
    releases = observed.fish[(observed.fish["kind"] == "release") & observed.fish["fish_row"].isin(fish.index)]
    decoys = ours.index.difference(real.index)
    if decoys.empty or releases.empty:
        return Decoys(0, screen(observed.fish.iloc[:0], fieldwork.river, fieldwork.settings.screening))
    released = releases.iloc[np.arange(len(decoys)) % len(releases)].assign(fish_row=decoys)
    heard = heard[heard["end"] >= heard["fish_row"].map(released.set_index("fish_row")["start"])].assign(stage=AT_LARGE)
    screened = screen(in_order(pd.concat([released, heard])), fieldwork.river, fieldwork.settings.screening)
    return Decoys(decoy_count(ours, real, fish), screened[screened["kind"] != "release"])


def by_receiver(decoys: Decoys, noise: pd.DataFrame, screened: pd.DataFrame) -> pd.DataFrame:
    """A row for each receiver and a last for all: its noise, its decoys, and what became of the fish's observations."""
    own = screened[screened["kind"].isin(["visit", "fix"]) & ~screened["typed"]]
    own = own[["kind", "source"]].assign(believed=own["accepted"], rejected_as_noise=own["doubted"] & own["weak"])
    of_decoys = {"decoys_logged": decoys.screened, "decoys_believed": decoys.screened[decoys.screened["accepted"]]}
    receiver = ["kind", "source"]
    rows = noise.set_index(receiver).assign(decoys=decoys.count)
    rows = rows.assign(**{name: some.groupby(receiver)["fish_row"].nunique() for name, some in of_decoys.items()})
    rows = rows.join(own.groupby(receiver).sum()).fillna(0).astype("int64").sort_index(ascending=[False, True])
    total = {
        **rows.sum(),
        "decoys": decoys.count,
        **{name: some["fish_row"].nunique() for name, some in of_decoys.items()},
    }
    rows = pd.concat([rows.reset_index(), pd.DataFrame([{"kind": "", "source": ALL_RECEIVERS, **total}])])
    kind = rows.pop("kind").replace({"visit": "station", "fix": "survey"})
    rows.insert(1, "kind", kind.to_numpy())
    return rows.rename(columns={"source": "receiver"}).reset_index(drop=True)
