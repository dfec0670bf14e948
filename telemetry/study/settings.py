"""study.toml, checked and with its defaults filled in."""

import re
import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, get_args
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from telemetry.errors import StudyError, suggestion

SETTINGS_FILE = "study.toml"

Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Mouth(Section):
    latitude: float = Field(ge=-90, le=90)
    longitude: float = Field(ge=-180, le=180)


class RiverSettings(Section):
    file: str
    mouth: Mouth | None = None
    name_column: str | None = None
    layer: str | None = None
    crs: str | None = None
    mouth_rkm: float = 0.0
    join_gaps_m: NotNegative = 50.0
    max_offset_m: Positive = 2000.0


class TagSettings(Section):
    test_codes: list[Any] = []
    reference: list[Any] = []
    mortality_code_offset: int | None = Field(default=None, gt=0)


class Layout(Section):
    """A receiver export with no reader of its own: our column names, each with its header in the file."""

    name: str
    columns: dict[str, str]


class Settings(Section):
    name: str = ""
    timezone: str = "UTC"
    start: date | None = None
    end: date | None = None
    date_order: Literal["month_first", "day_first"] | None = None
    rulebook: str = "standard"
    river: RiverSettings
    tags: TagSettings = TagSettings()
    layouts: list[Layout] = []
