"""The models of study.toml, which check it and fill in its defaults."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from telemetry.errors import StudyError
from telemetry.parsing.times import zone_named
from telemetry.study.toml import Section, read_toml

SETTINGS_FILE = "study.toml"

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS = get_args(Weekday)


class Mouth(Section):
    """Where a river meets the sea, in degrees."""

    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class RiverSettings(Section):
    """The table `[river]` of study.toml: which file holds the river, and how to read it.

    Parameters
    ----------
    file : str
        GIS lines and lakes, a zip of them, a riverdist network, or a sheet of waypoints.
    mouth : dict or list of dict, optional
        The `latitude` and `longitude` of each mouth, in degrees. GIS lines need it.
    name_column : str, optional
        The column of the lines that holds the streams' names.
    layer : str or list of str, optional
        The layers to read. By default, those of water.
    crs : str, optional
        The projection, if the file does not say.
    mouth_rkm : float, default 0
        The river kilometre of the mouth.
    join_gaps_m : float, default 50
        The widest gap between lines that is joined, in metres.
    max_offset_m : float, default 2000
        The farthest from the river that a position is still placed on it, in metres.

    Examples
    --------
    >>> settings = RiverSettings(file="kenai.geojson", mouth={"latitude": 60.4744, "longitude": -150.9857})
    """

    file: str
    mouth: Mouth | list[Mouth] | None = None
    name_column: str | None = None
    layer: str | list[str] | None = None
    crs: str | None = None
    mouth_rkm: float = 0.0
    join_gaps_m: NotNegative = 50.0
    max_offset_m: Positive = 2000.0

    @field_validator("mouth", "layer", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any, info: ValidationInfo) -> Any:
        """Checks the form that was written, so that a fault is reported once and not for each form."""
        one: Any = Mouth if info.field_name == "mouth" else str
        if value is None or value == []:
            return None
        return TypeAdapter(list[one] if isinstance(value, list) else one).validate_python(value)

    @property
    def mouths(self) -> list[Mouth]:
        return [self.mouth] if isinstance(self.mouth, Mouth) else self.mouth or []

    @property
    def layers(self) -> list[str]:
        return [self.layer] if isinstance(self.layer, str) else self.layer or []


class TagName(NamedTuple):
    """A code on one frequency, or on every frequency."""

    frequency_khz: int | None
    code: int


def _kilohertz(frequency: Any) -> int:
    number = float(frequency)
    in_megahertz = "." in str(frequency) and number < 1000
    return round(number * 1000 if in_megahertz else number)


def _tag_name(entry: Any) -> TagName:
    parts = entry
    if isinstance(entry, dict):
        parts = [entry.get("frequency"), entry.get("code")]
    elif isinstance(entry, int | str):
        parts = re.split(r"[\s,/:-]+", str(entry).strip())
    try:
        *frequency, code = parts
        if len(frequency) <= 1 and float(code).is_integer():
            return TagName(_kilohertz(frequency[0]) if frequency and frequency[0] else None, int(code))
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{entry} is not a tag. Write a code, 75, or a frequency and a code, [164.305, 75].")


class TagSettings(Section):
    """The table `[tags]`: test and reference tags, and how tags signal mortality."""

    test_codes: list[Annotated[TagName, BeforeValidator(_tag_name)]] = Field(default=[])
    reference: list[Annotated[TagName, BeforeValidator(_tag_name)]] = Field(default=[])
    mortality_code_offset: int | None = Field(default=None, gt=0, lt=10_000)
    frequency_tolerance_khz: int = Field(default=2, ge=0, le=50)
    pulse_rate_tolerance: int = Field(default=2, ge=0, le=20)
    mortality_rate_factor: Positive = 2.0
    mortality_pulse_rate: Positive | None = None


class Screening(Section):
    """The table `[screening]`: speed limits, ranges and errors, and what counts as noise."""

    upstream_km_day: Positive = 90.0
    downstream_km_day: Positive = 250.0
    station_range_km: NotNegative = 1.0
    survey_range_km: Positive = 5.0
    aerial_error_km: NotNegative = 0.5
    ground_error_km: NotNegative = 0.1
    visit_gap_hours: float = Field(default=3.0, ge=0.5)
    lone_decodes: int = Field(default=2, ge=0)
    noise_quantile: float = Field(default=0.99, ge=0, le=1)
    weak_quantile: float = Field(default=0.05, ge=0, le=1)
    mortality_decodes: int = Field(default=3, ge=1)
    corroboration_hours: NotNegative = 24.0
    min_support: float = 1.5
    min_decodes: int | None = Field(default=None, ge=1)
    within_minutes: Positive | None = None

    @model_validator(mode="after")
    def _a_whole_fixed_rule(self) -> Self:
        if self.within_minutes is not None and self.min_decodes is None:
            raise ValueError("within_minutes is half of a fixed rule. Add min_decodes, or remove it.")
        return self


class Spot(Section):
    """A place on the river with no station. A blank stream is the main river."""

    rkm: float
    stream: str = ""
    name: str = ""


def _checkpoint(entry: Any) -> Any:
    return {"rkm": entry} if isinstance(entry, int | float) else entry


class Figure(Section):
    """An estimate from outside the study, with its standard error."""

    estimate: NotNegative
    se: NotNegative = 0.0


def _name(value: Any) -> Any:
    """A number or a date as text. A survey or a season may be named by one, which TOML allows without quotes."""
    return str(value) if isinstance(value, int | date) else value


Name = Annotated[str, BeforeValidator(_name), Field(min_length=1)]


class NamedSeason(Section):
    """A part of one year by which resident fish are counted. It includes both `start` and `end`."""

    name: Name
    start: date
    end: date

    @model_validator(mode="after")
    def _start_before_end(self) -> Self:
        if self.end < self.start:
            raise ValueError(f"{self.name} ends ({self.end}) before it starts ({self.start}). Correct one of them.")
        return self


class TableSettings(Section):
    """The table `[tables]`: the groups, strata and options of the season's tables."""

    groups: list[str] | None = None
    strata: list[date] = Field(default=[])
    strata_end: date | None = None
    stratum_fish: int = Field(default=20, ge=1)
    week_starts: Weekday = "sunday"
    length_classes: list[Positive] = Field(default=[])
    checkpoints: list[Annotated[str | Spot, BeforeValidator(_checkpoint)]] = Field(default=[])
    fallback_km: Positive = 1.0
    covariates: list[str] | None = None
    harvest: Figure | None = None
    independent_run: Figure | None = None
    passage_counts_run: bool = False
    stations: list[str] = Field(default=[])
    skip_surveys: list[Name] = Field(default=[])
    measure_to_death: bool = False
    fidelity_km: list[Positive] = Field(default=[1.0, 5.0, 15.0])
    density_km: Positive | None = None
    replicates: int = Field(default=2000, ge=100, le=100_000)
    seed: int = Field(default=1, ge=0)


class TagTest(Section):
    """A test of tag detection: of the tags known to have `passed` a crew or a reader, how many were `seen`."""

    seen: int = Field(ge=1)
    passed: int = Field(ge=1)

    @model_validator(mode="after")
    def _no_more_than_passed(self) -> Self:
        if self.seen > self.passed:
            raise ValueError(f"seen ({self.seen}) is more than passed ({self.passed}). Correct one of them.")
        return self


class MarkRecapture(Section):
    """The table `[mark_recapture]`: which sites and marks count, and how they are corrected."""

    sites: list[str] = Field(default=[])
    species: str = ""
    radio_marks: bool = True
    discount: bool = True
    checkpoint: Annotated[str | Spot, BeforeValidator(_checkpoint)] | None = None
    never_heard: Literal["left_out", "dropped_out"] = "left_out"
    tag_loss: float | None = Field(default=None, ge=0, lt=1)
    detection: dict[str, TagTest] = Field(default={})
    length_strata: list[Positive] = Field(default=[])
    time_strata: list[date] = Field(default=[])


class RangeThreshold(Section):
    """The range from the sonar, in metres, within which fish are not counted.

    It holds from `start` until the bank's next threshold. A blank `bank` means every bank.
    """

    min_m: NotNegative
    bank: str = ""
    start: date | None = None


class Sonar(Section):
    """The table `[sonar]`: which fish count, and how they are divided among species."""

    species: str = ""
    apportionment: Literal["none", "threshold", "net_catch", "mixture"] = "none"
    min_length: Positive | None = None
    min_target_strength: float | None = Field(default=None, lt=0)
    ranges: list[RangeThreshold] = Field(default=[])
    size: Literal["length", "elsd"] = "length"
    netting_days: int | None = Field(default=None, ge=0, le=30)
    priors: dict[str, Any] = Field(default={})
    missing_days: list[date] = Field(default=[])
    lag_days: int = Field(default=0, ge=-60, le=60)

    @model_validator(mode="after")
    def _enough_to_apportion(self) -> Self:
        thresholds = self.min_length or self.min_target_strength or self.ranges
        if self.apportionment == "threshold" and not thresholds:
            raise ValueError("there is no threshold to apportion by. Give min_length, min_target_strength or ranges.")
        if self.apportionment == "none" and thresholds:
            raise ValueError('thresholds are given, but no apportionment. Add apportionment = "threshold".')
        if self.apportionment in ("net_catch", "mixture") and not self.species:
            raise ValueError('name the species to estimate as the netting sheet does: species = "Chinook".')
        return self


class Layout(Section):
    """The columns of a receiver export that has no reader of its own.

    `columns` maps each of our names to its header in the file or, for files with no header, to its column's number.
    `files` restricts the layout to some files.
    """

    name: str
    columns: dict[str, str | int]
    files: str = ""


def _word(value: Any) -> Any:
    return ("yes" if value else "no") if isinstance(value, bool) else value


Word = Annotated[str, BeforeValidator(_word)]


class Settings(Section):
    """All of study.toml. docs/settings.md describes each key."""

    name: str = ""
    timezone: str = "UTC"
    start: date | None = None
    end: date | None = None
    date_order: Literal["month_first", "day_first"] | None = None
    rulebook: str = "standard"
    rules: dict[str, Any] = Field(default={})
    river: RiverSettings
    tags: TagSettings = TagSettings()
    screening: Screening = Screening()
    tables: TableSettings = TableSettings()
    seasons: list[NamedSeason] = Field(default=[])
    mark_recapture: MarkRecapture = MarkRecapture()
    sonar: Sonar = Sonar()
    layouts: list[Layout] = Field(default=[])
    sheets: dict[str, str] = Field(default={})
    columns: dict[str, str | dict[str, str]] = Field(default={})
    values: dict[str, dict[str, Word]] = Field(default={})

    @field_validator("seasons")
    @classmethod
    def _distinct_seasons(cls, seasons: list[NamedSeason]) -> list[NamedSeason]:
        names = [season.name for season in seasons]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'two seasons are called "{twice[0]}". Add the year to each name.')
        return seasons

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        zone_named(name)
        return name

    @model_validator(mode="after")
    def _start_before_end(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"end ({self.end}) is before start ({self.start}). Correct one of them.")
        return self


def load_settings(folder: Path) -> Settings:
    """Read and check a study's study.toml. Raises StudyError, with every mistake in it."""
    path = folder / SETTINGS_FILE
    if not path.is_file():
        raise StudyError(
            f"{folder} has no {SETTINGS_FILE}, so it is not a study. Check the path, or start a study there "
            "with `telemetry init`."
        )
    settings = read_toml(path.read_bytes(), SETTINGS_FILE, Settings, StudyError)
    return settings.model_copy(update={"name": settings.name or folder.resolve().name})
