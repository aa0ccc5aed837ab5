"""Choosing events by their columns. A query is parsed and compared, and never run."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

LONGEST = 1000  # characters
EMPTY = ("", "n/a", "na", "nan", "#n/a", "null")
ORDERS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
Cells = Mapping[str, str]
Test = Callable[[Cells], bool]
_QUOTED = re.compile(r"""('[^']*'|"[^"]*")|`([^`]*)`""")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Query:
    """The columns that a query reads, and its test of one event's cells."""

    columns: frozenset[str]
    meets: Test


@lru_cache(maxsize=256)
def parse_query(text: str) -> Query:
    """Read comparisons, ``in``, ``and``, ``or`` and brackets. Backticks quote a column's name."""
    if len(text) > LONGEST:
        raise ValueError(f"a query may have at most {LONGEST} characters")
    parser = _Parser()
    try:
        meets = parser.test(ast.parse(_QUOTED.sub(parser.stand_in, text).strip(), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(
            f"query={text!r} is not understood; compare columns by ==, !=, <, <=, >, >= or in "
            "with numbers or quoted text, and join those by and, or and brackets"
        ) from error
    return Query(frozenset(parser.columns), meets)


class _Parser:
    def __init__(self) -> None:
        self.columns: set[str] = set()
        self._quoted: dict[str, str] = {}

    def stand_in(self, match: re.Match[str]) -> str:
        """Replace a name in backticks by one that Python's grammar allows."""
        name = f"_quoted_{len(self._quoted)}"
        self._quoted[name] = match[2]
        return match[1] or name

    def test(self, node: ast.expr) -> Test:
        match node:
            case ast.BoolOp(joiner, parts):
                tests = [self.test(part) for part in parts]
                join = all if isinstance(joiner, ast.And) else any
                return lambda cells: join(test(cells) for test in tests)
            case ast.Compare(left, [ast.In()], [ast.List(items) | ast.Tuple(items)]):
                tests = [self._comparison(left, ast.Eq(), item) for item in items]
                return lambda cells: any(test(cells) for test in tests)
            case ast.Compare(left, orders, rest):
                tests = list(map(self._comparison, [left, *rest], orders, rest))
                return lambda cells: all(test(cells) for test in tests)
        raise SyntaxError

    def _comparison(self, left: ast.expr, order: ast.cmpop, right: ast.expr) -> Test:
        if type(order) not in ORDERS or ast.Name not in (type(left), type(right)):
            raise SyntaxError
        first, second = self._value(left), self._value(right)
        return lambda cells: _compared(first(cells), ORDERS[type(order)], second(cells))

    def _value(self, node: ast.expr) -> Callable[[Cells], float | str | None]:
        match node:
            case ast.Name(written):
                name = self._quoted.get(written, written)
                self.columns.add(name)
                return lambda cells: _read(cells.get(name, ""))
            case ast.Constant(str() | int() | float() as constant):
                return lambda cells: _read(str(constant))
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as size)):
                return lambda cells: -float(size)
        raise SyntaxError


@lru_cache(maxsize=4096)
def _read(cell: str) -> float | str | None:
    text = cell.strip()
    if _NUMBER.fullmatch(text):
        return float(text.replace(",", "."))
    if text.lower() in EMPTY:
        return None
    return text.lower() if text.lower() in ("true", "false") else text


def _compared(left: Any, order: Callable[[Any, Any], bool], right: Any) -> bool:
    if left is None or right is None:
        return False
    return order(left, right) if type(left) is type(right) else order is operator.ne
