"""The public result of every method."""

from collections.abc import Iterator
from functools import cached_property

from sddroot.chains import storage
from sddroot.chains.factorization import Factorization
from sddroot.chains.powers.power import Power
from sddroot.chains.refinement import Refined
from sddroot.core.atomic import PathLike
from sddroot.core.docstrings import documented
from sddroot.core.maps import Beside, BlockMap, Composition, Gram, SparseMap, innermost, with_innermost
from sddroot.core.operators import Operator
from sddroot.core.spelling import joined
from sddroot.core.whitening import Level, Whitening

_MADE = {"thinned": "multiplied out and thinned", "walks": "sampled by walks", None: "sampled"}


class Factor(Operator):
    """A fixed linear operator C with C Cᵀ ≈ M^power, as `inverse_sqrt`, `root_factor` and `load` give it.

    It is a SciPy LinearOperator, so use ``C @ Z`` and ``C.T @ Z``. Print it for the sizes of its levels.

    Attributes
    ----------
    error : float
        C Cᵀ lies between e^(−error)·M^power and e^error·M^power on the range of M. It is a Lanczos estimate
        with a margin, not a proof.
    power : float
        The power of M that C Cᵀ stands for.
    method : str
        The method that ran. Passed back as ``method=``, it runs the same algorithm.
    reason : str
        Why it was chosen, and what was done to the matrix first.

    Examples
    --------
    >>> import sddroot as sr
    >>> C = sr.inverse_sqrt(sr.gallery.sddm(sr.gallery.grid2d(10)), method="newton", rng=0)
    >>> C.shape, C.method, C.error <= 1e-6
    ((100, 100), 'newton', True)
    """

    def __init__(self, built: Factorization, power: float, threads: int | None = None) -> None:
        super().__init__(built.block_map, built.error, threads)
        self.built = built
        self.power = power
        self.method = built.method
        self.reason = joined("; ", built.notes)

    @property
    def refined(self) -> Refined | None:
        """The part that holds the crude factor and its series.

        :meta private:
        """
        core = innermost(self.built.block_map)
        return core if isinstance(core, Refined) else None

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        """A `Level` for each matrix of the chain. A factor made of shifted solves gives those of the hardest."""
        return next((chain.levels() for chain in _chains(self.block_map)), ())

    @property
    def nonzeros(self) -> int:
        """The number of matrix entries stored."""
        return self.block_map.nonzeros

    @property
    def condition(self) -> float | None:
        """The condition number of ZᵀMZ for the crude factor Z, or None if the factor is not a refined one."""
        return self.refined.condition if self.refined else None

    @property
    def degree(self) -> int | None:
        """The degree of the series that refines the crude factor, or None if there is none."""
        return self.refined.series.degree if self.refined else None

    def aspreconditioner(self, *, refined: bool = True) -> Operator:
        """Give C Cᵀ, to be passed as ``M=`` to the Krylov solvers of SciPy and pyamg.

        Parameters
        ----------
        refined : bool
            False gives Z Zᵀ for the crude factor Z. That takes more iterations, but less work in all.

        Returns
        -------
        Operator
            The product, which is symmetric. Its ``.error`` is infinite if it is not refined.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> from scipy.sparse.linalg import cg
        >>> M = sr.gallery.sddm(sr.gallery.grid2d(10), slack=0.5)
        >>> x, _ = cg(M, np.ones(100), M=sr.inverse_sqrt(M).aspreconditioner())
        >>> x[:3].round(4)
        array([2., 2., 2.])
        """
        product: BlockMap = self.built.block_map
        if not refined and self.refined:
            product = with_innermost(product, self.refined.chain)
        return Operator(Gram(product), self.error if refined else float("inf"), self.threads)

    def save(self, path: PathLike) -> None:
        """Write the factor for `sddroot.load`. The file appears whole or not at all, and holds no pickle.

        Parameters
        ----------
        path : path
            The file, which is an .npz archive.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.inverse_sqrt([[2, -1], [-1, 2]]).save("factor.npz")
        >>> sr.load("factor.npz").shape
        (2, 2)
        """
        storage.write_factor(self.built, self.power, path)

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<{rows}x{columns} Factor of M^{self.power:.4g} by {self.method}, error {self.error:.2g}>"

    def table(self) -> str:
        """Give a table of the `levels`. For a lumped chain this measures their contractions, as printing does not.

        Returns
        -------
        str
            A heading, and a line for each level. It is empty for a factor without levels.

        Examples
        --------
        >>> import sddroot as sr
        >>> print(sr.inverse_sqrt([[2, -1], [-1, 2]], method="newton", rng=0).table().splitlines()[0])
        level    vertices        edges  contraction
        """
        return "\n".join(_rows(dict(enumerate(self.levels))))

    def __str__(self) -> str:
        lines = [repr(self)[1:-1], *self.built.notes, f"{self.nonzeros:,} nonzeros"]
        if self.refined:
            lines[-1] += f"; cond(Z'MZ) = {self.condition:.3g}, refined in {self.degree} steps"
        return "\n".join([*lines, *_rows(next((chain.outline() for chain in _chains(self.block_map)), {}))])


@documented()
def load(path: PathLike, *, threads: int | None = None) -> Factor:
    """Read a factor that `Factor.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path
        The file. It need not be trusted: no pickle is involved, and every index is checked.

    Returns
    -------
    Factor
        The factor as it was saved.

    Raises
    ------
    InputError
        If the file is missing or damaged, or was written in a later format.

    Examples
    --------
    >>> import sddroot as sr
    >>> sr.inverse_sqrt([[2, -1], [-1, 2]], method="exact").save("factor.npz")
    >>> sr.load("factor.npz").method
    'exact'
    """
    return Factor(*storage.read_factor(path), threads)


def _rows(levels: dict[int, Level]) -> Iterator[str]:
    if levels:
        yield f"{'level':>5} {'vertices':>11} {'edges':>12}  contraction"
    for index, level in levels.items():
        tiny = level.gap is not None and level.gap < 1e-3
        contraction = f"1 - {level.gap:.2e}" if tiny else f"{level.contraction:.4g}"
        row = f"{index:>5} {level.vertices:>11,} {level.edges:>12,}  {contraction.replace('nan', 'see table()')}"
        yield f"{row:<45}{_MADE[level.origin]}" if level.sampled else row


def _chains(part: BlockMap | None) -> Iterator[Whitening]:
    """The crude chains within a map, that of the worst conditioned matrix first."""
    match part:
        case Whitening():
            yield part
        case Refined():
            yield part.chain
        case Composition():
            # A posterior's factor ends with the one that it corrects. The chains of the correction do not count.
            maps = [inner for inner in part.maps if not isinstance(inner, SparseMap)]
            own = (inner for inner in maps[:-1] if not isinstance(inner, Beside))
            yield from (chain for inner in (*own, *maps[-1:]) for chain in _chains(inner))
        case Beside():
            yield from _chains(part.factor)
        case Power():
            yield from (chain for inner in (part.inverse, *part.solves) for chain in _chains(inner))
