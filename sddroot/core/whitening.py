"""What every chain is: a crude factor Z of M⁻¹, whose ZᵀMZ is well conditioned."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sddroot.core.blocks import Block, Step
from sddroot.core.lanczos import Spectrum, first_spectrum, spectra, step_of
from sddroot.core.maps import BlockMap, Composition, Matrix
from sddroot.core.split import Split
from sddroot.saved import saved


@saved
@dataclass(frozen=True)
class Level:
    """One of the matrices that a chain passes through, from the input to one that is nearly diagonal.

    Attributes
    ----------
    vertices, edges : int
        The size of the matrix's graph.
    contraction : float
        In a Newton or Maclaurin chain, the largest eigenvalue of the level's walk D⁻¹A. In an elimination, the
        share of the vertices that the level passes on.
    gap : float or None
        The smallest eigenvalue of D⁻¹M, which is 1 − contraction with all its digits. None in an elimination.
    sampled : bool or None
        Whether the level is inexact: thinned, or drawn by walks. None in an elimination.
    origin : {"exact", "thinned", "walks"} or None
        How the level was made: with all its edges, multiplied out and then thinned, or drawn by random walks. None in
        an elimination, and for a sampled level that an earlier release saved.

    Examples
    --------
    >>> import sddroot as sr
    >>> first = sr.inverse_sqrt(sr.gallery.sddm(sr.gallery.grid2d(10)), method="newton", rng=0).levels[0]
    >>> first.vertices, first.edges
    (100, 180)
    """

    vertices: int
    edges: int
    contraction: float
    gap: float | None = None
    sampled: bool | None = None
    origin: str | None = None

    @classmethod
    def of(cls, split: Split, gap: float, origin: str | None) -> "Level":
        """:meta private:"""
        return cls(split.n, split.edges, 1 - gap, gap, origin != "exact", origin)


class Whitening(BlockMap):
    """A square map Z with Z Zᵀ near M⁻¹."""

    @abstractmethod
    def stepper(self, like: Block) -> Step:
        """The step of B = ZᵀMZ, with its own work space, for blocks of that width and precision."""

    @abstractmethod
    def astype(self, dtype: Any) -> "Whitening":
        """The same map, for blocks of another precision."""

    @abstractmethod
    def levels(self) -> tuple[Level, ...]: ...

    def outline(self) -> dict[int, Level]:
        """Those of the `levels` that it holds, by their number, with NaN for what would have to be measured."""
        return dict(enumerate(self.levels()))

    def against(self, split: Split) -> "Whitening":
        """The same map, to whiten another matrix that is near its own."""
        return Borrowed(Composition((self,)), split)

    def near(self, split: Split) -> "Whitening":
        """`against`, for a matrix within a modest factor of this chain's, which so loses little in any product."""
        return self.against(split)

    def spectra(self, rng: np.random.Generator) -> Iterator[Spectrum]:
        """Ever tighter estimates of the spectrum of ZᵀMZ."""
        start = rng.standard_normal((self.shape[1], 1))
        return spectra(self.stepper(start), start)

    def spectrum_within(self, limit: float, estimates: Iterator[Spectrum]) -> Spectrum | None:
        """The spectrum of ZᵀMZ, if its condition is below `limit`. Where it is far above, a few products show that."""

        def decided(spectrum: Spectrum) -> bool:
            return spectrum.condition < 1.5 * spectrum.seen_condition or spectrum.seen_condition > limit

        spectrum = first_spectrum(estimates, decided, 81 + 10 * np.sqrt(limit))
        return spectrum if spectrum.seen_condition <= limit and spectrum.low > 0 else None

    def precondition(self, x: Block) -> Block:
        """Z Zᵀ x."""
        return self.apply(self.apply_transposed(x))


@dataclass(frozen=True, eq=False)
class Borrowed(Whitening):
    """A chain that was made for a nearby matrix, with the maps that bring it to this one."""

    product: Composition
    matrix: Matrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.product.shape

    @property
    def nonzeros(self) -> int:
        return self.product.nonzeros + self.matrix.nonzeros

    def apply(self, x: Block) -> Block:
        return self.product.apply(x)

    def apply_transposed(self, x: Block) -> Block:
        return self.product.apply_transposed(x)

    def stepper(self, like: Block) -> Step:
        return step_of(lambda x: self.apply_transposed(self.matrix @ self.apply(x)))

    def astype(self, dtype: Any) -> "Borrowed":
        return self  # a matrix that needs this is never worked on in float32

    def levels(self) -> tuple[Level, ...]:
        return next((part.levels() for part in self.product.maps if isinstance(part, Whitening)), ())

    def outline(self) -> dict[int, Level]:
        return next((part.outline() for part in self.product.maps if isinstance(part, Whitening)), {})
