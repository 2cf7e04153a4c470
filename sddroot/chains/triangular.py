"""A measured triangular factor, from which determinants and variances can be read."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.lanczos import Spectrum
from sddroot.core.whitening import Borrowed, Whitening
from sddroot.solvers.selected import inverse_forms
from sddroot.solvers.sweeps import Sweeps


@dataclass(frozen=True, eq=False)
class Triangular:
    """An exact factor Z with (M + G)⁻¹ ≈ T·Z·Zᵀ·T, for a diagonal T, and a diagonal G that grounds the null space."""

    #: Z, with the matrix that it whitens to B, and the spectrum of B.
    chain: Whitening
    spectrum: Spectrum
    factor: Sweeps
    #: The diagonal of T.
    scaling: Array | float
    #: log pdet M − log det B, and the rank of M.
    offset: float
    rank: int
    #: The error that an inexact null space adds.
    null_error: float = 0.0

    @classmethod
    def of(
        cls,
        chain: Whitening,
        spectrum: Spectrum,
        scaling: Array | float,
        ungrounding: float,
        rank: int,
        null_error: float = 0.0,
    ) -> "Triangular | None":
        """None unless the chain is an exact factor."""
        factor = chain.product.maps[0] if isinstance(chain, Borrowed) else chain
        if not isinstance(factor, Sweeps) or factor.analysis is None:
            return None
        offset = ungrounding - factor.log_determinant() - 2 * np.log(scaling).mean() * factor.shape[0]
        return cls(chain, spectrum, factor, scaling, float(offset), rank, null_error)

    def scaled(self, unit: float) -> "Triangular":
        """That of unit·M."""
        return replace(
            self, scaling=self.scaling / np.sqrt(unit), offset=self.offset + self.rank * np.log(unit)
        )

    def solve(self, x: Block) -> Block:
        return blocks.scaled(self.factor.precondition(blocks.scaled(x, self.scaling)), self.scaling)

    def inverse_forms(self, rows: sp.csr_array) -> tuple[Array, Array]:
        """a·(M + G)⁻¹·aᵀ for each row a, and the size of the terms that make it."""
        return inverse_forms(self.factor, rows @ sp.diags_array(np.full(rows.shape[1], self.scaling)))
