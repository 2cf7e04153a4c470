"""The public interface as a set of facts for each name. A release may add facts, and must lose none.

`make.py` writes them to released<number>.json, once: 1 is commit 784f00e, 2 is ebcb81e and 3 is 6fc7d7e.
"""

import inspect

import click
import numpy as np

import sddroot as sr
from sddroot.cli import main


def interface():
    facts = {}
    for module in (sr, sr.markov, sr.io, sr.plots, sr.gallery):
        own = [
            name
            for name, value in vars(module).items()
            if name[0] != "_" and (name.isupper() or getattr(value, "__module__", "") == module.__name__)
        ]
        for name in getattr(module, "__all__", None) or set(own) - {"MAX_ROWS"}:
            facts |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    for name, result in _results().items():
        facts[f"result of {name}"] = sorted(_members(type(result)) | _public(getattr(result, "__dict__", ())))
        for member in _members(type(result)):
            if inspect.isfunction(getattr(type(result), member)):
                facts[f"result of {name}.{member}"] = _arguments(getattr(type(result), member))
    return facts | _commands(main, "sddroot")


def _describe(name, value):
    if inspect.isclass(value):
        members = _members(value)
        facts = {name: sorted({*members, *(f"is a {base.__name__}" for base in value.__mro__[1:-1])})}
        for member in {*members, "__init__", "__call__"}:
            if inspect.isfunction(method := getattr(value, member, None)) or inspect.ismethod(method):
                facts[f"{name}.{member}"] = _arguments(method) if _is_ours(method) else []
        return {key: found for key, found in facts.items() if found or key == name}
    if callable(value):
        return {name: _arguments(value)}
    if inspect.ismodule(value):
        return {name: []}
    return {name: [str(item) for item in value] if isinstance(value, tuple | dict) else [repr(value)]}


def _is_ours(value):
    return getattr(value, "__module__", "").startswith("sddroot")


def _public(names):
    return {name for name in names if name[0] != "_"}


def _members(kind):
    return _public(name for base in kind.__mro__ if _is_ours(base) for name in vars(base))


def _arguments(function):
    """Each argument with its place and default, and which of them a caller must give."""
    facts, needed = [], []
    for place, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind)
        facts.append(stars or (name if argument.kind is argument.KEYWORD_ONLY else f"{place}:{name}"))
        if argument.default is not argument.empty:
            facts[-1] += f"={argument.default!r}"
        elif not stars:
            needed.append(name)
    return [*facts, f"needs {' '.join(needed)}"]


def _results():
    """One of each type that users get back, for the attributes that only an instance has."""
    graph, P = sr.gallery.path(4), np.array([[0.9, 0.1], [0.2, 0.8]])
    matrix = sr.gallery.sddm(graph)
    field = sr.GaussianField(matrix, method="newton", rng=0)
    comparison = sr.compare(matrix, methods=["exact"], seeds=1)
    return {
        "GaussianField": field,
        "log_evidence": field.log_evidence,
        "coefficients": field.coefficients,
        "Mesh": sr.Mesh.box([0], [1], [3]),
        "inverse_sqrt": field.factor,
        "levels": field.factor.levels[0],
        "variances": field.variances(),
        "log_determinant": field.log_determinant(),
        "matrix_power": sr.matrix_power(matrix, 0.5),
        "Solver": sr.Solver(matrix),
        "compare": comparison,
        "compare.rows": comparison.rows[0],
        "sparsify": sr.sparsify(graph),
        "resistances": sr.resistances(graph),
        "markov.root": sr.markov.root(P, 2),
        "markov.generator": sr.markov.generator(P),
        "markov.power": sr.markov.power(P, 0.5),
        "markov.sparse_fractional_walk": sr.markov.sparse_fractional_walk(P, 0.5),
        "markov.detailed_balance": sr.markov.detailed_balance(P),
    }


def _commands(command, name):
    facts = [f"needs {' '.join(parameter.name for parameter in command.params if parameter.required)}"]
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        kind = getattr(parameter.type, "item", parameter.type)
        facts += [
            f"{flag} takes {0 if getattr(parameter, 'is_flag', 0) else parameter.nargs}" for flag in flags
        ]
        facts += [f"{flags[0]} {choice}" for choice in kind.choices] if isinstance(kind, click.Choice) else []
        if isinstance(parameter.default, str | int | float) and parameter.default is not False:
            facts.append(f"{flags[0]}={parameter.default}")
    found = {f"$ {name}": facts}
    for word, child in getattr(command, "commands", {}).items():
        found |= _commands(child, f"{name} {word}")
    return found
