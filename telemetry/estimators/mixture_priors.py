"""What the species and age mixture assumes before it sees a day's fish.

Defaults are from Appendices E2 and E3 of the Alaska Department of Fish and Game's report on Kenai River Chinook
salmon sonar in 2010. Its precisions are given here as standard deviations, and its centimetres as millimetres.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from telemetry.errors import StudyError

Size = Literal["length", "elsd"]
_Positive = Annotated[float, Field(gt=0)]
# Below this a beta prior's mass lies too near 0 for a float to hold.
_Weight = Annotated[float, Field(ge=0.01, le=1e6)]


class _Prior(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Normal(_Prior):
    """An `sd` of 0 fixes the value."""

    mean: float
    sd: float = Field(ge=0)


class Age(_Prior):
    """An age class. `spread` is the SD of length among its fish; without it, that is estimated."""

    mean: _Positive
    sd: float = Field(ge=0)
    spread: _Positive | None = None
    includes: list[str] = []
    weight: _Weight | None = None
    catchability: _Positive = 1


class Species(_Prior):
    """Without `ages`, the classes are those of the netted fish."""

    ages: dict[str, Age] = {}
    weight: _Weight | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({age.weight is None for age in self.ages.values()}) > 1:
            raise ValueError("give every age a weight, or none")
        labels = [label for name, age in self.ages.items() for label in {name, *age.includes}]
        if len(labels) > len(set(labels)):
            raise ValueError("an age is in two classes; keep it in one")
        return self


class Tethered(_Prior):
    """A fish of known length, measured as netted fish are, and its size on the sonar."""

    length: _Positive
    size: _Positive
    species: str = ""


class Priors(_Prior):
    """size = intercept + slope * (length_factor * length + length_shift - 750) + offset + error.

    Lengths are in mm. The offset is for every species but the one estimated. The error's SD is uniform between the two
    values of `error`. No `species` means the Kenai's, if the one estimated is among them.
    """

    size: Size
    intercept: Normal
    slope: Normal
    offset: Normal
    error: tuple[Annotated[float, Field(ge=0)], _Positive]
    length_factor: _Positive
    length_shift: float
    tethered: list[Tethered] = []
    species: dict[str, Species] | None = None
    steps: int = Field(default=400, ge=4, le=20_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.error[0] > self.error[1]:
            raise ValueError("give the least error first, then the greatest")
        if self.species and len(set(map(species_key, self.species))) < len(self.species):
            raise ValueError("a species is named twice; keep one")
        return self

    @property
    def calibrated(self) -> bool:
        """The report's priors for ELSD say nothing without its tethered fish, which it does not print."""
        own = all(getattr(self, name) != _DEFAULTS["elsd"][name] for name in ("intercept", "slope", "offset"))
        return self.size == "length" or own or len(self.tethered) >= 5


_DEFAULTS: dict[str, dict[str, Any]] = {
    "length": {
        "intercept": Normal(mean=750, sd=200),
        "slope": Normal(mean=0.8, sd=0.2),
        "offset": Normal(mean=0, sd=0),
        "error": (0, 200),
        "length_factor": 1.1,
        "length_shift": 2,
    },
    "elsd": {
        "intercept": Normal(mean=0, sd=100),
        "slope": Normal(mean=0, sd=10),
        "offset": Normal(mean=0, sd=100),
        "error": (0, 2),
        "length_factor": 1,
        "length_shift": 0,
    },
}

_KENAI_AGES = {
    "chinook": {"3 and 4": "3 4 0.2 0.3 1.1 1.2 2.1", "5": "0.4 1.3 2.2", "6 and 7": "6 7 0.5 1.4 1.5 2.3 2.4"},
    # The report does not name these classes. Their lengths are those of one, two and three years at sea.
    "sockeye": {"1 at sea": "0.1 1.1 2.1 3.1", "2 at sea": "0.2 1.2 2.2 3.2", "3 at sea": "0.3 1.3 2.3 3.3 1.4 2.4"},
}
# For each age class: the mean length, that mean's precision, and the SD among fish.
_KENAI_LENGTHS = {
    "length": {
        "chinook": [(621, 0.0076, 78), (825, 0.0021, 70), (1020, 0.0047, 74)],
        "sockeye": [(380, 0.0004, 25), (500, 0.0004, 25), (580, 0.0004, 25)],
    },
    "elsd": {
        "chinook": [(636, 0.0006, 75), (816, 0.007, 75), (1032, 0.0006, 75)],
        "sockeye": [(380, 0.003, 25), (500, 0.006, 25), (580, 0.006, 25)],
    },
}


def priors_from(settings: Mapping[str, Any], size: Size = "length") -> Priors:
    """The report's priors for this kind of size, with `settings` (the keys of `Priors`) laid over them."""
    try:
        return Priors(**{**_DEFAULTS[size], **settings, "size": size})
    except ValidationError as error:
        faults = [
            f"{'.'.join(['sonar.priors', *map(str, fault['loc'])])}: "
            + ("there is no such setting" if fault["type"] == "extra_forbidden" else fault["msg"])
            for fault in error.errors()
        ]
        text = "; ".join(faults).replace("Value error, ", "")
        names = ", ".join(name for name in Priors.model_fields if name != "size")
        cure = f"[sonar.priors] takes {names}. A normal prior is written like slope = {{ mean = 0.8, sd = 0.2 }}."
        raise StudyError(f"study.toml: {text}. {cure}") from None


def species_key(name: str) -> str:
    """One spelling for Chinook, CHINOOK and Chinook salmon."""
    key = name.strip().casefold().removesuffix(" salmon")
    return {"king": "chinook", "red": "sockeye"}.get(key, key)


def kenai_species(size: Size) -> dict[str, Species]:
    return {
        species: Species(
            ages={
                name: Age(mean=mean, sd=precision**-0.5, spread=spread, includes=includes.split())
                for (name, includes), (mean, precision, spread) in zip(
                    _KENAI_AGES[species].items(), lengths, strict=True
                )
            }
        )
        for species, lengths in _KENAI_LENGTHS[size].items()
    }
