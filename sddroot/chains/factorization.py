"""A factor as the layers below the public door see it."""

from dataclasses import dataclass, replace

from sddroot.chains.triangular import Triangular
from sddroot.core.maps import BlockMap, Composition
from sddroot.saved import reducing


@reducing
@dataclass(frozen=True, eq=False)
class Factorization:
    """A map C with its measured error, and how it was made."""

    block_map: Composition
    error: float
    method: str
    #: What ran and why, in words.
    notes: tuple[str, ...] = ()
    #: Whether `error` also covers blocks of float32.
    single: bool = False
    #: The exact factor of the matrix itself, if it is a part of C. It is not saved.
    triangular: Triangular | None = None

    def after(self, *maps: BlockMap, scale: float = 1.0, notes: tuple[str, ...] = ()) -> "Factorization":
        """This factor, multiplied from the left."""
        product = Composition((*maps, *self.block_map.maps), scale * self.block_map.scale)
        return replace(self, block_map=product, notes=(*self.notes, *notes))
