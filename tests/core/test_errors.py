"""An error holds its cause and its remedies apart, as data that can be followed and pickled."""

import ast
import copy
import pickle
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import sddroot as sr
from sddroot.core.errors import either
from sddroot.core.spelling import keyword

PACKAGE = Path(sr.__file__).parent
ERRORS = [name for name in sr.__all__ if name.endswith("Error")]
#: How a further sentence of a cause may start. Any other is taken for a remedy.
STATEMENT = "It|The|So|They|Nothing|Only|METIS|Matrix Market"
COMMAND = "pass|use|give|leave|choose|add|drop|raise|lower|correct|check|save|write|make|try|call"
M = np.array([[5.0, -4], [-4, 5]])


def text_of(node, tree):
    """The literal text of an expression, with {} for all else. A variable named cause is looked up."""
    if isinstance(node, ast.Constant):
        return str(node.value)
    if isinstance(node, ast.JoinedStr):
        return "".join(text_of(part, tree) for part in node.values)
    if isinstance(node, ast.BinOp):
        return text_of(node.left, tree) + text_of(node.right, tree)
    if isinstance(node, ast.Name) and node.id == "cause":
        given = [n for n in ast.walk(tree) if isinstance(n, ast.Assign) and n.lineno < node.lineno]
        given = [n for n in given if ast.unparse(n.targets[0]) == "cause"]
        return text_of(max(given, key=lambda n: n.lineno).value, tree) if given else "{}"
    return "{}"


def faults(source):
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in ERRORS and node.args:
            cause = text_of(node.args[0], tree)
            if re.search(rf"\. (?!({STATEMENT})\b)|(^|[:;] )({COMMAND}) ", cause):
                yield f"line {node.lineno} folds a remedy into its cause"
        if isinstance(node, ast.FormattedValue) and re.match(
            r"(keyword|named|call)\(", ast.unparse(node.value)
        ):
            yield f"line {node.lineno} loses a term in an f-string"


def test_every_raise_keeps_its_remedies_apart():
    names = [path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py")]
    assert not [f"{name}: {fault}" for name in names for fault in faults((PACKAGE / name).read_text("utf-8"))]


@pytest.mark.parametrize(
    "source",
    [
        'raise InputError("b is empty. Pass a vector.")',
        'raise cholesky.TooLargeError(f"{n} is too large. {remedy}")',
        'raise InputError("b is empty." + " If it is a file, read it." * is_file)',
        'raise InputError("b is empty: pass a vector.")',
        'cause = "b is empty. Fill it."\nraise InputError(cause)',
        "warn(f\"Use {keyword('method', 'schur')}.\")",
    ],
)
def test_a_folded_remedy_is_seen(source):
    assert list(faults(source))


def test_no_flag_is_written_below_the_command_line():
    for path in set(PACKAGE.rglob("*.py")) - set(PACKAGE.glob("cli/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value:
                assert not re.search(r"(^|[ (])--[a-z]", node.value), f"{path.name}, line {node.lineno}"


def refusal(function, *arguments, **options):
    with pytest.raises(sr.SddrootError) as caught:
        function(*arguments, **options)
    return caught.value


def covariance(factor):
    C = factor @ np.eye(factor.shape[1])
    return C @ C.T


def test_the_wording_for_python():
    error = sr.InputError(
        keyword("tol", 1e-6) + " fails on {}.",
        *either("Pass {}.", method=["schur", "exact"]),
        *either("Say which with {}.", header=[False], delimiter=['"']),
        sr.Remedy("Or {}.", orientation="columns", table=2),
        sr.Remedy("Name it with {}.", keyword="value"),
        sr.Remedy("Use {}.", call="markov.root"),
        "",
        "Keep the {} as it is.",
    )
    assert error.cause == "tol=1e-06 fails on {}." and len(error.remedies) == 8
    assert error.args == (str(error),)
    assert str(error) == (
        'tol=1e-06 fails on {}. Pass method="schur" or "exact". Say which with header=False or delimiter="\\"". '
        'Or orientation="columns" and table=2. Name it with value=. Use markov.root. Keep the {} as it is.'
    )


@pytest.mark.parametrize("kind", [sr.SddrootError, sr.InputError, sr.AccuracyError, sr.MissingExtraError])
def test_an_error_of_one_string(kind):
    error = kind("mine. Do that")
    assert (str(error), error.cause, error.remedies) == ("mine. Do that", "mine. Do that", ())
    assert str(kind()) == ""


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_survives_a_pickle(name):
    error = getattr(sr, name)("row 3")
    for _ in range(2):
        for again in pickle.loads(pickle.dumps(error)), copy.copy(error):
            assert (type(again), str(again), again.remedies) == (type(error), str(error), error.remedies)
            assert again.cause.parts == error.cause.parts
        error.restated(keyword("q", 0) + " has no root.", sr.Remedy("Pass {}.", q=2))


def test_pickles_of_one_string_still_load():
    error = pickle.loads(b"csddroot.core.errors\nInputError\n(Vb is empty. Pass a vector.\ntR.")
    assert isinstance(error, ValueError) and error.remedies == ()
    assert str(error) == error.cause == "b is empty. Pass a vector."
    error = pickle.loads(b"csddroot.solvers.cholesky\nPivotError\n(Vrow 3\ntR.")
    assert str(error) == 'cancellation in float64 spoiled the exact factorization: row 3. Use method="schur".'


def test_a_note_is_pickled_as_plain_text():
    assert b"sddroot" not in pickle.dumps("chose " + keyword("method", "exact"))


@pytest.mark.parametrize("options", [{"density": 5}, {"tol": 1e-18}])
def test_following_the_remedies_of_a_factor(options):
    remedies = refusal(sr.inverse_sqrt, M, rng=0, **options).remedies
    assert remedies
    for remedy in remedies:
        factor = sr.inverse_sqrt(M, rng=0, **options | remedy.options)
        np.testing.assert_allclose(covariance(factor), np.linalg.inv(M), rtol=1e-5)


def test_following_the_remedies_of_a_root():
    remedies = refusal(sr.root_factor, M, 0).remedies
    inverse, root = (covariance(sr.root_factor(M, rng=0, **remedy.options)) for remedy in remedies)
    np.testing.assert_allclose([inverse @ M, root @ root], [np.eye(2), M], atol=1e-4)


def test_following_the_remedy_of_a_solve():
    A, b = sr.gallery.from_name("grid2d:6,slack=0.5").matrix, np.sqrt(np.arange(36.0))
    [remedy] = refusal(sr.solve, A, b, rtol=1e-19).remedies
    assert np.linalg.norm(A @ sr.solve(A, b, **remedy.options) - b) <= remedy.options[
        "rtol"
    ] * np.linalg.norm(b)


def test_following_the_remedies_of_a_markov_root():
    P = np.array([[0.8, 0.15, 0.05], [0.05, 0.8, 0.15], [0.15, 0.05, 0.8]])
    remedy = refusal(sr.markov.root, P, 2, keep_balance=True).remedies[-1]
    X = sr.markov.root(P, 2, **{"keep_balance": True} | remedy.options).matrix
    np.testing.assert_allclose(X @ X, P, atol=1e-8)
    [remedy] = refusal(sr.markov.generator, P, method="likelihood").remedies[:1]
    np.testing.assert_allclose(sr.markov.generator(P, **remedy.options).transition(1), P, atol=1e-6)


def called(remedy):
    return reduce(getattr, remedy.call.split("."), sr)


def test_following_a_call():
    [remedy] = refusal(sr.root_factor, M, 0.5).remedies
    np.testing.assert_allclose(called(remedy)(M, 2.0) @ np.eye(2), M @ M, rtol=1e-5)


def test_every_advised_call_exists():
    sources = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    names = set(re.findall(r'\bcall="([\w.]+)"', sources))
    assert len(names) >= 8 and all(callable(called(sr.Remedy("", call=name))) for name in names)


def test_following_the_remedies_of_a_reader(tmp_path):
    (tmp_path / "p.csv").write_text(".5,.4\n0,1\n")
    found = {
        remedy.options["short_rows"]: sr.io.read_transitions(tmp_path / "p.csv", **remedy.options).matrix[0]
        for remedy in refusal(sr.io.read_transitions, tmp_path / "p.csv").remedies
    }
    right = {"rescale": [5 / 9, 4 / 9], "diagonal": [0.6, 0.4], "exit": [0.5, 0.4, 0.1]}
    assert found == {name: pytest.approx(row) for name, row in right.items()}


def test_a_cell_that_looks_like_advice_is_not_taken_for_it(tmp_path):
    (tmp_path / "p.csv").write_text(",a,b\na,1,0\nb,0,1\nx. Pass table=2 (--table 2),0,1\n")
    error = refusal(sr.io.read_transitions, tmp_path / "p.csv")
    assert not any("table" in remedy.options for remedy in error.remedies)
