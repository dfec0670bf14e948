"""Reading a rulebook, with every mistake in it reported at once."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from re import fullmatch
from string import Formatter
from typing import Any

from pydantic import Field

from telemetry.errors import FormatError, RulebookError, choices, suggestion
from telemetry.fates.evidence import BUILT_IN_PARAMETERS, SENSOR_CHOICES
from telemetry.fates.facts import NUMBER, TIME, YES_NO
from telemetry.fates.language import Language, Mistake, Term, constant
from telemetry.history.passages import DOWNSTREAM, UPSTREAM
from telemetry.parsing.text import to_utf8
from telemetry.problems import Problem
from telemetry.study.folder import read_file
from telemetry.study.settings import SETTINGS_FILE
from telemetry.study.toml import Section, read_toml

ROLES = ("spawner", "migrant", "harvest", "tagging_loss", "death", "censored", "left_out")
# A fish with one of these roles has finished its run.
FINISHED_ROLES = ("spawner", "migrant")
UNASSIGNED = "unassigned"

# Earlier copies of the published rulebooks used the destination to mean the highest place, and still mean that.
_MEANT_HIGHEST = {
    "max(destination_rkm, release_rkm)",
    "last_at_station and last_rkm >= destination_rkm and not sustained_mortality and surveys_missed >= missed_surveys",
}

_SHIPPED = resources.files("telemetry.rules")


class Fate(Section):
    """What a fate means. A `final` one cannot change as the season goes on."""

    role: str = "censored"
    meaning: str = ""
    final: bool = False
    dead: bool = False
    at_destination: bool = False
    at_highest: bool = False

    @property
    def placed_at_destination(self) -> bool:
        return self.at_destination or self.role == "spawner"

    @property
    def placed_at_farthest(self) -> bool:
        return self.role == "migrant" and not self.at_destination


class _WrittenRule(Section):
    name: str
    fate: str = Field(min_length=1)
    when: str | bool = True
    reason: str = ""
    time: str = "last_known"


class _Written(Section):
    title: str = ""
    direction: str = UPSTREAM
    at_risk_from: str = "released"
    parameters: dict[str, Any] = Field(default={})
    definitions: dict[str, str] = Field(default={})
    fates: dict[str, Fate] = Field(default={})
    rule: list[_WrittenRule] = Field(min_length=1)


@dataclass(frozen=True)
class Rule:
    """One checked rule. Its `reason` is a sentence in pieces: text, then a value and its number format."""

    name: str
    fate: str
    condition: str
    when: Term
    time: Term
    reason: list[tuple[str, Term | None, str]]


@dataclass(frozen=True)
class Rulebook:
    """A checked rulebook: its parameters, what its fates mean, and its rules in the order in which they are tried."""

    name: str
    title: str
    direction: str
    text: str
    parameters: dict[str, Any]
    fates: dict[str, Fate]
    rules: list[Rule]
    at_risk_from: Term
    names: dict[str, Term]
    problems: list[Problem]

    @property
    def is_of_a_run(self) -> bool:
        """Whether its fish are bound somewhere, in its `direction`. Residents are not."""
        return self.direction == DOWNSTREAM or any(
            fate.role in (*FINISHED_ROLES, "tagging_loss") or (fate.role == "left_out" and fate.dead and not fate.final)
            for fate in self.fates.values()
        )


def shipped_rulebooks() -> dict[str, str]:
    """The text of each, by name."""
    files = sorted((file for file in _SHIPPED.iterdir() if file.name.endswith(".toml")), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file.read_text(encoding="utf-8") for file in files}


def rulebook_text(name: str, folder: Path) -> str:
    """The text of a shipped rulebook, or of a file in the study's folder."""
    shipped, path = shipped_rulebooks(), folder / name.replace("\\", "/")
    if name in shipped:
        return shipped[name]
    if not path.is_file():
        own = [file.name for file in folder.glob("*.toml") if file.name != SETTINGS_FILE]
        raise RulebookError(
            f'{SETTINGS_FILE}: rulebook "{name}" is neither a file nor one of {", ".join(shipped)}.'
            + suggestion(name, [*shipped, *own])
        )
    try:
        return to_utf8(read_file(path)).decode()
    except FormatError as fault:
        raise RulebookError(f"{name}: {fault}") from None


def read_rulebook(
    text: str,
    name: str,
    overrides: Mapping[str, Any] | None = None,
    zone: str = "UTC",
    vocabularies: Mapping[str, Collection[str]] | None = None,
) -> Rulebook:
    """Check a rulebook's text, with the study's `overrides` of its parameters. Raises RulebookError."""
    written = read_toml(text.encode(), name, _Written, RulebookError)
    language, mistakes = Language(zone, vocabularies or {}), _Mistakes()
    parameters = _parameters(written, name, overrides or {}, language, mistakes)
    for definition, meaning in written.definitions.items():
        with mistakes.at(f'{name}, definition "{definition}"', defining=definition):
            language.define(definition, _as_meant(meaning))
    for fate, description in written.fates.items():
        with mistakes.at(f'{name}, fate "{fate}"'):
            if description.role not in ROLES:
                raise Mistake(f'"{description.role}" is not a role.{choices(description.role, ROLES)}')
    with mistakes.at(f"{name}, direction"):
        if written.direction not in (UPSTREAM, DOWNSTREAM):
            raise Mistake(f'write "{UPSTREAM}" or "{DOWNSTREAM}", not "{written.direction}".')
    with mistakes.at(f"{name}, at_risk_from"):
        at_risk_from = language.read(written.at_risk_from, TIME)
    rules = [_rule(rule, f'{name}, rule "{rule.name}"', language, mistakes) for rule in written.rule]
    if mistakes.found:
        raise RulebookError("\n".join(mistakes.found))

    undeclared = {rule.fate: rule.name for rule in written.rule if rule.fate not in written.fates}
    message = 'rule "{}": fate "{}" is not under [fates], so the estimators treat it as censored. Add it there.{}'
    problems = [
        Problem("warning", "undeclared_fate", message.format(rule, fate, suggestion(fate, written.fates)), name)
        for fate, rule in undeclared.items()
    ]
    fates = {**written.fates, **dict.fromkeys(undeclared, Fate())}
    return Rulebook(
        name,
        written.title,
        written.direction,
        text,
        parameters,
        fates,
        [r for r in rules if r],
        at_risk_from,
        language.names,
        problems,
    )


class _Mistakes:
    def __init__(self) -> None:
        self.found: list[str] = []
        self._undefined: list[str] = []

    @contextmanager
    def at(self, where: str, defining: str = "") -> Iterator[None]:
        try:
            yield
        except Mistake as mistake:
            # One faulty definition should not be reported again by every rule that uses it.
            if not str(mistake).startswith(tuple(f'"{name}" is not a fact' for name in self._undefined)):
                self.found.append(f"{where}: {mistake}")
            self._undefined += [defining] if defining else []


def _parameters(
    written: _Written, name: str, overrides: Mapping[str, Any], language: Language, mistakes: _Mistakes
) -> dict[str, Any]:
    parameters: dict[str, Any] = {**BUILT_IN_PARAMETERS, **written.parameters}
    for key, value in overrides.items():
        with mistakes.at(f"{SETTINGS_FILE}, [rules] {key}"):
            if key not in parameters:
                raise Mistake(f"the rulebook {name} has no such parameter.{choices(key, parameters)}")
            parameters[key] = _like(value, parameters[key])
    for key, value in parameters.items():
        with mistakes.at(f'{name}, parameter "{key}"', defining=key):
            add = language.add_parameter if key in written.parameters else language.add_built_in
            add(key, _like(value, BUILT_IN_PARAMETERS.get(key, value)))
            if key == "mortality_sensor" and value not in SENSOR_CHOICES:
                raise Mistake(f'write "auto", "yes" or "no", not "{value}".')
    return parameters


def _as_meant(expression: str) -> str:
    return expression.replace("destination_rkm", "highest_rkm") if expression in _MEANT_HIGHEST else expression


def _like(value: Any, default: Any) -> Any:
    """The value, if it is of the same kind as the default."""
    if isinstance(default, list) and not isinstance(value, list):
        value = [value]
    if isinstance(default, str) and type(value) is int:
        value = str(value)
    new, old = constant(value, "UTC"), constant(default, "UTC")
    if new.is_list != old.is_list or (new.kind != old.kind and not old.is_list):
        raise Mistake(f"{value!r} should be a {old.kind.name}, such as {default}.")
    return value


def _rule(written: _WrittenRule, where: str, language: Language, mistakes: _Mistakes) -> Rule | None:
    condition = " ".join(str(written.when).split()) if isinstance(written.when, str) else str(written.when).lower()
    when = time = reason = None
    with mistakes.at(where):
        when = language.read(_as_meant(str(written.when)), YES_NO)
    with mistakes.at(f"{where}, time"):
        time = language.read(written.time, TIME)
    with mistakes.at(f"{where}, reason"):
        reason = _sentence(written.reason, language) or [(written.name, None, "")]
    return Rule(written.name, written.fate, condition, when, time, reason) if when and time and reason else None


def _sentence(text: str, language: Language) -> list[tuple[str, Term | None, str]]:
    try:
        pieces = list(Formatter().parse(text))
    except ValueError:
        raise Mistake("a { has no } or a } has no {. Write a fact as {name} or {name:.1f}.") from None
    sentence = []
    for words, expression, style, _ in pieces:
        term = None if expression is None else language.read(expression)
        if term and style and term.kind == NUMBER and not fullmatch(r",?(\.\d)?[fg%]|,?d|,", style):
            raise Mistake(f'":{style}" is not a number format. Write {{{expression}:.1f}} for one decimal.')
        sentence.append((words, term, style or ""))
    return sentence
