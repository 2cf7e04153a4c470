"""Posteriors on which the choice of a route is tried, and a way to make one take a given route."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from harness import SMALL, timed

import sddroot as sr
from sddroot.chains.request import HOPELESS_CONDITION
from sddroot.gaussian.evidence import checked_observations
from sddroot.gaussian.plan import Option, Plan
from sddroot.solvers import cholesky

DRAWS = 16
Shape = tuple[int, ...]


@contextmanager
def forced(route: str) -> Iterator[None]:
    """It comes first in every plan, and does not give way for being slow."""
    ranked = Plan.ranked

    def reordered(plan: Plan, memory: float) -> list[Option]:
        options = (replace(option, give_up=HOPELESS_CONDITION) for option in ranked(plan, memory))
        return sorted(options, key=lambda option: option.route.name != route)

    with patch.object(Plan, "ranked", reordered if route else ranked):
        yield


@cache
def disturbed(shape: Shape) -> sr.Mesh:
    box = sr.Mesh.box([0] * len(shape), [1] * len(shape), shape)
    return sr.Mesh(
        box.vertices + np.random.default_rng(0).uniform(-0.15, 0.15, box.vertices.shape) / shape[0], box.cells
    )


def grid(shape: Shape, smoothness: float, **options: Any) -> sr.GaussianField:
    return sr.matern(shape, range=shape[0] / 5, smoothness=smoothness, **options)


def mesh(shape: Shape, smoothness: float, **options: Any) -> sr.GaussianField:
    return sr.matern(disturbed(shape), range=0.3, smoothness=smoothness, **options)


def icar(shape: Shape, **options: Any) -> sr.GaussianField:
    return sr.icar(sr.gallery.grid(shape), **options)


def cells(shape: Shape, count: int) -> sp.csr_array:
    n = int(np.prod(shape))
    return sp.eye_array(n, format="csr")[
        np.random.default_rng(0).choice(n, min(count, n // 2), replace=False)
    ]


def points(shape: Shape, count: int) -> sp.csr_array:
    return disturbed(shape).projector(np.random.default_rng(0).uniform(0.05, 0.95, (count, len(shape))))


def block_means(shape: Shape, side: int) -> sp.csr_array:
    lines = [sp.csr_array((np.full(m, 1 / side), (np.arange(m) // side, np.arange(m)))) for m in shape]
    return sp.csr_array(reduce(sp.kron, lines))


def blur(shape: Shape, width: int) -> sp.csr_array:
    offsets = np.arange(width) - width // 2
    window = np.exp(-18 * (offsets / width) ** 2)
    lines = [sp.diags_array(list(window / window.sum()), offsets=offsets, shape=(m, m)) for m in shape]
    return sp.csr_array(reduce(sp.kron, lines))


class Run(NamedTuple):
    route: str
    #: The seconds that the field's reason predicts, and the true ones.
    said: float
    seconds: float


@dataclass
class Job:
    """The mean and `DRAWS` draws of a posterior, with the prior's set-up."""

    prior: Callable[..., sr.GaussianField]
    shape: Shape
    observed: Callable[[Shape, int], sp.csr_array]
    size: int
    noise: float = 0.01
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        what = self.observed.__name__.replace("_", " ")
        rows = f"{self.size:,} {what}" if self.observed in (cells, points) else f"{what} {self.size} wide"
        options = "".join(f", {name} {value}" for name, value in self.options.items())
        size = f"{self.shape[0]}{' ²³'[len(self.shape) - 1]}"
        return f"{size} {self.prior.__name__}{options}; {rows}, noise {self.noise:g}"

    @cached_property
    def data(self) -> tuple[sp.csr_array, np.ndarray]:
        A = self.observed(self.shape, self.size)
        return A, np.random.default_rng(1).standard_normal(A.shape[0]) / 10

    def field(self) -> sr.GaussianField:
        return self.prior(self.shape, draws=DRAWS, rng=0, **self.options)

    @cached_property
    def plan(self) -> Plan:
        model = self.field()._distribution.model
        evidence = checked_observations(*self.data, self.noise, None, model.precision.n)
        return Plan(replace(model, evidence=evidence))

    def predicted(self, route: str) -> float:
        return next(option.seconds for option in self.plan.ranked(np.inf) if option.route.name == route)

    def contenders(self) -> list[str]:
        """The routes that are predicted to take at most five times as long as the first, and some seconds."""
        options = self.plan.ranked(np.inf)
        limit = min(5 * options[0].seconds, 5.0)
        return [option.route.name for option in options if option is options[0] or option.seconds < limit]

    def run(self, route: str = "") -> Run:
        """The quicker of two runs, if the first is short."""
        A, y = self.data

        def job() -> str:
            cholesky._analyses.clear()  # an earlier run's order would be found again
            posterior = self.field().observe(A, y, noise_variance=self.noise)
            posterior.sample(DRAWS, rng=0)
            return posterior.factor.reason

        with forced(route):
            reason, seconds = timed(job)
            seconds = min(seconds, timed(job)[1]) if seconds < 3 and not SMALL else seconds
        ran = re.findall(r"by the (\w+) route", reason)[0]
        return Run(ran, float(re.findall(rf"{ran} (\S+) s", reason)[-1]), seconds)


JOBS = [
    Job(icar, (200, 200), block_means, 20),
    Job(icar, (200, 200), block_means, 10),
    Job(icar, (30, 30, 30), block_means, 5),
    Job(grid, (200, 200), block_means, 8, options={"smoothness": 1}),
    Job(icar, (96, 96), blur, 9, 1e-4),
    Job(icar, (128, 128), blur, 15, 1e-4),
    Job(icar, (30, 30, 30), blur, 3),
    Job(icar, (50, 50, 50), cells, 5000),
    Job(grid, (24, 24), cells, 288, 1e-8, {"smoothness": 2, "method": "schur", "tol": 0.01}),
    Job(grid, (60, 60), cells, 1000, 1e-6, {"smoothness": 1, "method": "schur"}),
    Job(grid, (500, 500), cells, 10, options={"smoothness": 1}),
    Job(grid, (200, 200), cells, 100, options={"smoothness": 0.5}),
    Job(grid, (200, 200), cells, 5000, options={"smoothness": 0.5}),
    Job(grid, (40, 40, 40), cells, 4000, options={"smoothness": 1.5}),
    Job(mesh, (60, 60), points, 1000, options={"smoothness": 0.5}),
    Job(mesh, (150, 150), points, 1000, options={"smoothness": 1}),
    Job(mesh, (20, 20, 20), points, 30, options={"smoothness": 1.5}),
    Job(mesh, (27, 27, 27), points, 1000, options={"smoothness": 0.5}),
]
if SMALL:
    JOBS = [Job(icar, (12, 12), blur, 3), Job(mesh, (8, 8), points, 5, options={"smoothness": 1})]
