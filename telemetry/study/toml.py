"""TOML that people edit, read into checked models with every mistake reported at once."""

import json
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from telemetry.errors import FormatError, TelemetryError, suggestion
from telemetry.parsing.text import to_utf8

Model = TypeVar("Model", bound=BaseModel)

_PASTED_HEADING = re.compile(r"^(?= *\[(?:columns|values|sheets)\b)", re.MULTILINE)


class Section(BaseModel):
    """A table of settings, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


def lines_to_paste(heading: Sequence[str], entries: Iterable[tuple[str, str, str]]) -> str:
    """TOML for a user to paste: a heading, and a line for each entry of key, value and comment."""
    lines = [f"{_key(key)} = {_text(value)}{f'  # {comment}' if comment else ''}" for key, value, comment in entries]
    return "\n".join([f"[{'.'.join(map(_key, heading))}]", *lines])


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _text(key)


def _text(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def read_toml(data: bytes, file: str, model: type[Model], error: type[TelemetryError]) -> Model:
    """Read TOML into a model, or raise `error` with every mistake in it."""
    try:
        text = to_utf8(data).decode()
        content = _parsed(text)
    except FormatError as fault:
        raise error(f"{file}: {fault}") from None
    except (ValueError, RecursionError) as fault:
        raise error(
            f"{file} is not valid TOML: {fault}. Put text in straight double quotes, write paths with / and "
            "dates as 2024-07-01."
        ) from None
    try:
        return model.model_validate(content)
    except ValidationError as faults:
        lines = [_explain(fault, model, content, text, file) for fault in faults.errors()]
        raise error("\n".join(dict.fromkeys(lines))) from None


def _parsed(text: str) -> dict[str, Any]:
    """Parse TOML, merging repeated `[columns]`, `[values]` and `[sheets]` tables.

    TOML allows a heading once, but lines pasted from two messages may each bring their own.
    """
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as fault:
        if "twice" not in str(fault):
            raise
    content: dict[str, Any] = {}
    above = 0
    for part in _PASTED_HEADING.split(text):
        _merge(content, tomllib.loads("\n" * above + part))
        above += part.count("\n")
    return content


def _merge(content: dict[str, Any], more: dict[str, Any]) -> None:
    for key, value in more.items():
        if isinstance(value, dict) and isinstance(content.get(key), dict):
            _merge(content[key], value)
        elif isinstance(value, list) and isinstance(content.get(key), list):
            content[key] += value
        elif content.setdefault(key, value) != value:
            raise ValueError(f'"{key}" is given twice, with different values')


def _explain(fault: Mapping[str, Any], model: type[BaseModel], content: Any, text: str, file: str) -> str:
    """Word one of pydantic's errors as a message that gives the file, the line and the key."""
    path = fault["loc"]
    key = _key_name(path, content)
    if fault["type"] == "missing":
        return f"{file}: {key} is missing. Add it."
    line = _line_of(path, text)
    where = f"{file} line {line}" if line else file
    if fault["type"] == "extra_forbidden":
        return f"{where}: {key} is not a known key.{_cure_for_key(path, model)}"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should").rstrip(".?")
    if fault["type"] == "value_error":
        return f"{where}: {key + ': ' if key else ''}{fault['msg'].removeprefix('Value error, ')}"
    return f"{where}: {key} {message}, not {str(fault['input'])[:60]!r}."


def _key_name(path: Sequence[int | str], content: Any) -> str:
    """The dotted key, with an entry of a list called by its own name where it has one."""
    name = ""
    for step in path:
        try:
            content = content[step]
        except (KeyError, IndexError, TypeError):
            content = None
        if isinstance(step, str):
            name += f".{step}"
        elif isinstance(content, dict):
            name += f' "{content["name"]}"' if "name" in content else f" number {step + 1}"
    return name.removeprefix(".")


def _line_of(path: Sequence[int | str], text: str) -> int | None:
    """The line on which a key seems to be set, found by searching the text, or None."""
    position, line = 0, None
    for step, following in zip(path, [*path[1:], None], strict=False):
        if isinstance(step, str):
            found = list(re.compile(rf"^[^#\n=]*?\b{re.escape(step)}\b *[=\].]", re.M).finditer(text, position))
            if found:
                nth = following if isinstance(following, int) and following < len(found) else 0
                position = found[nth].start()
                line = text.count("\n", 0, position) + 1
    return line


def _cure_for_key(path: Sequence[int | str], root: type[BaseModel]) -> str:
    """Advice for an unknown key: the heading that it belongs under, a key like it, or the keys allowed."""
    model, key = root, str(path[-1])
    for step in path[:-1]:
        if isinstance(step, str) and step in model.model_fields:
            model = _model_in(model.model_fields[step].annotation) or model
    if model is not root and key in root.model_fields:
        return " Move it above the first [heading]."
    for heading, field in root.model_fields.items():
        section = _model_in(field.annotation)
        if section and key in section.model_fields:
            return f" Move it under [{heading}]."
    return suggestion(key, model.model_fields) or f" The keys here are {', '.join(model.model_fields)}."


def _model_in(annotation: Any) -> type[BaseModel] | None:
    for candidate in (annotation, *get_args(annotation)):
        if isinstance(candidate, type) and issubclass(candidate, BaseModel):
            return candidate
    return None
