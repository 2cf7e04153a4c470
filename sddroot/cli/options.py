"""The flags that several commands share, each declared once."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import click
from click.core import ParameterSource

from sddroot.chains.methods import method_names
from sddroot.core.errors import InputError

Decorator = Callable[[Any], Any]

# Copies of the library's choices, which cannot be imported without NumPy. A test holds them to the originals.
REFINEMENTS = ("chebyshev", "maclaurin")
SAMPLERS = ("resistance", "uniform")
ROOT_METHODS = ("optimize", "project", "principal")
GENERATOR_METHODS = ("nearest", "diagonal", "weighted", "optimize", "likelihood")
POWER_METHODS = (*method_names(), "series", "dense", "deflated", "krylov")
GRAPH_FORMATS = ("edges", "adjacency", "gal", "gwt", "matrix")
GRAPH_ORDERS = ("sorted", "file")
DUPLICATE_RULES = ("sum", "max")
SHORT_ROW_RULES = ("rescale", "diagonal", "exit")
NOT_RATED_RULES = ("rescale", "diagonal", "keep")
ORIENTATIONS = ("rows", "columns")
NOISE_KINDS = ("variance", "sd")
MAX_DEGREE = 10_000


class Number(click.ParamType):
    """A finite number, which may be written as a fraction."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = float(Fraction(value) if "/" in str(value) else value)
        except (ValueError, ZeroDivisionError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a finite number, such as 0.125, 1e-6 or 1/8.", param, ctx)
        return number


class Several(click.ParamType):
    """Values of one type, with a separator between them."""

    name = "list"

    def __init__(self, item: click.ParamType, separator: str = ",") -> None:
        self.item, self.separator = item, separator

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple:
        words = value if isinstance(value, tuple) else map(str.strip, value.split(self.separator))
        return tuple(self.item.convert(word, param, ctx) for word in words)


NUMBER, COUNT = Number(), click.IntRange(min=1)


def together(*decorators: Decorator) -> Decorator:
    """One decorator for several, which the help lists in this order."""

    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def is_given(name: str) -> bool:
    """Whether the user typed this parameter of the running command."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def refuse(names: Iterable[str], when: str) -> None:
    """Raise if one of these parameters was typed; `when` ends the sentence "--x has no effect"."""
    for name in filter(is_given, names):
        raise InputError(f"{spelled(name)} has no effect {when}.", "Leave it out.")


def at_most_one(*names: str) -> None:
    """Raise if several of these parameters were typed."""
    if len(given := list(filter(is_given, names))) > 1:
        raise InputError(f"{' and '.join(map(spelled, given))} exclude each other.", "Pass one of them.")


def spelled(name: str) -> str:
    """The flag of one of the running command's parameters."""
    parameter = next(p for p in click.get_current_context().command.params if p.name == name)
    return "/".join([parameter.opts[0], *parameter.secondary_opts])


source = click.argument("source", metavar="INPUT")
tol = click.option("--tol", type=NUMBER, default=1e-6, help="The largest measured error to accept.")


def method_or(*more: str) -> Decorator:
    """--method, with further choices that only one command has."""
    choices = click.Choice([*method_names(), *more])
    return click.option("--method", type=choices, default="auto", help="How to factor the matrix.")


method = method_or()
lump = click.option(
    "--lump/--no-lump",
    default=True,
    help="Whether a Newton or Maclaurin chain lumps vertices after each step.",
)
coefficients = together(
    click.option(
        "--alpha",
        type=Several(NUMBER),
        metavar="A1,A2,...",
        help="Coefficients of walks of 1, 2, ... steps, which sum to 1. By default the graph itself.",
    ),
    click.option(
        "--window", type=click.IntRange(1, MAX_DEGREE), help="Equal coefficients up to this many steps."
    ),
)
positions = together(
    click.option(
        "--grid",
        type=Several(COUNT, "x"),
        metavar="ROWSxCOLUMNS",
        help="The variables lie on this 1- to 3-D grid.",
    ),
    click.option("--coordinates", metavar="FILE", help="Plot at these positions, one row a vertex."),
)


def alpha_of(alpha: tuple[float, ...] | None, window: int | None) -> tuple[float, ...]:
    """The coefficients that --alpha or --window stands for."""
    at_most_one("alpha", "window")
    return (1 / window,) * window if window else alpha or (1.0,)


def _choice(flag: str, choices: tuple[str, ...], text: str) -> Decorator:
    return click.option(flag, type=click.Choice(choices), help=text)


def _switch(flag: str, text: str) -> Decorator:
    return click.option(flag, is_flag=True, default=None, help=text)


#: Flags that go to the readers, under the names of their keywords.
READER_FLAGS: dict[str, Decorator] = {
    "key": click.option("--key", help="The variable of a .mat, .npz or JSON file."),
    "table": click.option("--table", type=COUNT, help="Which of several stacked tables, from 1."),
    "sheet": click.option("--sheet", help="The sheet of a workbook, by name or from 1."),
    "header": _switch("--header/--no-header", "Whether a table's first row holds headings."),
    "delimiter": click.option("--delimiter", help="The cell separator: a character, 'tab' or 'space'."),
    "decimal": _choice("--decimal", (".", ","), "The decimal mark."),
    "encoding": click.option("--encoding", help="The text encoding, such as cp1250."),
    "format": _choice("--format", GRAPH_FORMATS, "The layout of a graph file."),
    "order": _choice("--order", GRAPH_ORDERS, "The order of a graph's numbered vertices. By default sorted."),
    "group": click.option("--group", help="Which matrix, by its value in a further column such as age."),
    "weight": click.option("--weight", help="An edge list's weight column, or 'none'."),
    "duplicates": _choice("--duplicates", DUPLICATE_RULES, "How to combine repeated edges."),
    "symmetrize": _switch("--symmetrize", "Give both directions of an edge the larger weight."),
    "directed": _switch("--directed", "INPUT is a directed graph: each edge runs one way only."),
    "short_rows": _choice("--short-rows", SHORT_ROW_RULES, "How to mend rows that sum to less than 1."),
    "not_rated": _choice("--not-rated", NOT_RATED_RULES, "What to do with a not-rated column."),
    "orientation": _choice("--orientation", ORIENTATIONS, "Where the starting states are."),
    "counts": _switch("--counts/--no-counts", "Whether the table holds counts."),
    "rates": _switch("--rates", "The table is a generator Q: read exp(Q)."),
    "exact_names": _switch("--exact-names", "In a list of moves, every spelling is a state of its own."),
    "ids": _switch("--ids/--no-ids", "Whether a table of vectors starts with a column of ids."),
    "value": click.option("--value", help="The heading of the column of values."),
    "noise": _choice("--noise", NOISE_KINDS, "What the column of noise holds."),
    "noise_column": click.option("--noise-column", help="The column of each value's noise, or 'none'."),
    "axes": click.option(
        "--axes", metavar="X,Y", help="The columns of the coordinates, by heading or from 1."
    ),
    "covariates": click.option("--covariates", metavar="A,B", help="The columns of the covariates."),
    "no_data": click.option("--no-data", metavar="CODES", help="The numbers that mean no data, or 'none'."),
}
TABLE_FLAGS = ("key", "table", "sheet", "header", "delimiter", "decimal", "encoding")
GRAPH_FLAGS = ("format", "order", "weight", "duplicates", "symmetrize")
POINT_FLAGS = ("axes", "value", "noise_column", "noise", "no_data")
TRANSITION_FLAGS = (
    "group",
    "value",
    "short_rows",
    "not_rated",
    "orientation",
    "counts",
    "rates",
    "exact_names",
)


def reading(*more: str) -> Decorator:
    """The flags that every reader takes, and `more`."""
    return together(*(READER_FLAGS[name] for name in (*TABLE_FLAGS, *more)))


one_file = click.option(
    "--for",
    "scoped",
    nargs=2,
    multiple=True,
    metavar="ROLE 'FLAGS'",
    help="Reader flags for one of several files, as in --for input '--no-header'.",
)
