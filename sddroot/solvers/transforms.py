"""A function of the Laplacian of a regular grid, which the cosine or the Fourier transform makes diagonal."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from sddroot.core import blocks
from sddroot.core.blocks import Array, Block
from sddroot.core.maps import BlockMap


@dataclass(frozen=True, eq=False)
class Transform(BlockMap):
    """Tᵀ·diag(gains), or if `symmetric` Tᵀ·diag(gains)·T, for an orthonormal T on a grid with these sides.

    T is the cosine transform of type 2, or on a `periodic` grid Hartley's, which is Fourier's in real numbers.
    """

    sides: tuple[int, ...]
    gains: Array
    periodic: bool
    symmetric: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.gains), len(self.gains)

    @property
    def nonzeros(self) -> int:
        return len(self.gains)

    def apply(self, x: Block) -> Block:
        return self._transformed(self._scaled(x), back=True)

    def _scaled(self, x: Block) -> Block:
        return blocks.scaled(self._transformed(blocks.scaled(x, 1.0)) if self.symmetric else x, self.gains)

    def apply_transposed(self, x: Block) -> Block:
        return (
            self.apply(x)
            if self.symmetric
            else blocks.scaled(self._transformed(blocks.scaled(x, 1.0)), self.gains)
        )

    def apply_to_vector(self, z: Array) -> Array:
        """`apply` for one vector, which it may overwrite. It spares a draw the way through a block."""
        assert not self.symmetric
        z *= self.gains
        return self._transformed(z, back=True)

    def _transformed(self, x: Array, back: bool = False) -> Array:
        """T·x or Tᵀ·x, which may overwrite x."""
        cells, axes = x.reshape(*self.sides, *x.shape[1:]), range(len(self.sides))
        if self.periodic:
            waves = scipy.fft.fftn(cells, axes=axes, norm="ortho")
            return np.subtract(waves.real, waves.imag, out=cells).reshape(x.shape)
        transform = scipy.fft.idctn if back else scipy.fft.dctn
        return transform(cells, axes=axes, norm="ortho", overwrite_x=True).reshape(x.shape)

    def gram_diagonal(self) -> Array:
        """The diagonal of Tᵀ·diag(gains)²·T, for gains that are even in the wave number."""
        squares = self.gains.reshape(self.sides) ** 2
        if self.periodic:
            return np.full(len(self.gains), squares.mean())
        for axis, side in enumerate(self.sides):
            # The square of a cosine is half of 1 plus the cosine of twice the angle; that of the constant is 1.
            phases = np.exp(1j * np.pi * np.arange(side) / side) * (np.arange(side) > 0)
            lines = np.moveaxis(squares, axis, -1)
            squares = np.moveaxis(
                lines.mean(axis=-1, keepdims=True) + scipy.fft.ifft(lines * phases).real, -1, axis
            )
        return squares.ravel()
