"""The Gaussian field with covariance M^(−power)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.chains.request import Request
from sddroot.chains.roots import power_factor
from sddroot.core.arguments import positive_number, real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike
from sddroot.core.threads import spans, thread_count
from sddroot.gaussian.draws import Sampler, stream_key
from sddroot.solvers.cg import conjugate_gradients


class GaussianField:
    """The field with density ∝ exp(−½ xᵀM^power x + hᵀx)."""

    def __init__(
        self,
        precision: Any,
        potential: Any = None,
        *,
        mean: Any = None,
        power: float = 1,
        tol: float = 1e-6,
        method: str = "auto",
        draws: int = 100,
        rng: RngLike = None,
        threads: int | None = None,
        progress: Progress = None,
    ) -> None:
        request, self.power = Request.checked(method, tol, draws, rng), positive_number(power, "power")
        self.threads = threads
        with running(threads, progress):
            self._split = symmetric_split(precision, "precision matrix")
            self.n = self._split.n
            if potential is not None and mean is not None:
                raise InputError("both a potential and a mean were given. Pass one: the potential is M·mean.")
            given = real_array(np.zeros(self.n) if potential is None else potential, "the potential")
            self.factor = Factor(power_factor(self._split, -self.power, request), -self.power, threads)
            self.mean = np.zeros(self.n) + (0 if mean is None else real_array(mean, "the mean"))
            if given.any():
                precondition = self.factor.aspreconditioner(refined=False).block_map.apply
                outcome = conjugate_gradients(
                    self._split, precondition, given[:, None].copy(), 1e-12, 1000, energy=True
                )
                if not outcome.converged:
                    raise AccuracyError("the mean did not converge.")
                self.mean = outcome.x[:, 0]
        self._sampler = Sampler(self.factor.block_map, self.mean, self.factor.built.single)

    def sample(
        self, size: int, *, rng: RngLike = None, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """`size` draws, one a row. Draw i depends only on `rng` and i."""
        size = whole_number(size, "size", least=0)
        require_memory(8.0 * size * self.n, f"{size:,} draws", "Take them from batches().")
        with running(threads or self.threads, progress), stage("drawing", size) as advance:
            return self._sampler.draw(stream_key(rng), 0, size, advance)

    def batches(self, size: int, *, rng: RngLike = None) -> Iterator[Array]:
        """The rows of ``sample(size, rng=rng)``, a few at a time, so that memory does not grow with `size`."""
        key = stream_key(rng)
        for start, stop in spans(size, self._sampler.width * (self.threads or thread_count())):
            with running(self.threads, None):
                batch = self._sampler.draw(key, start, stop)
            yield batch

    def colorize(self, z: Any) -> Array:
        """C·z on the last axis, without the mean."""
        z = real_array(z, "z")
        return (self.factor @ z.reshape(-1, z.shape[-1]).T).T.reshape(*z.shape[:-1], self.n)
