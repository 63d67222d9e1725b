"""Wilkinson-Rogers expressions, such as `race*adults + children`, read as hierarchical models.

The operators are R's, from the tightest: `^`, `:`, `*` and `/`, `+` and `-`. A name that holds
spaces or symbols goes in backticks, `.` stands for all the names, and `1` for none.
"""

import re
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import or_

from roster_impute import limits
from roster_impute.errors import InputError, Problem, suggest

# A term is a bit mask over the names, so the interaction of two terms is their union.
Terms = frozenset[int]

TOKEN = re.compile(r"`[^`]*`|[\w.]+|\*\*|\S")
NAME = re.compile(r"`[^`]*`|[\w.]+")
PRECEDENCE = {"(": 0, "+": 1, "-": 1, "*": 2, "/": 2, ":": 3}
SYNTAX = "Join names with + * : / - ^ and parentheses, as in 'a*b + c'; put odd names in backticks."


def parse_terms(expression: str, names: Sequence[str]) -> tuple[tuple[int, ...], ...]:
    """The maximal terms of `expression`, sorted, each a sorted tuple of indices into `names`.

    A term implies all those within it, so `a*b`, `a:b` and `a*b - a` are one model, as in R.
    """
    terms = _evaluate(expression, names) - {0}
    maximal = (t for t in terms if not any(t != other and t & other == t for other in terms))
    return tuple(sorted(tuple(i for i in range(len(names)) if t >> i & 1) for t in maximal))


def _evaluate(expression: str, names: Sequence[str]) -> Terms:
    """Operator-precedence parsing on explicit stacks, so that deep nesting needs no recursion."""
    operands: list[Terms] = []
    operators: list[str] = []

    def apply_down_to(precedence: int) -> None:
        while operators and PRECEDENCE[operators[-1]] >= precedence:
            right, left = operands.pop(), operands.pop()
            operands.append(_combine(operators.pop(), left, right))

    tokens = (match[0] for match in TOKEN.finditer(expression.strip().removeprefix("~")))
    wants_name = True
    for token in tokens:
        if wants_name and token == "(":
            operators.append(token)
        elif wants_name and NAME.fullmatch(token):
            operands.append(_named(token, names, expression))
            wants_name = False
        elif wants_name or token == "(":
            raise _unreadable(expression, f"'{token}' is out of place")
        elif token in ("^", "**"):
            operands.append(_power(operands.pop(), _exponent(tokens, expression)))
        elif token == ")":
            apply_down_to(1)
            if not operators:
                raise _unreadable(expression, "a ')' closes nothing")
            operators.pop()
        elif token in PRECEDENCE:
            apply_down_to(PRECEDENCE[token])
            operators.append(token)
            wants_name = True
        else:
            raise _unreadable(expression, f"an operator should come before '{_shortened(token)}'")
    if wants_name:
        raise _unreadable(expression, "it ends where a name should be")
    apply_down_to(1)
    if operators:
        raise _unreadable(expression, "a '(' is never closed")
    return operands[0]


def _named(token: str, names: Sequence[str], expression: str) -> Terms:
    if token == "1":
        return frozenset({0})
    if token == ".":
        return _limited({1 << i for i in range(len(names))})
    name = token.strip("`")
    matches = [i for i, known in enumerate(names) if known == name] or [
        i for i, known in enumerate(names) if known.casefold() == name.casefold()
    ]
    if len(matches) == 1:
        return frozenset({1 << matches[0]})
    if matches:
        raise _unreadable(expression, f"'{name}' fits several names", "Give them distinct names.")
    raise _unreadable(expression, f"'{_shortened(name)}' is unknown", suggest(name, names))


def _exponent(tokens: Iterator[str], expression: str) -> int:
    token = next(tokens, "")
    if not re.fullmatch(r"[1-9][0-9]{0,8}", token):
        raise _unreadable(expression, "'^' needs a whole number of 1 or more after it")
    return int(token)


def _combine(operator: str, left: Terms, right: Terms) -> Terms:
    if operator == "+":
        return _limited({*left, *right})
    if operator == "-":
        return left - right
    if operator == "/":
        outer = reduce(or_, left, 0)
        return _limited({*left, *(outer | term for term in right)})
    terms = {*left, *right} if operator == "*" else set()
    for term in left:
        terms.update(term | other for other in right)
        _limited(terms)
    return frozenset(terms)


def _power(base: Terms, exponent: int) -> Terms:
    terms = base
    for _ in range(exponent - 1):
        terms, before = _combine("*", terms, base), terms
        if terms == before:
            break
    return terms


def _limited(terms: set[int]) -> Terms:
    remedy = "Write only the highest terms, with ':' (a:b:c implies all of a*b*c)."
    limits.enforce(len(terms), limits.FORMULA_TERMS, "terms or more in the expression", remedy)
    return frozenset(terms)


def _unreadable(expression: str, fault: str, remedy: str = SYNTAX) -> InputError:
    return InputError(
        Problem(f"Cannot read the terms '{_shortened(expression)}': {fault}.", remedy)
    )


def _shortened(text: str, most: int = 80) -> str:
    return text if len(text) <= most else f"{text[:most]}..."
