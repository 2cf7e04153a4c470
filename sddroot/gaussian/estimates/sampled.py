"""Variances from draws, with a control: a part u of each draw x whose variance is known exactly.

Var x_i = s²·Var u_i + Var(x_i − s·u_i), for any u and the slope s of x_i on u_i. Only the last term is sampled.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.sparse as sp

from sddroot.chains.factorization import Factorization
from sddroot.chains.triangular import Triangular
from sddroot.core.blocks import Array
from sddroot.core.maps import BlockMap
from sddroot.core.progress import stage
from sddroot.core.threads import spans, thread_count
from sddroot.gaussian.estimates.variances import Variances
from sddroot.gaussian.sampler import Sampler


@dataclass(frozen=True)
class Sampling:
    key: tuple[int, ...]
    draws: int
    paired: bool = True

    def batches(
        self, factor: BlockMap, advance: Callable[[int], object] = bool, single: bool = False
    ) -> Iterator[Array]:
        """Draws without a mean, one a row."""
        sampler = (Sampler.of if self.paired else Sampler)(factor, np.zeros(factor.shape[0]), single)
        spare: list[Array] = []
        for span in spans(self.draws, sampler.width * thread_count()):
            yield sampler.draw(self.key, *span, advance, spare)

    def mean_of(
        self, factor: BlockMap, terms: Callable[[Array], Iterable[Array]], single: bool = False
    ) -> Array:
        """Of the `terms` of each batch. Added one draw at a time, they give the same sum for any batches."""
        with stage("variances", self.draws) as advance:
            batches = self.batches(factor, advance, single)
            return reduce(np.add, (term for batch in batches for term in terms(batch))) / self.draws


def by_residuals(
    factor: Factorization, sampling: Sampling, explained: Array | float = 0.0,
    residuals_of: Callable[[Array], Array] = np.asarray,
) -> Variances:  # fmt: skip
    """For a known slope. The residuals are Gaussian, so their mean square is χ²-distributed."""
    spread = sampling.mean_of(factor.block_map, lambda batch: np.square(residuals_of(batch)), factor.single)
    values = explained + spread
    return Variances(values, np.hypot(spread * np.sqrt(2 / sampling.draws), factor.error * values))


def by_twin(factor: Factorization, nearby: Triangular, sampling: Sampling) -> Variances:
    """Here u is the same draw from a nearby field that has an exact factor.

    The slope is not known. Its estimate adds to the error, and a bias that the divisor of the residual takes away.
    """
    sampling = replace(sampling, paired=False)  # a complex series would mix the noise of two draws
    twins = sampling.batches(nearby.factor)

    def moments(batch: Array) -> Iterator[Array]:
        return (np.array([x * x, x * u, u * u]) for x, u in zip(batch, next(twins), strict=True))

    xx, xu, uu = sampling.mean_of(factor.block_map, moments)
    explained = (xu / uu) ** 2 * nearby.inverse_forms(sp.eye_array(len(xx), format="csr"))[0]
    residual = np.maximum(xx - xu**2 / uu, 0)
    values = explained + residual
    return Variances(
        values,
        np.hypot(np.sqrt(residual * (residual + 2 * explained) * 2 / sampling.draws), factor.error * values),
    )
