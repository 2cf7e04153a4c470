"""Conditional autoregressions (Besag, 1974) on a graph of regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from sddroot.core.arguments import positive_number, real_number
from sddroot.core.errors import InputError, listed
from sddroot.core.inputs import LARGEST, SMALLEST, graph_split, vertex_labels
from sddroot.core.plain import as_plain
from sddroot.core.progress import running
from sddroot.core.split import Split
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.keywords import Options, checked_options, unwrapped
from sddroot.gaussian.posteriors.evidence import checked_ids
from sddroot.gaussian.priors.scaling import standardized


def car(
    graph: Any, rho: float, *, tau: float = 1.0, labels: Any = None, **field_options: Any
) -> GaussianField:
    """The conditional autoregression with precision tau·(D − rho·A).

    Parameters
    ----------
    graph : adjacency matrix, NetworkX graph, or a result of `sddroot.io.read_graph`
    rho : float
        From −1 to 1; 1 gives the intrinsic field.
    tau : float
    labels : sequence, optional
        An id for each vertex, in place of the graph's own.
    **field_options
        potential, mean, tol, method, draws, lump, rng, threads and progress, as for `GaussianField`.

    Notes
    -----
    An island has no precision, and stays at its mean until it is observed. See `.islands` and `.notes`.
    """
    if abs(real_number(rho, "rho")) > 1:
        raise InputError(f"rho={rho!r} can make D − rho·A indefinite. Pass a number from −1 to 1.")
    tau = positive_number(tau, "tau")
    split, ids, options = _checked(graph, labels, field_options)
    precision = Split.from_adjacency(split.graph * float(rho), (1 - float(rho)) * split.totals)
    if rho < 0 and split.edges:
        plain = as_plain(precision)
        precision = plain.with_slack((1 + rho) * split.degrees + (1 - rho) * split.loops - plain.surplus)
    return _field(precision, tau, split, ids, options)


def icar(
    graph: Any, *, tau: float = 1.0, scale: bool = False, labels: Any = None, **field_options: Any
) -> GaussianField:
    """The intrinsic autoregression: covariance (tau·L)⁺, so that it sums to zero on each component.

    With `scale`, as in INLA, the variances at tau = 1 have geometric mean 1 on each component, and islands have
    variance 1. See `car` for the other arguments.
    """
    if not isinstance(scale, bool | np.bool_):
        raise InputError(f"scale={scale!r} is not allowed. Pass True or False; tau sets the precision.")
    tau = positive_number(tau, "tau")
    split, ids, options = _checked(graph, labels, field_options)
    precision, notes = replace(split, loops=np.zeros(split.n)), tuple[str, ...]()
    if scale:
        with running(options.threads, options.progress):
            precision, notes = standardized(precision, options.settings)
    return _field(precision, tau, split, ids, options, notes)


def _checked(graph: Any, labels: Any, options: dict[str, Any]) -> tuple[Split, list[Any] | None, Options]:
    graph, own = unwrapped(graph)
    split = graph_split(graph)
    if labels is None:
        labels = vertex_labels(graph) if own is None else own
    return split, checked_ids(labels, split.n), checked_options(split.n, **options)


def _field(
    precision: Split, tau: float, graph: Split, labels: list[Any] | None, options: Options,
    notes: tuple[str, ...] = (),
) -> GaussianField:  # fmt: skip
    rows = np.flatnonzero(np.diff(graph.indptr) == 0)
    islands = tuple(rows.tolist() if labels is None else (labels[row] for row in rows))
    largest = tau * float(precision.diagonal.max() or 1.0)
    if not SMALLEST <= largest <= LARGEST:
        raise InputError(f"tau={tau:g} makes the largest precision {largest:g}. Keep it within 1e±150.")
    if islands:
        effect = (
            "each is independent of the rest"
            if precision.slack[rows].all()
            else "without precision, an island has variance 0 until it is observed; icar with scale gives it 1/tau"
        )
        notes = (f"islands (no neighbours): {listed(islands)}; {effect}", *notes)
    return GaussianField.from_split(
        precision.scaled(tau), options, labels=labels, islands=islands, notes=notes
    )
