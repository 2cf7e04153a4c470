"""Values of simple spreadsheet formulas, for workbooks that were saved without them."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

from sddroot.io.formats.cells import is_sheet_error

_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ALLOWED = re.compile(r"[A-Z0-9.+\-*/(),:% ]{1,2000}")
_RANGE = re.compile(r"([A-Z]{1,3}\d+):([A-Z]{1,3}\d+)")
_PERCENT = re.compile(r"(?<![A-Z\d.])([\d.]+)%")
_CELL = re.compile(r"([A-Z]{1,3})(\d+)")
_MOST_LOOKUPS = 2_000_000  # about two seconds


class Formulas:
    """Evaluates numbers, + − * /, cells of the same sheet and SUM. Anything else is a ValueError."""

    def __init__(self, values: dict[tuple[int, int], Any], formulas: dict[tuple[int, int], str]) -> None:
        self._values = dict(values)
        self._waiting = dict(formulas)
        self._lookups = 0
        self._started: set[tuple[int, int]] = set()

    def value(self, place: tuple[int, int]) -> Any:
        """The value at a 1-based (row, column)."""
        self._lookups += 1
        if self._lookups > _MOST_LOOKUPS:
            raise ValueError("too much to compute")
        if place in self._waiting:
            if place in self._started:
                raise ValueError("a circular or unsupported reference")
            self._started.add(place)
            self._values[place] = self._formula(self._waiting[place])
            del self._waiting[place]
        value = self._values.get(place)
        if isinstance(value, str) and is_sheet_error(value):
            raise ValueError("a cell holds an error")
        return value

    def _formula(self, formula: str) -> Any:
        text = formula.removeprefix("=").replace("$", "").upper().strip()
        if not _ALLOWED.fullmatch(text):
            raise ValueError("not plain arithmetic")
        if _CELL.fullmatch(text):  # may copy a label
            return self.value(_place(text)) or 0.0
        text = _PERCENT.sub(r"(\1/100)", _RANGE.sub(r"\1_\2", text))
        try:
            return self._number(ast.parse(text, mode="eval").body)
        except (SyntaxError, ArithmeticError, RecursionError, TypeError) as error:
            raise ValueError(str(error)) from None

    def _number(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int(value) | float(value)):
                return float(value)
            case ast.Name(id=name):
                return float(self.value(_place(name)) or 0.0)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return -self._number(operand) if isinstance(sign, ast.USub) else self._number(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._number(left), self._number(right))
            case ast.Call(func=ast.Name(id="SUM"), args=arguments):
                return sum(map(self._sum, arguments))
        raise ValueError("not plain arithmetic")

    def _sum(self, node: ast.expr) -> float:
        if not isinstance(node, ast.Name):
            return self._number(node)
        corners = [_place(name) for name in node.id.split("_")]
        rows, columns = (range(min(ends), max(ends) + 1) for ends in zip(*corners, strict=True))
        values = (self.value((row, column)) for row in rows for column in columns)
        return sum(value for value in values if type(value) in (int, float))  # SUM passes over text


def _place(name: str) -> tuple[int, int]:
    from openpyxl.utils import column_index_from_string

    cell = _CELL.fullmatch(name)
    if cell is None:
        raise ValueError("not a cell")
    return int(cell[2]), column_index_from_string(cell[1])
