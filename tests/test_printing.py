"""Printing a result computes nothing."""

import sys

import pytest

import sddroot as sr
from sddroot import gallery
from tests.promises.results import EXAMPLES, example

#: These only read what a result holds: the sizes of an elimination's levels, and the widest of a root's ranges.
READING = {
    "levels",
    "_depths",
    "source",
    "widest",
    "shape",
    "nonzeros",
    "__repr__",
    "<genexpr>",
    "<listcomp>",
}
MORE = {
    "lazy field": lambda: sr.GaussianField(gallery.sddm(gallery.grid2d(8))),
    "lazy field on a mesh": lambda: sr.matern(sr.Mesh.box([0, 0], [1, 1], (9, 9)), range=0.5),
    "lumped chain": lambda: sr.inverse_sqrt(gallery.sddm(gallery.grid2d(30)), method="newton", rng=0),
}
#: Everything that is computed passes through one of these.
WORKING = (
    "solvers.",
    "sparsifier.",
    "core.blocks",
    "core.lanczos",
    "core.threads",
    "core.progress",
    "markov.dense.ranges",
)


def work_in(function, *arguments):
    called = set()

    def record(frame, event, _):
        module = frame.f_globals.get("__name__", "").removeprefix("sddroot.")
        if event == "call" and module.startswith(WORKING):
            called.add(frame.f_code.co_name)

    sys.setprofile(record)
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
    return called - READING


@pytest.mark.parametrize("name", [*EXAMPLES, *MORE])
def test_printing_does_no_work(name):
    result = MORE[name]() if name in MORE else example(name)
    assert work_in(repr, result) | work_in(str, result) == set()


def test_the_table_of_a_lumped_chain_measures_what_printing_leaves_out():
    factor = MORE["lumped chain"]()
    printed = str(factor)
    assert work_in(factor.table) and str(factor) == printed
    last = factor.levels[-1]
    assert printed.splitlines()[-1].split()[:3] == [
        str(len(factor.levels) - 1),
        f"{last.vertices:,}",
        f"{last.edges:,}",
    ]
    assert f"{last.contraction:.4g}" in factor.table().splitlines()[-1]
