"""Linear solves whose true residual is checked."""

import contextlib
from collections.abc import Iterator
from itertools import tee
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from sddroot.chains.methods import PRECONDITIONERS, preconditioner_names
from sddroot.chains.methods.choice import MAX_ITERATIONS, Attempt, attempts
from sddroot.chains.request import Request
from sddroot.core import blocks
from sddroot.core.arguments import one_of, positive_number, real_array, whole_number
from sddroot.core.blocks import Array, Block
from sddroot.core.columns import map_columns
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyError, InputError, Remedy, SddrootError, rounded_up
from sddroot.core.inputs import split_and_skew
from sddroot.core.maps import BlockMap
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.spelling import keyword
from sddroot.core.whitening import Whitening
from sddroot.saved import saved, shallow_copy
from sddroot.solvers.cg import Preconditioner, conjugate_gradients
from sddroot.solvers.cholesky import TooLargeError, factor_general
from sddroot.solvers.null_spaces import with_null_space
from sddroot.solvers.reduction import Reduction, nearby_sddm, reduce_to_sddm

# A solution's part along a mode with an eigenvalue below this share of the diagonal would be so long that its rounding
# swamped the residual. A preconditioner of M plus this share leaves such modes alone.
LEAST_GAP = 1e-14


@contextlib.contextmanager
def _advising_preconditioners() -> Iterator[None]:
    """What a factor calls its method is a solver's preconditioner."""
    try:
        yield
    except SddrootError as error:
        remedies = list(error.remedies)
        for k, remedy in enumerate(remedies):
            if "method" in remedy.options:
                remedies[k] = Remedy(remedy.wording, preconditioner=remedy.options["method"])
        error.restated(error.cause, *remedies)
        raise


@saved
@documented()
class Solver:
    """Preconditioned conjugate gradients, set up once for many solves of M x = b.

    Parameters
    ----------
    matrix : sparse or dense (n, n)
        M, symmetric and positive definite, or a Laplacian.
    rtol : float
        Every column's true residual meets ‖b − Mx‖ ≤ rtol·‖b‖, or the solve raises `AccuracyError`.
    preconditioner : {"auto", "pyamg", "newton", "schur", "diagonal", "exact"}, Factor or LinearOperator
        "auto" chooses by predicted time, and changes to the next best where that converges slowly.
        A `Factor` C acts as C Cᵀ; any other operator should approximate M⁻¹.
    columns : int
        How many right-hand sides are expected in all. It steers the choice of "auto".

    Attributes
    ----------
    method : str
        The preconditioner in use.
    residual : float
        The largest relative residual of the latest solve.
    iterations : int
        The most steps that a column of the latest solve took.

    Raises
    ------
    InputError
        If the matrix is not symmetric and positive semidefinite, `rtol` is not positive, or the preconditioner is
        unknown or of another size.

    Examples
    --------
    >>> import sddroot as sr
    >>> solver = sr.Solver([[2, -1], [-1, 2]], columns=100)
    >>> solver.solve([3, 0]).round(6), solver.residual <= 1e-8
    (array([2., 1.]), True)
    """

    def __init__(
        self,
        matrix: Any,
        *,
        rtol: float = 1e-8,
        preconditioner: Any = "auto",
        columns: int = 1,
        rng: RngLike = 0,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        self.rtol = positive_number(rtol, "rtol")
        self.threads = threads
        self.progress = progress
        self.residual, self.iterations = 0.0, 0
        self._patience: int | None = None
        self._attempts: Iterator[Attempt] = iter(())
        self._given = None if isinstance(preconditioner, str) else preconditioner
        #: The map behind the preconditioner, if it is one, and the maps that bring it to the reduced matrix.
        self._map: BlockMap | None = None
        self._lift: tuple[BlockMap, ...] = ()
        self._seed = generator(rng).integers(2**63)
        with running(threads, progress), stage("preconditioner"):
            split, self._skew = split_and_skew(matrix)
            self._reduction = reduce_to_sddm(with_null_space(split))
            self._asked = preconditioner if isinstance(preconditioner, str) else "given"
            self._columns = whole_number(columns, "columns", least=0)
            if not isinstance(preconditioner, str):
                self.method, self._precondition = "given", self._checked(preconditioner)
            elif one_of(preconditioner, "preconditioner", preconditioner_names()) != "auto":
                self._use(preconditioner)
            else:
                self._attempts = attempts(self._reduction.split, self._request())
                self._try_next()

    def __copy__(self) -> "Solver":
        other = shallow_copy(self)
        self._attempts, other._attempts = tee(self._attempts)
        return other

    def _resume(self) -> None:
        """After loading. What had not been tried is not saved, so the preconditioner gets all the steps it takes."""
        self._patience, self._attempts = None, iter(())
        if self._given is not None:
            self._precondition = self._checked(self._given)
        elif self._map is not None:
            self._adopt(
                self._map.precondition if isinstance(self._map, Whitening) else self._map.apply, self._lift
            )
        else:
            with running(self.threads, False):
                self._use(self.method)

    def solve(self, b: Any, *, rtol: float | None = None) -> Array:
        """Solve M x = b.

        Parameters
        ----------
        b : array of shape (n,) or (n, k)
            One right-hand side, or one in each column.
        rtol : float, optional
            The relative residual to reach, in place of the solver's own.

        Returns
        -------
        ndarray
            x, with the shape of `b`. For a Laplacian it sums to zero on each component.

        Raises
        ------
        InputError
            If `b` has another shape, or lies outside the range of a singular matrix.
        AccuracyError
            If the true residual stays above `rtol`.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.Solver([[1, -1], [-1, 1]]).solve([1, -1]).round(6)
        array([ 0.5, -0.5])
        """
        n = self._reduction.original.n
        b = real_array(b, "b")
        if b.ndim not in (1, 2) or len(b) != n:
            raise InputError(
                f"b has shape {b.shape}.", f"Pass shape ({n},), or ({n}, k) with one column a system."
            )
        rtol = self.rtol if rtol is None else positive_number(rtol, "rtol")
        columns = b if b.ndim == 2 else b[:, None]
        sizes = np.ldexp(1.0, np.frexp(np.abs(columns).max(axis=0))[1])
        reports: list[tuple[float, int]] = []
        with (
            running(self.threads, self.progress),
            stage("solving", -(-len(sizes) // blocks.full_width())) as advance,
        ):

            def one_block(block: Block) -> Block:
                x = self._solve_block(block, rtol, reports)
                advance(1)
                return x

            try:
                x = map_columns(one_block, columns / sizes, n)
            except AccuracyError:
                if not self._try_next():
                    raise
                return self.solve(b, rtol=rtol)
        self.residual = max((residual for residual, _ in reports), default=0.0)
        self.iterations = max((steps for _, steps in reports), default=0)
        return (x * sizes).reshape(b.shape)

    def _try_next(self) -> bool:
        """Go on to the next preconditioner that can be set up. False if there is none."""
        for attempt in self._attempts:
            try:
                self._use(attempt.name, attempt.boost)
            except (AccuracyError, TooLargeError):
                if attempt.steps is None:
                    raise
            else:
                self._patience = attempt.steps
                return True
        return False

    def _request(self) -> Request:
        return Request(self._asked, self.rtol, self._columns, generator(self._seed), solving=True)

    @_advising_preconditioners()
    def _use(self, name: str, boost: int = 1) -> None:
        split, obstacle = self._reduction.split, self._reduction.obstacle
        if obstacle and name == "exact":
            self._adopt(factor_general(split, obstacle).precondition, ())
        else:
            split, lift = nearby_sddm(split) if obstacle and name != "diagonal" else (split, ())
            # A projection leaves the same rounding in every row, however small that row is.
            size = split.diagonal if self._reduction.projection is None else split.diagonal.max()
            split = split.with_slack(LEAST_GAP * size)
            make = PRECONDITIONERS[name].algorithm.precondition
            assert make is not None
            self._adopt(make(split, self._request(), boost), lift)
        self.method = name

    def _adopt(self, made: Preconditioner, lift: tuple[BlockMap, ...]) -> None:
        split = self._reduction.split
        self._precondition = self._reduction.lifted(Reduction(split, split, lift).lifted(made))
        owner = getattr(made, "__self__", None)
        self._map, self._lift = owner if isinstance(owner, BlockMap) else None, lift

    def _checked(self, operator: Any) -> Preconditioner:
        if hasattr(operator, "aspreconditioner"):
            operator = operator.aspreconditioner()
        n = self._reduction.original.n
        project = self._reduction.project
        if not (
            isinstance(operator, LinearOperator | np.ndarray) or sp.issparse(operator)
        ) or operator.shape != (n, n):
            raise InputError(
                f"the preconditioner must be one of {', '.join(map(repr, preconditioner_names()))}, or a Factor or "
                f"a LinearOperator with {n} rows."
            )
        return lambda r: project(blocks.pack(np.asarray(aslinearoperator(operator) @ project(r))))

    def _solve_block(self, b: Block, rtol: float, reports: list[tuple[float, int]]) -> Block:
        """Iterate, and start again from the true residual for as long as that helps."""
        split, project = self._reduction.original, self._reduction.project
        impatient = self._patience is not None
        precondition = self._precondition
        sizes = _norms(b) + (_norms(b) == 0)
        if (outside := _norms(b - project(b)) / sizes).max() > max(rtol, 1e-14):
            raise InputError(
                f"the matrix is singular, and {outside.max():.2g} of b lies outside its range, so no solution exists.",
                "Subtract from b its mean on each connected component.",
            )
        x = blocks.zeros_like(b)
        residual = b
        steps = 0
        reached = _norms(b) / sizes
        before = np.inf
        while rtol < reached.max() < before / 2:
            goal = np.where(reached > rtol, 0.5 * rtol / np.maximum(reached, rtol), 2.0)
            limit = self._patience or MAX_ITERATIONS
            outcome = conjugate_gradients(
                split, precondition, project(residual), np.maximum(goal, 1e-14), limit, impatient=impatient
            )
            if impatient and not outcome.converged:
                raise AccuracyError(f"{self.method} converges too slowly")
            x, steps = x + outcome.x, steps + outcome.steps
            residual = b - split @ x - (0 if self._skew is None else self._skew @ x)
            before = reached.max() if outcome.converged else 0.0
            reached = _norms(residual) / sizes
        if not reached.max() <= rtol:
            least = rounded_up(4 * min(reached.max(), 1))
            remedy = Remedy(f"Rounding in float64 allows no less: raise rtol to {least}.", rtol=float(least))
            if self.method != "schur" and not (before and reached.max() < 0.01):
                remedy = Remedy("Use {}.", preconditioner="schur")
            elif not reached.max() < 0.01:
                remedy = Remedy("The matrix is singular to the precision of float64: add to its diagonal.")
            raise AccuracyError(
                f"the relative residual is {reached.max():.2g} after {steps} steps, not "
                + keyword("rtol", rtol)
                + ".",
                remedy,
            )
        reports.append((float(reached.max()), steps))
        return x


def _norms(x: Block) -> Array:
    return np.sqrt(blocks.dot(x, x))


@documented(Solver.solve, Solver)
def solve(
    matrix: Any,
    b: Any,
    *,
    rtol: float = 1e-8,
    preconditioner: Any = "auto",
    rng: RngLike = 0,
    threads: int | None = None,
    progress: Progress = None,
) -> Array:
    """Solve M x = b, and check the true residual. `Solver` keeps the set-up for further solves.

    Parameters
    ----------
    b : array of shape (n,) or (n, k)
        One right-hand side, or one in each column.

    Returns
    -------
    ndarray
        x, with the shape of `b`. For a Laplacian it sums to zero on each component.

    Raises
    ------
    InputError
        If the matrix is not symmetric and positive semidefinite, the preconditioner is unknown or of another size, or
        `b` has another length or lies outside the range of a singular matrix.
    AccuracyError
        If the true residual stays above `rtol`.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.solve([[2, -1], [-1, 2]], [3, 0]).round(6)
    array([2., 1.])
    """
    b = real_array(b, "b")
    return Solver(
        matrix,
        rtol=rtol,
        preconditioner=preconditioner,
        columns=b.shape[1] if b.ndim == 2 else 1,
        rng=rng,
        threads=threads,
        progress=progress,
    ).solve(b)
