"""What the file of a route defines. Its evidence has independent exact rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sddroot.chains.request import Request
from sddroot.core.blocks import Array
from sddroot.gaussian.evidence import Evidence
from sddroot.gaussian.posteriors.plane import Gain, Plane
from sddroot.gaussian.precisions.base import PowerPrecision


class Cost(NamedTuple):
    """Predicted seconds, and bytes."""

    setup: float
    draw: float
    #: What exact variances would add.
    variances: float
    memory: float


@dataclass(frozen=True)
class Route:
    name: str
    #: None where the route has nothing to do.
    cost: Callable[[PowerPrecision, Evidence, Request], Cost | None]
    #: The gain for the rows that are not absorbed. None if rounding defeats it.
    gain: Callable[[Plane, Request], Gain | None]
    #: Which rows go into the precision.
    absorbs: Callable[[PowerPrecision, Evidence], Array] = lambda prior, evidence: np.zeros(
        len(evidence), bool
    )
