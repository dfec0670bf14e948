"""The language of conditions: checked when a rulebook is read, then worked out for all fish at once.

Python's parser only turns the text into a tree. Nothing in it is ever run.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import reduce
from typing import Any

import numpy as np

from telemetry import limits
from telemetry.errors import choices
from telemetry.fates.evidence import Evidence
from telemetry.fates.facts import (
    FACTS,
    FUNCTIONS,
    NUMBER,
    PERIOD,
    STATION,
    TEXT,
    TIME,
    YES_NO,
    Kind,
    Values,
    read_period,
)
from telemetry.parsing.times import DAY_S, start_of, zone_named

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ON_TIMES = {
    (ast.Add, TIME, NUMBER): TIME,
    (ast.Add, NUMBER, TIME): TIME,
    (ast.Sub, TIME, NUMBER): TIME,
    (ast.Sub, TIME, TIME): NUMBER,
}
_ORDERINGS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
HELPERS = {
    "known": "Whether a value is known.",
    "first_known": "The first of its values that is known.",
    "min": "The least of its known values.",
    "max": "The greatest of its known values.",
    "abs": "A number without its sign.",
    "date": 'The start of a day, as in date("2024-07-01").',
}


class Mistake(ValueError):
    """Something wrong in one expression. The rulebook says where."""


class Evaluator:
    """Works out the terms of rules on some evidence, with each fact and definition worked out at most once."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self._known: dict[str, Any] = {}

    def once(self, name: str, compute: Callable[[], Any]) -> Any:
        if name not in self._known:
            self._known[name] = compute()
        return self._known[name]

    def of(self, term: "Term") -> Values:
        with np.errstate(all="ignore"):
            values = np.asarray(term.work_out(self), {"text": object, "yes/no": bool}.get(term.kind.name, float))
        return np.broadcast_to(values, len(self.evidence.fish))


@dataclass(frozen=True)
class Term:
    """A checked expression. `uses` holds the named parts of it, to show why it did or did not hold."""

    kind: Kind
    work_out: Callable[[Evaluator], Any]
    uses: tuple[tuple[str, "Term"], ...] = ()
    fixed: tuple[Any, ...] | None = None  # its values, if they are the same for every fish
    is_list: bool = False
    depth: int = 0


def constant(value: Any, zone: str) -> Term:
    """The term of a parameter or a literal."""
    if isinstance(value, list | tuple):
        items = [constant(item, zone) for item in value]
        if any(item.is_list or item.kind != items[0].kind for item in items):
            raise Mistake("a list must hold all numbers or all texts.")
        values = tuple(item.fixed[0] for item in items if item.fixed)
        return Term(items[0].kind if items else TEXT, lambda _: values, fixed=values, is_list=True)
    if isinstance(value, datetime):
        kind, value = (
            TIME,
            (value if value.tzinfo else value.replace(tzinfo=zone_named(zone))).timestamp() / DAY_S,
        )
    elif isinstance(value, date):
        kind, value = TIME, start_of(value, zone) / DAY_S
    elif isinstance(value, bool | str):
        kind = YES_NO if isinstance(value, bool) else TEXT
    elif isinstance(value, int | float) and not abs(value) > 1e300:
        kind, value = NUMBER, float(value)
    else:
        raise Mistake("only numbers, texts in quotes, dates, true, false and lists of them can be used.")
    return Term(kind, lambda _: value, fixed=(value,))


class Language:
    """Turns the text of expressions into checked terms.

    `vocabularies` lists the study's stations, reaches and so on. One that is absent is not checked.
    """

    def __init__(self, zone: str, vocabularies: Mapping[str, Collection[str]]) -> None:
        self._zone, self._vocabularies = zone, vocabularies
        self.names = {name: fact_term(name) for name in FACTS}
        self._own: set[str] = set()

    def add_parameter(self, name: str, value: Any) -> None:
        self._add(name, constant(value, self._zone))

    def add_built_in(self, name: str, value: Any) -> None:
        """A parameter that the rulebook did not write, and so may use for something else."""
        self.names[name] = constant(value, self._zone)

    def define(self, name: str, text: str) -> None:
        term = self.read(text)
        self._add(name, replace(term, work_out=lambda w: w.once(f"definition {name}", lambda: w.of(term)), fixed=None))

    def _add(self, name: str, term: Term) -> None:
        """A rulebook's own name hides a fact's, so that a new fact cannot break a rulebook written before it."""
        if name in self._own or name in _TRUTH:
            raise Mistake(f'"{name}" is already the name of a parameter or a definition. Choose another.')
        self._own.add(name)
        self.names[name] = term

    def read(self, text: str, kind: Kind | None = None) -> Term:
        if len(text) > limits.RULE_CHARACTERS:
            raise Mistake(f"it is over {limits.RULE_CHARACTERS:,} characters long. Split it into definitions.")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(" ".join(text.splitlines()).strip(), mode="eval").body
        except (SyntaxError, ValueError):
            raise Mistake(f"{text[:80]!r} cannot be read. {_syntax_cure(text)}") from None
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        return self._single(tree, 0, kind)

    def _single(self, node: ast.expr, depth: int, *kinds: Kind | None) -> Term:
        term = self._term(node, depth + 1)
        wanted = [kind.name for kind in kinds if kind]
        if term.is_list or (wanted and term.kind.name not in wanted):
            found = "a list" if term.is_list else f"a {term.kind.name}"
            raise Mistake(f"{ast.unparse(node)} is {found}, where a {' or '.join(wanted) or 'single value'} is needed.")
        return term

    def _term(self, node: ast.expr, depth: int) -> Term:
        if depth > limits.RULE_NESTING:
            raise _too_deep()
        match node:
            case ast.Constant(value):
                return constant(value, self._zone)
            case ast.Name(name):
                return self._name(name)
            case ast.List(items) | ast.Tuple(items):
                terms = [self._single(item, depth, NUMBER, TEXT) for item in items]
                if not all(term.fixed for term in terms):
                    raise Mistake("a list can hold only numbers, texts and parameters.")
                return constant([term.fixed[0] for term in terms if term.fixed], self._zone)
            case ast.BoolOp(op, values):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return _combine(YES_NO, lambda *v: reduce(join, v), *(self._single(v, depth, YES_NO) for v in values))
            case ast.UnaryOp(ast.Not(), operand):
                return _combine(YES_NO, np.logical_not, self._single(operand, depth, YES_NO))
            case ast.UnaryOp(ast.USub(), operand):
                term = self._single(operand, depth, NUMBER)
                return replace(_combine(NUMBER, np.negative, term), fixed=term.fixed and (-term.fixed[0],))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                a, b = (self._single(side, depth, NUMBER, TIME) for side in (left, right))
                kind = NUMBER if a.kind == b.kind == NUMBER else _ON_TIMES.get((type(op), a.kind, b.kind))
                if kind is None:
                    raise Mistake(
                        f"{ast.unparse(node)}: a time can only have days added, or days or a time taken away."
                    )
                return _combine(kind, _ARITHMETIC[type(op)], a, b)
            case ast.Compare(left, ops, rights):
                pairs = zip([left, *rights], ops, rights, strict=False)
                return _combine(
                    YES_NO, lambda *v: reduce(np.logical_and, v), *(self._compare(*p, depth) for p in pairs)
                )
            case ast.IfExp(test, body, orelse):
                then = self._single(body, depth)
                return _combine(
                    then.kind,
                    np.where,
                    self._single(test, depth, YES_NO),
                    then,
                    self._single(orelse, depth, then.kind),
                )
            case ast.Call(ast.Name(name), arguments, []) if name in FUNCTIONS:
                return self._function(name, arguments, depth)
            case ast.Call(ast.Name(name), arguments, []):
                return self._helper(name, arguments, depth)
        raise Mistake("it uses something that rules do not have. Use comparisons, and, or, not, + - * / and functions.")

    def _name(self, name: str) -> Term:
        if name.casefold() in _TRUTH:
            return constant(_TRUTH[name.casefold()], self._zone)
        if name in FUNCTIONS and name not in self.names:
            raise Mistake(f'{name} is a function. Write it as {name}("name").')
        if name not in self.names:
            raise Mistake(f'"{name}" is not a fact or a parameter.{choices(name, self.names)}')
        term = self.names[name]
        return replace(term, uses=((name, term), *term.uses))

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, depth: int) -> Term:
        a = self._single(left, depth, *((NUMBER, TIME) if type(op) in _ORDERINGS else ()))
        if isinstance(op, ast.In | ast.NotIn):
            b = self._term(right, depth + 1)
            if not b.is_list or b.fixed is None or (b.fixed and b.kind.name != a.kind.name):
                raise Mistake(f"{ast.unparse(right)} should be a list of {a.kind.name}s, in square brackets.")
            members = np.array(self._spelled(b, a.kind), dtype=object)
            found = _combine(YES_NO, lambda v: np.isin(v, members) != isinstance(op, ast.NotIn), a)
            return replace(found, uses=a.uses + b.uses)
        b = self._single(right, depth, a.kind)
        if type(op) in _ORDERINGS:
            return _combine(YES_NO, _ORDERINGS[type(op)], a, b)
        if not isinstance(op, ast.Eq | ast.NotEq):
            raise Mistake('write == or != where it says "is".')
        self._spelled(a, b.kind)
        self._spelled(b, a.kind)
        # An unknown number is neither equal nor unequal to anything.
        return _combine(
            YES_NO,
            operator.eq if isinstance(op, ast.Eq) else lambda x, y: (x != y) & (x == x) & (y == y),
            a,
            b,
        )

    def _spelled(self, term: Term, kind: Kind) -> list[Any]:
        """A term's fixed values, each checked to be one of the study's names of that kind."""
        known = self._vocabularies.get(kind.vocabulary)
        for value in term.fixed or ():
            if known is not None and value not in known and value != "":
                setting = f" Set {term.uses[0][0]} under [rules] in study.toml." if term.uses else ""
                raise Mistake(f'"{value}" is not a {kind.vocabulary} of this study.{choices(value, known)}{setting}')
        return list(term.fixed or ())

    def _function(self, name: str, arguments: list[ast.expr], depth: int) -> Term:
        fact = FUNCTIONS[name]
        given = self._term(arguments[0], depth + 1) if len(arguments) == 1 else None
        if given is None or given.fixed is None or fact.argument is None or given.kind not in (TEXT, NUMBER):
            raise Mistake(f'{name} takes one name in quotes, or a list of them, as in {name}("name").')
        # Stations are often numbered, and passed(4) is plain enough.
        texts = tuple(value if isinstance(value, str) else f"{value:g}" for value in given.fixed)
        names = self._spelled(replace(given, fixed=texts), fact.argument)
        if fact.argument == PERIOD:
            try:
                self._spelled(replace(given, fixed=tuple(read_period(text)[0] for text in names)), STATION)
            except ValueError as fault:
                cure = (
                    str(fault) if isinstance(fault, Mistake) else 'write each period as "Weir 2015-07-01 2015-07-05".'
                )
                raise Mistake(cure) from None
        if fact.kind == TEXT and (len(names) != 1 or not names[0]):
            raise Mistake(f"{name} takes exactly one name.")
        label = f"{name}({', '.join(names)})"
        term = Term(fact.kind, lambda w: w.once(f"{name}{names}", lambda: fact.compute(w.evidence, names)))
        return replace(term, uses=((label, term),))

    def _helper(self, name: str, arguments: list[ast.expr], depth: int) -> Term:
        if name not in HELPERS:
            raise Mistake(f'"{name}" is not a function.{choices(name, [*FUNCTIONS, *HELPERS])}')
        takes_one = name in ("known", "abs", "date")
        if not arguments or (takes_one and len(arguments) > 1):
            raise Mistake(f"{name} takes {'one value' if takes_one else 'one or more values'}.")
        kinds = {"date": (TEXT,), "abs": (NUMBER,), "known": (NUMBER, TIME, TEXT)}.get(name, (NUMBER, TIME))
        first = self._single(arguments[0], depth, *kinds)
        if name == "date":
            return constant(_day(first), self._zone)
        if name == "known":
            return _combine(YES_NO, lambda v: v != "" if v.dtype == object else ~np.isnan(v), first)
        if name == "abs":
            return _combine(NUMBER, np.abs, first)
        pick: Any = {"min": np.fmin, "max": np.fmax}.get(name, lambda a, b: np.where(np.isnan(a), b, a))
        return _combine(
            first.kind,
            lambda *v: reduce(pick, v),
            first,
            *(self._single(a, depth, first.kind) for a in arguments[1:]),
        )


def fact_term(name: str) -> Term:
    """The term that gives a fact's value."""
    fact = FACTS[name]
    return Term(fact.kind, lambda w: w.once(name, lambda: fact.compute(w.evidence)))


def _combine(kind: Kind, how: Callable[..., Any], *terms: Term) -> Term:
    depth = 1 + max(term.depth for term in terms)
    if depth > limits.RULE_NESTING:
        raise _too_deep()
    uses = dict(use for term in terms for use in term.uses)
    return Term(kind, lambda w: how(*map(w.of, terms)), tuple(uses.items()), depth=depth)


def _day(term: Term) -> date:
    try:
        return date.fromisoformat(term.fixed[0] if term.fixed else "")
    except ValueError:
        raise Mistake('write a date as date("2024-07-01").') from None


def _too_deep() -> Mistake:
    return Mistake(f"it is nested more than {limits.RULE_NESTING} deep. Split it into several rules.")


def _syntax_cure(text: str) -> str:
    if re.search(r"=[<>]", text):
        return "Write >= and <=."
    if re.search(r"(?<![<>=!])=(?!=)", text):
        return "Write == to compare."
    if re.search(r"&|\||\b(AND|OR|NOT)\b|!(?!=)", text):
        return "Write and, or and not, in small letters."
    return "Check its brackets, its quotes, and that there is an and or an or between conditions."
