"""Conditional autoregressions (Besag, 1974) on a graph of regions."""

from dataclasses import replace
from typing import Any

import numpy as np

from sddroot.core.arguments import positive_number, real_number
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyWarning, InputError, listed, warn
from sddroot.core.inputs import LARGEST, SMALLEST, graph_split, vertex_labels
from sddroot.core.plain import as_plain
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike
from sddroot.core.spelling import keyword
from sddroot.core.split import Split
from sddroot.gaussian.evidence import checked_ids
from sddroot.gaussian.field import GaussianField
from sddroot.gaussian.keywords import Options, checked_options, unwrapped
from sddroot.gaussian.priors.scaling import standardized


@documented(GaussianField)
def car(
    graph: Any, rho: float, *, tau: float = 1.0, labels: Any = None,
    potential: Any = None, mean: Any = None, tol: float = 1e-6, method: str = "auto", draws: int = 100,
    lump: bool = True, rng: RngLike = None, threads: int | None = None, progress: Progress = None, **unknown: Any,
) -> GaussianField:  # fmt: skip
    """Make the conditional autoregression with precision tau·(D − rho·A), for a graph's degrees D and adjacency A.

    Parameters
    ----------
    graph : adjacency matrix, NetworkX graph, or a result of `sddroot.io.read_graph`
        The regions, and which of them are neighbours.
    rho : float
        The strength of the dependence, from −1 to 1. At 1 the field is the intrinsic one.
    tau : float
        A positive factor of the precision.
    labels : sequence, optional
        An id for each vertex, in place of the graph's own.
    **unknown
        Any other keyword is refused.

    Returns
    -------
    GaussianField
        A field with one variable for each vertex.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, `rho` is outside −1 to 1, `tau` is
        not positive, or a vector or the labels have another length.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Notes
    -----
    An island, a vertex without neighbours, has no precision and stays at its mean until it is observed. The field
    lists them in ``.islands``.

    References
    ----------
    Besag (1974).

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.car(sr.gallery.path(2), rho=0.5).variances().values.round(4)
    array([1.3333, 1.3333])
    """
    if abs(real_number(rho, "rho")) > 1:
        raise InputError(
            keyword("rho", rho) + " can make D − rho·A indefinite.", "Pass a number from −1 to 1."
        )
    tau = positive_number(tau, "tau")
    split, ids = _checked(graph, labels)
    options = checked_options(
        split.n, potential, mean=mean, tol=tol, method=method, draws=draws, lump=lump, rng=rng, threads=threads,
        progress=progress, **unknown,
    )  # fmt: skip
    precision = Split.from_adjacency(split.graph * float(rho), (1 - float(rho)) * split.totals)
    if rho < 0 and split.edges:
        plain = as_plain(precision)
        precision = plain.with_slack((1 + rho) * split.degrees + (1 - rho) * split.loops - plain.surplus)
    return _field(precision, tau, split, ids, options)


@documented(car)
def icar(
    graph: Any, *, tau: float = 1.0, scale: bool = False, labels: Any = None,
    potential: Any = None, mean: Any = None, tol: float = 1e-6, method: str = "auto", draws: int = 100,
    lump: bool = True, rng: RngLike = None, threads: int | None = None, progress: Progress = None, **unknown: Any,
) -> GaussianField:  # fmt: skip
    """Make the intrinsic autoregression, whose precision is tau times a graph's Laplacian.

    Parameters
    ----------
    scale : bool
        Scale as INLA does: at tau = 1 the variances have geometric mean 1 on each component, and an island, a vertex
        without neighbours, has variance 1.

    Returns
    -------
    GaussianField
        A field with one variable for each vertex. It sums to zero on each component.

    Raises
    ------
    InputError
        If the graph is not square and symmetric with finite, nonnegative weights, `tau` is not positive, or a vector
        or the labels have another length.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Warns
    -----
    AccuracyWarning
        If the scale had to be estimated, with an error beyond `tol`.

    References
    ----------
    Besag (1974).

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.icar(sr.gallery.path(3), scale=True).variances().values.round(3)
    array([1.357, 0.543, 1.357])
    """
    if not isinstance(scale, bool | np.bool_):
        raise InputError(
            keyword("scale", scale) + " is not allowed.", "Pass True or False; tau sets the precision."
        )
    tau = positive_number(tau, "tau")
    split, ids = _checked(graph, labels)
    options = checked_options(
        split.n, potential, mean=mean, tol=tol, method=method, draws=draws, lump=lump, rng=rng, threads=threads,
        progress=progress, **unknown,
    )  # fmt: skip
    precision = replace(split, loops=np.zeros(split.n))
    if not scale:
        return _field(precision, tau, split, ids, options)
    with running(options.threads, options.progress):
        precision, scale_error = standardized(precision, options.settings)
    rough = f"the scale of some components was sampled or rounded, with an error of {scale_error:.2g}"
    notes = "scaled to a geometric-mean variance of 1/tau on each component", *[rough] * bool(scale_error)
    field = _field(precision, tau, split, ids, options, notes, scale_error)
    if field.factor.error + scale_error > options.settings.tol:
        warn(f"{rough}, which .error leaves out. A larger tol makes room for it.", AccuracyWarning)
    return field


def _checked(graph: Any, labels: Any) -> tuple[Split, list[Any] | None]:
    graph, own = unwrapped(graph)
    split = graph_split(graph)
    if labels is None:
        labels = vertex_labels(graph) if own is None else own
    return split, checked_ids(labels, split.n)


def _field(
    precision: Split, tau: float, graph: Split, labels: list[Any] | None, options: Options,
    notes: tuple[str, ...] = (), scale_error: float = 0.0,
) -> GaussianField:  # fmt: skip
    rows = np.flatnonzero(np.diff(graph.indptr) == 0)
    islands = tuple(rows.tolist() if labels is None else (labels[row] for row in rows))
    largest = tau * float(precision.diagonal.max() or 1.0)
    if not SMALLEST <= largest <= LARGEST:
        raise InputError(
            keyword("tau", tau) + f" makes the largest precision {largest:g}.", "Keep it within 1e±150."
        )
    if islands:
        effect = (
            "each is independent of the rest"
            if precision.slack[rows].all()
            else "without precision, an island has variance 0 until it is observed; icar with scale gives it 1/tau"
        )
        notes = (f"islands (no neighbours): {listed(islands)}; {effect}", *notes)
    return GaussianField.from_split(
        precision.scaled(tau), options, labels=labels, islands=islands, notes=notes, scale_error=scale_error
    )
