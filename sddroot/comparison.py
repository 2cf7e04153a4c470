"""The methods side by side, on one matrix or over a sweep of gallery problems."""

import itertools
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from statistics import median
from typing import Any, TypeVar

import numpy as np
from numba.core import event
from scipy.sparse.linalg import aslinearoperator, eigsh

from sddroot import gallery, io
from sddroot.chains.methods import variants
from sddroot.chains.roots import inverse_sqrt, root_factor
from sddroot.core.arguments import one_of, positive_number, real_number, whole_number
from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.errors import AccuracyError, InputError, advised
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import format_bytes, require_memory
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.spelling import keyword
from sddroot.core.whitening import Level
from sddroot.saved import saved

T = TypeVar("T")

# An unsparsified level fills in completely, so a chain takes about n³ operations a level.
UNSPARSIFIED_ROWS = 600


@saved
@dataclass(frozen=True)
class Row:
    """One method on one problem. A method that gave up has a `failure`, and None for its figures.

    Attributes
    ----------
    problem, method : str
        The name of the matrix, and that of the method.
    n, q : int
        The number of rows, and the root.
    condition, tol : float
        The condition number of the matrix on its range, to about 1%, and the tolerance.
    levels, nonzeros : int
        Medians over the seeds.
    setup_seconds, apply_seconds : float
        Medians: of building and measuring the factor, and of its product for one vector of a block.
    setup_spread : float
        The longest set-up less the shortest.
    peak_bytes : int
        The most that arrays took during one more run. The work space of a library that finds an order is not seen.
    error, error_spread : float
        The largest measured error, and that less the smallest.
    failure : str
        Why the method gave up, or empty.
    chain : tuple of Level
        The levels under the first seed.

    Examples
    --------
    >>> import sddroot as sr
    >>> row = sr.compare("grid2d:4", methods=["exact"], seeds=1).rows[0]
    >>> row.n, row.method, row.failure
    (16, 'exact', '')
    """

    problem: str
    n: int
    condition: float
    q: int
    tol: float
    method: str
    levels: int | None = None
    nonzeros: int | None = None
    setup_seconds: float | None = None
    setup_spread: float | None = None
    apply_seconds: float | None = None
    peak_bytes: int | None = None
    error: float | None = None
    error_spread: float | None = None
    failure: str = ""
    chain: tuple[Level, ...] = field(default=(), repr=False)


_COLUMNS = tuple(column.name for column in fields(Row) if column.name != "chain")
_HEADING = ("method", "levels", "nonzeros", "set-up s", "spread", "apply ms", "memory", "error", "spread")
_LINE = "{:<23}{:>6}{:>12}{:>10}{:>8}{:>10}{:>10}{:>10}{:>9}"


@saved
@dataclass(frozen=True)
class Comparison:
    """The result of `compare`. Print it for a table, or pass it to `sddroot.plots.comparison`.

    Attributes
    ----------
    rows : tuple of Row
        One for each method and case.
    seeds, draws : int
        The runs of each case, and the vectors in each run.

    Examples
    --------
    >>> import sddroot as sr
    >>> [row.method for row in sr.compare("grid2d:4", methods=["exact", "schur"], seeds=1).rows]
    ['exact', 'schur']
    """

    rows: tuple[Row, ...]
    seeds: int
    draws: int

    def records(self) -> list[dict[str, Any]]:
        """Give the table as ``pandas.DataFrame`` takes it.

        Returns
        -------
        list of dict
            One for each row.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.compare("grid2d:4", methods=["exact"], seeds=1).records()[0]["n"]
        16
        """
        return [{name: getattr(row, name) for name in _COLUMNS} for row in self.rows]

    def save(self, path: PathLike) -> None:
        """Write the table. A missing figure is NaN.

        Parameters
        ----------
        path : path
            Ends in .csv, .tsv, .xlsx, .json or .npz.

        Raises
        ------
        InputError
            If the extension is unknown, the file cannot be written, or the content does not suit the format.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sddroot as sr
        >>> sr.compare("grid2d:4", methods=["exact"], seeds=1).save("table.csv")
        >>> Path("table.csv").read_text()[:20]
        'problem,n,condition,'
        """
        records = self.records()
        io.write_table(
            path, {key: [np.nan if r[key] is None else r[key] for r in records] for key in _COLUMNS}
        )

    def __str__(self) -> str:
        lines = []
        for case, rows in itertools.groupby(self.rows, _case):
            lines += [case, _LINE.format(*_HEADING), *map(_line, rows), ""]
        lines.append(
            f"Seeds: {self.seeds}. Times are medians, the error is the largest, and a spread is largest less smallest."
        )
        lines.append(f"apply: for one of {self.draws} vectors. memory: the most that arrays took.")
        return "\n".join(lines)


def _case(row: Row) -> str:
    return f"{row.problem}: n = {row.n:,}, condition {row.condition:.3g}, q = {row.q}, tol = {row.tol:g}"


def _line(row: Row) -> str:
    if row.apply_seconds is None or row.peak_bytes is None:
        return f"{row.method:<23} failed: {row.failure}"
    return _LINE.format(
        row.method, row.levels, f"{row.nonzeros:,}", f"{row.setup_seconds:.3f}", f"{row.setup_spread:.3f}",
        f"{1e3 * row.apply_seconds:.3f}", format_bytes(row.peak_bytes), f"{row.error:.2e}",
        f"{row.error_spread:.1e}",
    )  # fmt: skip


@documented()
def compare(
    matrix: Any,
    *,
    sizes: Sequence[int] | None = None,
    conditions: Sequence[float] | None = None,
    q: int | Sequence[int] = -1,
    tol: float | Sequence[float] = 1e-6,
    methods: Sequence[str] | None = None,
    seeds: int = 3,
    draws: int = 16,
    rng: RngLike = None,
    threads: int | None = None,
    progress: Progress = None,
) -> Comparison:
    """Factor M^(1/q) by several methods, for every combination of size, condition number, q and tolerance.

    A run that compiled or loaded code is repeated, so no time includes that.

    Parameters
    ----------
    matrix : sparse or dense (n, n), or str
        A matrix, or a gallery name such as ``"grid2d:32"``.
    sizes : sequence of int, optional
        First arguments for a gallery name that lacks its own, such as ``"grid2d"`` or ``"grid2d:decades=6"``.
    conditions : sequence of float, optional
        Condition numbers above 1. The slack of the gallery problem is set to give each.
    q : int or sequence of int
        The roots. At −1 the factor is that of M⁻¹.
    tol : float or sequence of float
        The errors to reach.
    methods : sequence of str, optional
        Methods, or their variants such as "newton-unlumped".
        By default all but "auto", with the unsparsified chains up to 600 rows, and
        "maclaurin-series" (that method under its own refinement) for q = ±1.
    seeds : int
        Runs of each case. Every method gets the same seeds.
    draws : int
        Vectors that each factor is built for, and applied to.

    Returns
    -------
    Comparison
        A table that can be printed, saved and plotted. A method that cannot take a case gets a row with the reason.

    Raises
    ------
    InputError
        If a method is unknown, a `q` is 0 or not whole, `sizes` or `conditions` come without a gallery name, or the
        draws would not fit in memory.

    Examples
    --------
    >>> import sddroot as sr
    >>> result = sr.compare("grid2d:8", methods=["newton", "newton-unlumped"], seeds=1, rng=0)
    >>> result.rows[0].nonzeros < result.rows[1].nonzeros
    True
    """
    roots = [_root(value) for value in _several(q, "q")]
    tolerances = [positive_number(value, "tol") for value in _several(tol, "tol")]
    names = (
        None if methods is None else [one_of(m, "methods", variants()) for m in _several(methods, "methods")]
    )
    draws = whole_number(draws, "draws", least=1)
    streams = generator(rng).integers(2**63, size=whole_number(seeds, "seeds", least=1, most=10_000)).tolist()
    rows = []
    with running(threads, progress):
        for problem, M in _problems(matrix, sizes, conditions):
            n = M.shape[0]
            require_memory(24.0 * n * draws, f"a block of {draws:,} vectors", "Pass fewer draws.")
            cases = [
                (root, accuracy, name)
                for root, accuracy in itertools.product(roots, tolerances)
                for name in names or _applicable(n, root)
            ]
            with stage(problem, len(cases)) as advance:
                condition = _condition(M)
                for case in cases:
                    rows.append(_measured(Row(problem, n, condition, *case), M, streams, draws, threads))
                    advance(1)
    return Comparison(tuple(rows), len(streams), draws)


def _several(values: Any, name: str) -> list[Any]:
    values = [values] if np.ndim(values) == 0 else list(values)
    if not values:
        raise InputError(f"{name} is empty.", "Pass at least one value.")
    return values


def _root(q: Any) -> int:
    if real_number(q, "q") == 0 or q != int(q):
        raise InputError(keyword("q", q) + " has no root factor.", "Pass non-zero integers.")
    return int(q)


def _applicable(n: int, q: int) -> list[str]:
    return [
        name
        for name, settings in variants().items()
        if name != "auto"
        and ("density" not in settings or n <= UNSPARSIFIED_ROWS)
        and ("refinement" not in settings or abs(q) == 1)
    ]


def _problems(matrix: Any, sizes: Any, conditions: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(matrix, str):
        if sizes is not None or conditions is not None:
            raise InputError('sizes and conditions need a gallery name, such as "grid2d".', "Leave them out.")
        symmetric_split(matrix)  # a fault of the matrix is an error, and not a row
        yield "matrix", matrix if hasattr(matrix, "shape") else np.asarray(matrix)
        return
    family, _, rest = matrix.partition(":")
    if sizes is not None and not all("=" in word for word in rest.split(",") if word):
        raise InputError(
            f"{matrix} has a size already.", f"With sizes, write {family} or {family}:keyword=value."
        )
    if conditions is not None:
        conditions = [real_number(value, "conditions") for value in _several(conditions, "conditions")]
        if min(conditions) <= 1 or "slack" in rest:
            raise InputError("conditions set the slack.", "Pass numbers above 1, and a name without slack.")
    sized = (
        [matrix] if sizes is None else [f"{family}:{k},{rest}".rstrip(",") for k in _several(sizes, "sizes")]
    )
    for name in sized:
        problem = gallery.from_name(name)
        if conditions is None:
            yield name, problem.matrix
            continue
        largest = _largest_eigenvalue(gallery.laplacian(problem.graph)) or 1.0
        yield from ((name, gallery.sddm(problem.graph, largest / (value - 1))) for value in conditions)


def _largest_eigenvalue(matrix: Any) -> float:
    operator = aslinearoperator(matrix)
    n = matrix.shape[0]
    if n <= 64:
        return float(np.linalg.eigvalsh(operator @ np.eye(n))[-1])
    start = generator(0).standard_normal(n)
    return float(eigsh(operator, 1, which="LA", v0=start, tol=3e-3, return_eigenvectors=False)[0])


def _condition(matrix: Any) -> float:
    try:
        inverse = inverse_sqrt(matrix, tol=1e-3, draws=40, rng=0).aspreconditioner()
    except AccuracyError:
        return np.nan
    return _largest_eigenvalue(matrix) * _largest_eigenvalue(inverse)


def _measured(row: Row, matrix: Any, streams: list[int], draws: int, threads: int | None) -> Row:
    settings = variants()[row.method]
    if "refinement" in settings and abs(row.q) != 1:
        return replace(row, failure="only q = 1 and q = -1 have a refinement.")

    def run(seed: int) -> tuple[float, float, float, int, tuple[Level, ...]]:
        started = time.perf_counter()
        factor = root_factor(matrix, row.q, tol=row.tol, draws=draws, rng=seed, threads=threads, **settings)
        setup = time.perf_counter() - started
        block = generator(seed).standard_normal((factor.shape[1], draws))
        started = time.perf_counter()
        factor.matmat(block)
        return setup, (time.perf_counter() - started) / draws, factor.error, factor.nonzeros, factor.levels

    try:
        setups, applications, errors, nonzeros, chains = zip(*(_warm(run, s) for s in streams), strict=True)
        peak = _peak_bytes(run, streams[0])
    except (AccuracyError, InputError) as error:
        return replace(row, failure=advised(error.cause, *error.remedies))
    return replace(
        row,
        levels=round(median(map(len, chains))),
        nonzeros=round(median(nonzeros)),
        setup_seconds=median(setups),
        setup_spread=max(setups) - min(setups),
        apply_seconds=median(applications),
        peak_bytes=peak,
        error=max(errors),
        error_spread=max(errors) - min(errors),
        chain=chains[0],
    )


def _warm(run: Callable[[int], T], seed: int) -> T:
    """Run again if the first run had to import a module, or to compile or load a kernel."""
    modules = len(sys.modules)
    with event.install_recorder("numba:compiler_lock") as compiled:
        result = run(seed)
    return run(seed) if compiled.buffer or len(sys.modules) != modules else result


def _peak_bytes(run: Callable[[int], object], seed: int) -> int:
    """Tracing slows the code down, so it gets a run of its own."""
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        run(seed)
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()
