"""The public door to factors and powers of a matrix."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.chains.factorization import Factorization
from sddroot.chains.inverse import inverse_factor, matrix_factor
from sddroot.chains.methods import METHODS, method_names
from sddroot.chains.powers.routes import power_map
from sddroot.chains.refinement import REFINEMENTS
from sddroot.chains.request import Request
from sddroot.chains.walks.qth_roots import try_walk_root
from sddroot.chains.walks.scheme import Scheme
from sddroot.core.arguments import one_of, positive_number, real_number, true_or_false
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.errors import InputError, Remedy, advised, either, warn
from sddroot.core.inputs import symmetric_split
from sddroot.core.maps import Composition, SparseMap
from sddroot.core.operators import Operator
from sddroot.core.progress import Progress, running
from sddroot.core.random import RngLike, generator
from sddroot.core.spelling import keyword
from sddroot.core.split import Split
from sddroot.solvers.null_spaces import with_null_space

_SCALE_FREE = Remedy(
    "If the variables differ widely in scale, use {}: its factor is not symmetric, and does not depend on their units.",
    method="auto",
)


@documented()
def inverse_sqrt(
    matrix: Any,
    *,
    tol: float = 1e-6,
    method: str = "auto",
    draws: int = 100,
    refinement: str = "chebyshev",
    density: float | None = None,
    lump: bool = True,
    step: str = "triangular",
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Factor:
    """Find a factor C with C Cᵀ ≈ M⁻¹. For white noise z, ``C @ z`` is then a draw with covariance M⁻¹.

    C is not the symmetric root, which `matrix_power` gives. For a singular M, such as a Laplacian, the inverse is the
    pseudo-inverse.

    Parameters
    ----------
    matrix : sparse or dense (n, n)
        M, symmetric and positive definite, or a Laplacian. The methods are fastest where it is SDDM: diagonally
        dominant, with no positive entry off the diagonal. If it is dominant with positive entries, C has 2n columns.
    tol : float
        The largest error allowed. An error ε means that the result lies between e^(−ε) and e^ε times the true matrix.
    method : {"auto", "schur", "exact", "newton", "maclaurin", "diagonal", "rational"}
        "auto" chooses by predicted time, and a method that is named is the one that runs. "exact" is Cholesky's
        method, and "schur" the same with its fill sampled. "newton" and "maclaurin" are chains of random-walk
        polynomials. "diagonal" is a plain Chebyshev series, and "rational" a sum of shifted solves.
    draws : int
        How many vectors the result is expected to serve. It steers the choice and the set-up, not the accuracy.
    refinement : {"chebyshev", "maclaurin"}
        The series that takes a method's crude factor to `tol`.
    density : float, optional
        Edges for each vertex in the matrices of a Newton or Maclaurin chain. ``inf`` turns sparsification off.
    lump : bool
        Whether a Newton or Maclaurin chain merges neighbouring vertices after each step. False keeps all n, as the
        paper does, and is far slower.
    step : {"triangular", "symmetric"}
        The form of the step in a lumped Newton chain of M⁻¹. "symmetric" is the paper's, and is slower.

    Returns
    -------
    Factor
        C as a LinearOperator, with its measured ``.error``, and the ``.method`` that ran.

    Raises
    ------
    InputError
        If the matrix is not symmetric and positive semidefinite, `method` is unknown or takes no `density`, `tol` is
        not positive, or the work would not fit in memory.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Warns
    -----
    AccuracyWarning
        If rounding in the entries leaves it in doubt whether the matrix is singular.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Equation (1).

    Kyng and Sachdeva (2016). This is "schur".

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> M = sr.gallery.sddm(sr.gallery.grid2d(10))
    >>> C = sr.inverse_sqrt(M, method="newton", rng=0) @ np.eye(100)
    >>> np.allclose(C.T @ M @ C, np.eye(100), atol=1e-6)
    True
    """
    return root_factor(
        matrix, -1, tol=tol, method=method, draws=draws, refinement=refinement, density=density, lump=lump,
        step=step, rng=rng, threads=threads, progress=progress,
    )  # fmt: skip


@documented(inverse_sqrt)
def root_factor(
    matrix: Any,
    q: int,
    *,
    tol: float = 1e-6,
    method: str = "auto",
    draws: int = 100,
    refinement: str = "chebyshev",
    density: float | None = None,
    lump: bool = True,
    step: str = "triangular",
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Factor:
    """Find a factor C with C Cᵀ ≈ M^(1/q).

    Parameters
    ----------
    q : int
        The root, which is not 0: −1 factors M⁻¹, and 2 factors M^(1/2).

    Returns
    -------
    Factor
        C as a LinearOperator, with its measured ``.error``.

    Raises
    ------
    InputError
        If the matrix is not symmetric and positive semidefinite, `q` is 0 or not whole, `method` is unknown or takes
        no `density`, or the work would not fit in memory.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Notes
    -----
    Beyond q = ±1, every method reaches any tolerance by a rational approximation, whose shifted solves it makes.
    "newton" and "maclaurin" first try the paper's chain for the q-th root, which needs an SDDM matrix or a
    Laplacian, and edges in proportion to 1/tol². With ``lump=False`` or a `density` they take only that.

    References
    ----------
    Cheng, Cheng, Liu, Peng and Teng (2015). Section 1.3.

    Examples
    --------
    >>> import numpy as np
    >>> import sddroot as sr
    >>> C = sr.root_factor([[5, -4], [-4, 5]], 2, rng=0) @ np.eye(2)
    >>> (C @ C.T).round(4)
    array([[ 2., -1.],
           [-1.,  2.]])
    """
    if real_number(q, "q") == 0:
        raise InputError(
            keyword("q", 0) + " has no root.",
            Remedy("Pass a non-zero integer: {} factors M⁻¹.", q=-1),
            Remedy("{} factors M^(1/2).", q=2),
        )
    if q != int(q):
        raise InputError(
            keyword("q", q) + " is not an integer.",
            Remedy("For any real power p, call {}(matrix, p).", call="matrix_power"),
        )
    request = checked_request(method, tol, draws, rng, refinement, density, lump, step)
    if refinement != "chebyshev" and not _is_refined(1 / q, method):
        asked = keyword("refinement", refinement) + " has no effect with " + keyword("q", q) + " and "
        warn(asked + keyword("method", method) + ": only a chain for q = 1 or -1 is refined. Leave it out.")
    with running(threads, progress):
        return Factor(
            power_factor(with_null_space(symmetric_split(matrix)), 1 / int(q), request), 1 / int(q), threads
        )


@documented(inverse_sqrt)
def matrix_power(
    matrix: Any,
    p: float,
    *,
    tol: float = 1e-6,
    draws: int = 16,
    rng: RngLike = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Operator:
    """Find the symmetric power M^p, as an operator. On a Laplacian it acts on the range.

    Parameters
    ----------
    p : float
        The power, from −64 to 64.

    Returns
    -------
    Operator
        M^p, with its measured ``.error``. A positive whole power is plain products, and reports 0.

    Raises
    ------
    InputError
        If the matrix is not symmetric and positive semidefinite, `p` is not a finite number, or `tol` is not
        positive.
    AccuracyError
        If `tol` is out of reach. The message says what was reached and what to change.

    Examples
    --------
    >>> import sddroot as sr
    >>> (sr.matrix_power([[5, -4], [-4, 5]], 0.5) @ [1, 0]).round(4)
    array([ 2., -1.])
    """
    p = real_number(p, "p")
    request = checked_request("auto", tol, draws, rng)
    with running(threads, progress):
        split, unit = with_null_space(symmetric_split(matrix)).normalized()
        power = power_map(split, p, request)
    return Operator(Composition((power.map,), _scale(unit, p)), power.error, threads)


def checked_request(
    method: Any,
    tol: Any,
    draws: Any,
    rng: RngLike,
    refinement: Any = "chebyshev",
    density: Any = None,
    lump: Any = True,
    step: Any = "triangular",
) -> Request:
    method = one_of(method, "method", method_names())
    if density is not None:
        if not scheme_of(method):
            raise InputError(
                "density applies to the walk chains only.",
                *either("Pass {}.", method=["newton", "maclaurin"]),
            )
        density = density if density == np.inf else positive_number(density, "density")
    if not true_or_false(lump, "lump") and not scheme_of(method):
        cause = keyword("lump", False) + " has no effect with " + keyword("method", method) + "."
        warn(advised(cause, *either("Pass {}, or leave it out.", method=["newton", "maclaurin"])))
    return Request(
        method,
        # A looser tolerance saves next to nothing, and the budgets assume a small one.
        min(positive_number(tol, "tol"), 1.0),
        positive_number(draws, "draws"),
        generator(rng),
        one_of(refinement, "refinement", REFINEMENTS),
        density,
        bool(lump),
        one_of(step, "step", ("triangular", "symmetric")),
    )


def scheme_of(method: str) -> Callable[[int], Scheme] | None:
    """The identities of a method that builds walk chains."""
    return None if method == "auto" else METHODS[method].algorithm.scheme


def power_factor(split: Split, p: float, request: Request, mass: Array | None = None) -> Factorization:
    """C with C Cᵀ ≈ M^p, or with a diagonal `mass` W, C Cᵀ ≈ (W⁻¹M)^p·W⁻¹."""
    split, unit = split.normalized()
    factorization = (
        _normalized_factor(split, p, request) if mass is None else symmetric_factor(split, p, request, mass)
    )
    return replace(
        factorization, triangular=factorization.triangular and factorization.triangular.scaled(unit)
    ).after(scale=_scale(unit, p / 2))


def _is_refined(p: float, method: str) -> bool:
    return abs(p) == 1 and (method == "auto" or METHODS[method].algorithm.build is not None)


def _normalized_factor(split: Split, p: float, request: Request) -> Factorization:
    if _is_refined(p, request.method):
        return inverse_factor(split, request) if p < 0 else matrix_factor(split, request)
    # Powers other than ±1 do not commute with a diagonal scaling, so D must be one number.
    scale = split.diagonal.max() or 1.0
    chain, notes = try_walk_root(
        replace(split, loops=scale - split.diagonal), scheme_of(request.method), p, request
    )
    if chain:
        return chain.after(scale=scale ** ((p + 1) / 2))
    remedies = (_SCALE_FREE,) if abs(p) == 1 else ()
    return symmetric_factor(split, p, request, remedies=remedies).after(notes=notes)


def symmetric_factor(
    split: Split, p: float, request: Request, mass: Array | None = None, remedies: tuple[Remedy, ...] = ()
) -> Factorization:
    """Half the power. An error e on one side gives at most −2·log(1 − e) in C Cᵀ."""
    half = power_map(
        split,
        p / 2,
        replace(request, tol=float(np.tanh(request.tol / 2))),
        mass,
        one_sided=True,
        remedies=remedies,
    )
    maps = (half.map,) if mass is None else (half.map, SparseMap.diagonal(np.sqrt(mass)))
    return Factorization(
        Composition(maps),
        float(-2 * np.log1p(-half.error)) if half.error < 1 else np.inf,
        half.method,
        half.notes,
        triangular=half.triangular,
    )


def _scale(unit: float, p: float) -> float:
    if abs(p * np.log10(unit)) > 300:
        raise InputError(
            f"this power of a matrix with entries near {unit:.1g} overflows float64.", "Scale the matrix."
        )
    return float(unit**p)
