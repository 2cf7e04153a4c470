"""The public result of every method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from sddroot import former_paths
from sddroot.chains import storage
from sddroot.chains.factorization import Factorization
from sddroot.chains.powers.power import Power
from sddroot.chains.refinement import Refined
from sddroot.core.atomic import PathLike
from sddroot.core.blocks import Block
from sddroot.core.operators import Beside, BlockMap, Composition, Operator
from sddroot.core.whitening import Level, Whitening

__getattr__ = former_paths.attributes_of(__name__)


class Factor(Operator):
    """A fixed linear operator C with C Cᵀ ≈ M^power. Use ``C @ Z`` and ``C.T @ Z``; print it for its levels.

    Attributes
    ----------
    error : float
        C Cᵀ lies between e^(−error)·M^power and e^error·M^power on the range of M. It is a Lanczos estimate
        with a margin, not a proof.
    power : float
    method : str
        The method that ran. Passed back as ``method=``, it runs the same algorithm.
    reason : str
        Why it was chosen, and what was done to the matrix first.
    levels : tuple of Level
        Each level's vertices, edges and contraction. A factor made of shifted solves gives those of the hardest.
    nonzeros : int
        Matrix entries stored.
    condition : float or None
        cond(ZᵀMZ) of the crude chain Z, if the factor is a refined one.
    degree : int or None
        Steps of that refinement.
    """

    def __init__(self, built: Factorization, power: float, threads: int | None = None) -> None:
        super().__init__(built.block_map, built.error, threads)
        self.built, self.power, self.method, self.reason = built, power, built.method, "; ".join(built.notes)

    @property
    def refined(self) -> Refined | None:
        return next((part for part in self.built.block_map.maps if isinstance(part, Refined)), None)

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        return next((chain.levels() for chain in _chains(self.block_map)), ())

    @property
    def nonzeros(self) -> int:
        return self.block_map.nonzeros

    @property
    def condition(self) -> float | None:
        return self.refined.condition if self.refined else None

    @property
    def degree(self) -> int | None:
        return self.refined.series.degree if self.refined else None

    def aspreconditioner(self, *, refined: bool = True) -> Operator:
        """C Cᵀ, to be passed as ``M=`` to SciPy's and pyamg's Krylov solvers.

        With ``refined=False`` it is the crude chain's Z Zᵀ: more iterations, but less work in all.
        """
        product = self.built.block_map
        if not refined:
            crude = (part.chain if isinstance(part, Refined) else part for part in product.maps)
            product = replace(product, maps=tuple(crude))
        return Operator(Gram(product), self.error if refined else float("inf"), self.threads)

    def save(self, path: PathLike) -> None:
        """Write the factor, atomically and without pickle, for `sddroot.load`."""
        storage.write_factor(self.built, self.power, path)

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<{rows}x{columns} Factor of M^{self.power:.4g} by {self.method}, error {self.error:.2g}>"

    def __str__(self) -> str:
        lines = [repr(self)[1:-1], *self.built.notes, f"{self.nonzeros:,} nonzeros"]
        if self.refined:
            lines[-1] += f"; cond(Z'MZ) = {self.condition:.3g}, refined in {self.degree} steps"
        if self.levels:
            lines.append(f"{'level':>5} {'vertices':>11} {'edges':>12}  contraction")
        for index, level in enumerate(self.levels):
            tiny = level.gap is not None and level.gap < 1e-3
            contraction = f"1 - {level.gap:.2e}" if tiny else f"{level.contraction:.4g}"
            row = f"{index:>5} {level.vertices:>11,} {level.edges:>12,}  {contraction}"
            lines.append(f"{row:<45}sampled" if level.sampled else row)
        return "\n".join(lines)


def load(path: PathLike, *, threads: int | None = None) -> Factor:
    """Read a factor that `Factor.save` wrote. No pickle is involved, and every index is checked."""
    return Factor(*storage.read_factor(path), threads)


def _chains(part: BlockMap | None) -> Iterator[Whitening]:
    """The crude chains within a map, that of the worst conditioned matrix first."""
    match part:
        case Whitening():
            yield part
        case Refined():
            yield part.chain
        case Composition():
            yield from (chain for inner in part.maps for chain in _chains(inner))
        case Beside():
            yield from _chains(part.factor)
        case Power():
            yield from (chain for inner in (part.inverse, *part.solves) for chain in _chains(inner))


@dataclass(frozen=True, eq=False)
class Gram(BlockMap):
    """C Cᵀ."""

    factor: BlockMap

    @property
    def shape(self) -> tuple[int, int]:
        return self.factor.shape[0], self.factor.shape[0]

    @property
    def nonzeros(self) -> int:
        return self.factor.nonzeros

    def apply(self, x: Block) -> Block:
        return self.factor.apply(self.factor.apply_transposed(x))
