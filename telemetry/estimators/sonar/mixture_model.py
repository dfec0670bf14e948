"""The priors and the likelihood of the species and age mixture (Kenai sonar 2010, equations 16-21 and 28).

Default priors are from Appendices E2 and E3 of the Alaska Department of Fish and Game's report on Kenai River Chinook
salmon sonar in 2010. Its precisions are given here as standard deviations, and its centimetres as millimetres.

Each fish's species, age and true length are summed out, which leaves some 14 unknowns. Each is sampled as a standard
normal score and turned into its value through its prior's quantiles, so the sampler meets no bounds and no long tails.
Arrays have one row for each point that is tried.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from scipy import special

from telemetry.errors import StudyError

Size = Literal["length", "elsd"]
_Positive = Annotated[float, Field(gt=0)]
# Below this a beta prior's mass lies too near 0 for a float to hold.
_Weight = Annotated[float, Field(ge=0.01, le=1e6)]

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

_CENTRE_MM = 750
_SCORES = np.linspace(-8, 8, 1601)
# No density falls below this, so that one mistyped size cannot drag a whole class towards it.
_STRAY_DENSITY = 1e-12


class _Prior(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Normal(_Prior):
    """A normal prior. An `sd` of 0 fixes the value."""

    mean: float
    sd: float = Field(ge=0)


class Age(_Prior):
    """The prior for an age class.

    `mean` and `sd` are of its mean length, in mm. `spread` is the SD of length among its fish; without it, that is
    estimated. `includes` names other ages that belong to the class.
    """

    mean: _Positive
    sd: float = Field(ge=0)
    spread: _Positive | None = None
    includes: list[str] = []
    weight: _Weight | None = None
    catchability: _Positive = 1


class Species(_Prior):
    """The prior for one species. Without `ages`, its classes are those of the netted fish."""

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
    """All that the mixture assumes before it sees a day's fish.

    size = intercept + slope * (length_factor * length + length_shift - 750) + offset + error.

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
        """Whether the priors can relate a size to a length. For ELSD, that takes tethered fish or the user's priors.

        The report's priors for ELSD say nothing without its tethered fish, which it does not print.
        """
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
    """The report's priors for Chinook and sockeye, for this kind of size."""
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


@dataclass(frozen=True)
class Values:
    """The values of the model's unknowns, with a row for each point.

    `species` are the species' shares, and `ages` are shares within a species. `ages`, `means` and `spreads` have a
    column for each age class.
    """

    species: np.ndarray
    ages: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    intercept: np.ndarray
    slope: np.ndarray
    offset: np.ndarray
    error: np.ndarray


class Model:
    """The likelihood of one day's sizes and netted fish.

    The species to estimate comes first. `netted` has species, age (a class, or blank), length and count.
    """

    def __init__(
        self, sizes: np.ndarray, counts: np.ndarray, netted: pd.DataFrame, species: dict[str, Species], priors: Priors
    ) -> None:
        self._priors = priors
        classes = [(name, label, age) for name, one in species.items() for label, age in one.ages.items()]
        ages = [age for _, _, age in classes]
        self._species_of = np.array([list(species).index(name) for name, _, _ in classes])
        self._members = [np.flatnonzero(self._species_of == index) for index in range(len(species))]
        self._catchability = np.array([age.catchability for age in ages])

        self.betas = [_dirichlet(_species_weights(species, priors)), *(_age_betas(one) for one in species.values())]
        self._quantiles = [special.betaincinv(a, b, special.ndtr(_SCORES)) for betas in self.betas for a, b in betas]
        normals: dict[str, Age | Normal] = {f"the length of {name} of age {label}": age for name, label, age in classes}
        normals |= {"the intercept": priors.intercept, "the slope": priors.slope, "the offset": priors.offset}
        # A spread that is not given is lognormal: most likely 7% of the length, and 2% to 25% at the outside.
        log_spreads = [Normal(mean=np.log(a.spread or 0.07 * a.mean), sd=0 if a.spread else 0.65) for a in ages]
        self._centres, self._scales = np.array([(p.mean, p.sd) for p in [*normals.values(), *log_spreads]]).T
        self._free = np.flatnonzero(self._scales)
        free_names = [name for name, prior in normals.items() if prior.sd]
        self.normal_columns = {name: len(self._quantiles) + index for index, name in enumerate(free_names)}
        self.unknowns = len(self._quantiles) + len(self._free) + 1

        distinct, which = np.unique(sizes, return_inverse=True)
        self._unbinned = distinct, np.bincount(which, counts)
        self._sizes, self._counts = _binned(sizes, counts)
        self._aged = np.array([_moments(netted, name, label) for name, label, _ in classes]).T
        unaged = [netted[(netted["species"] == name) & (netted["age"] == "")] for name in species]
        self._unaged = [_binned(fish["length"].to_numpy(float), fish["count"].to_numpy(float)) for fish in unaged]
        target = {"", next(iter(species))}
        tethered = [(fish.length, fish.size, species_key(fish.species) not in target) for fish in priors.tethered]
        self._tethered = np.array(tethered, float).reshape(-1, 3).T

    def values(self, scores: np.ndarray) -> Values:
        """The unknowns' values at each row of standard normal `scores`."""
        sticks = (np.interp(scores[:, i], _SCORES, table) for i, table in enumerate(self._quantiles))
        species, *ages = [_broken([next(sticks) for _ in betas], len(scores)) for betas in self.betas]
        normals = np.tile(self._centres, (len(scores), 1))
        normals[:, self._free] += self._scales[self._free] * scores[:, len(self._quantiles) : -1]
        n, (least, greatest) = len(self._species_of), self._priors.error
        error = least + (greatest - least) * special.ndtr(scores[:, -1:].clip(-8, 8))
        intercept, slope, offset = normals[:, n : n + 3].T[..., None]
        spreads = np.exp(normals[:, n + 3 :])
        return Values(species, np.hstack(ages), normals[:, :n], spreads, intercept, slope, offset, error)

    def log_likelihood(self, scores: np.ndarray) -> np.ndarray:
        values = self.values(scores)
        sonar = np.log(_density(self._sizes, *self._on_sonar(values))) @ self._counts
        return np.asarray(sonar + self._of_netted(values) + self._of_tethered(values))

    def misfits(self, scores: np.ndarray) -> bool:
        """Whether the fitted sizes miss the sonar's by more than chance (Kolmogorov, 1%), and by enough to matter."""
        sizes, counts = self._unbinned
        shares, means, sds = (part[..., None] for part in self._on_sonar(self.values(scores)))
        # Between the sizes seen, so that rounding is no misfit.
        edges, fish = (sizes[1:] + sizes[:-1]) / 2, counts.sum()
        tried = slice(None, None, 1 + len(edges) // 200)
        fitted = (shares * special.ndtr((edges[tried] - means) / sds)).sum(axis=1).mean(axis=0)
        gaps = abs(fitted - counts.cumsum()[:-1][tried] / fish)
        return not len(gaps) or bool(gaps.max() > max(1.63 / np.sqrt(fish), 0.02))

    def _expected_size(self, values: Values, lengths: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The mean size on the sonar of fish of these lengths. `other` is true of species that take the offset."""
        centred = self._priors.length_factor * lengths + self._priors.length_shift - _CENTRE_MM
        return np.asarray(values.intercept + values.slope * centred + values.offset * other)

    def _on_sonar(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each class's share of all fish, and the mean and SD of its sizes."""
        return (
            values.species[:, self._species_of] * values.ages,
            self._expected_size(values, values.means, self._species_of > 0),
            np.hypot(values.slope * self._priors.length_factor * values.spreads, values.error),
        )

    def _of_netted(self, values: Values) -> np.ndarray:
        """The log likelihood of the netted fish. They tell ages and lengths within a species, but not its share."""
        caught, total = values.ages * self._catchability, np.zeros(len(values.ages))
        for members, (lengths, counts) in zip(self._members, self._unaged, strict=True):
            caught[:, members] /= caught[:, members].sum(axis=1, keepdims=True)
            if len(lengths):
                classes = caught[:, members], values.means[:, members], values.spreads[:, members]
                total += np.log(_density(lengths, *classes)) @ counts
        fish, mean, variance = self._aged
        misfit = (variance + (mean - values.means) ** 2) / values.spreads**2
        return np.asarray(total + (np.log(caught / values.spreads) - misfit / 2) @ fish)

    def _of_tethered(self, values: Values) -> np.ndarray:
        """The log likelihood of the tethered fish's sizes."""
        lengths, sizes, other = self._tethered
        misses = (sizes - self._expected_size(values, lengths, other)) / values.error
        return np.asarray(-(misses**2).sum(axis=1) / 2 - len(sizes) * np.log(values.error[:, 0]))


def _species_weights(species: dict[str, Species], priors: Priors) -> list[float]:
    """Each species' weight in the Dirichlet prior of their shares: its own, or else the default."""
    target, others = (0.1, 0.9) if priors.size == "length" else (1.0, 1.0)
    defaults = [target] + [others / (len(species) - 1)] * (len(species) - 1)
    return [one.weight or default for one, default in zip(species.values(), defaults, strict=True)]


def _dirichlet(weights: list[float]) -> list[tuple[float, float]]:
    """A Dirichlet prior as the parameters of nested betas. Each is of a class's share of what the earlier ones left."""
    return [(weight, sum(weights[index + 1 :])) for index, weight in enumerate(weights[:-1])]


def _age_betas(species: Species) -> list[tuple[float, float]]:
    weights = [age.weight for age in species.ages.values() if age.weight]
    return _dirichlet(weights) if weights else [(0.5, 0.5)] * (len(species.ages) - 1)


def _broken(sticks: list[np.ndarray], points: int) -> np.ndarray:
    """Shares that add to 1, by stick-breaking: each of `sticks` is a class's share of what the earlier ones left."""
    shares = np.ones((points, len(sticks) + 1))
    for index, stick in enumerate(sticks):
        shares[:, index + 1] = shares[:, index] * (1 - stick)
        shares[:, index] *= stick
    return np.maximum(shares, 1e-100)


def _density(at: np.ndarray, shares: np.ndarray, means: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The density of a mixture of normals at each value of `at`, for each point. The factor sqrt(2 pi) is left out."""
    # In place: nearly all of a fit's time is spent here.
    heights = at - means[..., None]
    heights *= heights
    heights *= (-0.5 / sds**2)[..., None]
    np.exp(np.maximum(heights, -100, out=heights), out=heights)
    return np.asarray(((shares / sds)[:, None] @ heights)[:, 0] + _STRAY_DENSITY)


def _binned(sizes: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean sizes and counts in bins far narrower than a class, so that a busy day costs no more than a quiet one."""
    if not len(sizes):
        return sizes, counts
    lower, upper = np.quantile(sizes, [0.25, 0.75], weights=counts, method="inverted_cdf")
    width = min((upper - lower) / 5, upper / 40) or upper / 100 or 1
    _, bins = np.unique(np.round(sizes / width), return_inverse=True)
    fish = np.bincount(bins, counts)
    return np.bincount(bins, counts * sizes) / fish, fish


def _moments(netted: pd.DataFrame, species: str, age: str) -> tuple[float, float, float]:
    """The number of netted fish of one species and age class, and the mean and variance of their lengths."""
    fish = netted[(netted["species"] == species) & (netted["age"] == age)]
    if fish.empty:
        return 0, 0, 0
    mean = np.average(fish["length"], weights=fish["count"])
    return fish["count"].sum(), mean, np.average((fish["length"] - mean) ** 2, weights=fish["count"])
