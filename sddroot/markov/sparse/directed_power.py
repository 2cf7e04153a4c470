"""P^t for any chain whose eigenvalues keep clear of the closed negative axis."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, onenormest

from sddroot.chains.powers.routes import MeasuredPower
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.maps import BlockMap
from sddroot.core.threads import checkpoint
from sddroot.markov.checks import Chain
from sddroot.markov.sparse.advice import OTHER_CALLS
from sddroot.markov.sparse.krylov import PLAIN_STEPS, RULE_SHARE, KrylovPower, pole_ladder
from sddroot.markov.sparse.quadrature import resolvent_rule
from sddroot.solvers.unsymmetric import ShiftedSystems

# Hager's estimate of a norm is a lower bound that is usually exact. The larger of two runs is raised by this factor.
SAFETY = 1.5
# Each sample of the resolvent's norm vouches for this share of the distance at which a pole could lie.
STRIDE = 0.75
# A complex pair at 1e-6 from the axis takes some 60 samples, on the way there and back.
LEAST_SAMPLES = 150
# A chain far from normal takes more. A small one gets as many as touch this many entries, up to a limit.
SAMPLED_ENTRIES = 300_000
MOST_SAMPLES = 1000
# A resolvent of this norm leaves float64 few digits, and an eigenvalue this near the axis counts as on it.
MAX_NORM = 1e11
# Shift and invert looks for an eigenvalue from this distance.
NEAR = 1e-6
# Below this norm of the resolvents, plain products converge within their allowance of steps.
SMALL_NORM = 100
# A solve whose relative residual is above this says nothing of the norm.
FAILED_SOLVE = 1e-3


@dataclass(frozen=True, eq=False)
class ResolventNorms:
    """Bounds on the largest absolute row sum of (P + s·I)⁻¹ for s ≥ 0, from samples of it."""

    shifts: Array
    norms: Array
    #: Above this shift, P + s·I is diagonally dominant.
    dominant_from: float

    def __call__(self, shift: float) -> float:
        distances = 1 / self.norms - np.abs(shift - self.shifts)
        return float(1 / max(distances.max(), shift - self.dominant_from))


def principal_power(chain: Chain, t: float, tol: float, rng: np.random.Generator) -> MeasuredPower[BlockMap]:
    """P^t for 0 < t < 1, with an error in the largest absolute row sum."""
    systems = ShiftedSystems(sp.csr_array(chain.matrix))
    _refuse_passing_state(chain, systems.matrix)
    norms = _sample_norms(systems, rng)
    peak = float(norms.shifts[norms.norms.argmax()])
    rule = resolvent_rule(t, RULE_SHARE * tol, norms, norms(0.0))
    poles = tuple(dict.fromkeys((peak, *pole_ladder(norms(0.0)))))
    power = KrylovPower(systems, rule, tol, poles, PLAIN_STEPS if norms(peak) < SMALL_NORM else 0)
    probe = rng.standard_normal((systems.matrix.shape[0], 1))
    try:
        power.apply(probe)
        power.apply_transposed(probe)
    except AccuracyError as failure:
        raise AccuracyError(
            f"{_obstacle(systems, peak, norms(peak), rng)}: " + failure.cause, *failure.remedies, *OTHER_CALLS
        ) from None
    note = f"each product bounds its own error in a Krylov space; the resolvents have norms up to {norms(peak):.1g}"
    return MeasuredPower(power, tol, "krylov", (note,))


def _refuse_passing_state(chain: Chain, matrix: sp.csr_array) -> None:
    """The commonest obstacle in a directed graph, which needs no solve to be seen."""
    labels = connected_components(matrix, connection="strong")[1]
    passing = (np.bincount(labels)[labels] == 1) & (matrix.diagonal() == 0)
    if passing.any():
        raise InputError(
            f"P has the eigenvalue 0, because state {chain.name(passing.argmax())} is left at once and never "
            f"visited again. So it has no principal power.",
            *OTHER_CALLS,
        )


def _sample_norms(systems: ShiftedSystems, rng: np.random.Generator) -> ResolventNorms:
    """March along the negative axis in strides too short to pass an eigenvalue, until dominance takes over."""
    dominant_from = 1 - 2 * float(systems.matrix.diagonal().min())
    shifts: list[float] = []
    norms: list[float] = []
    shift = 0.0
    while len(shifts) < np.clip(SAMPLED_ENTRIES / systems.matrix.nnz, LEAST_SAMPLES, MOST_SAMPLES):
        norm = SAFETY * max(_estimate_norm(systems, shift, rng) for _ in range(2))
        systems.forget(shift)
        if norm > MAX_NORM:
            break
        shifts.append(shift)
        norms.append(norm)
        shift += STRIDE / norm
        if shift - dominant_from >= (1 - STRIDE) / norm:
            return ResolventNorms(np.array(shifts), np.array(norms), dominant_from)
    # The last shift may be singular, so the search for the eigenvalue starts from the one before.
    nearby, norm = (shifts[-1], norms[-1]) if shifts else (NEAR, MAX_NORM)
    # No eigenvalue lies left of −dominant_from, so a solve just beyond it is sound, and finds a leftmost one.
    leftmost = _nearest_eigenvalue(systems, max(dominant_from, 0) + NEAR, rng)
    cause = _negative(leftmost) or _obstacle(systems, nearby, norm, rng)
    raise InputError(f"{cause}.", *OTHER_CALLS)


def _estimate_norm(systems: ShiftedSystems, shift: float, rng: np.random.Generator) -> float:
    """Hager's estimate, or infinity if a solve fails. Random signs keep its start off the eigenvector of ones."""
    n = systems.matrix.shape[0]
    signs = rng.choice([-1.0, 1.0], n)

    def solve(b: Array, transposed: bool) -> Array:
        checkpoint()
        b = signs * b.ravel()
        x = systems.solve(shift, b, transposed)
        matrix = systems.matrix.T if transposed else systems.matrix
        if not np.abs(matrix @ x + shift * x - b).max() <= FAILED_SOLVE * np.abs(b).max():
            raise np.linalg.LinAlgError
        return signs * x

    inverse = LinearOperator(
        (n, n), partial(solve, transposed=True), partial(solve, transposed=False), dtype=float
    )
    try:
        with np.errstate(all="ignore"):
            return float(onenormest(inverse, t=1))
    except np.linalg.LinAlgError:
        return np.inf


def _obstacle(systems: ShiftedSystems, shift: float, norm: float, rng: np.random.Generator) -> str:
    """A sentence on the eigenvalue nearest to −shift, where the resolvent has about that norm."""
    value = _nearest_eigenvalue(systems, shift, rng)
    # In a chain far from normal, the eigenvalues can lie far from where the resolvent is large.
    if not abs(value + shift) <= max(1e3 / norm, 1e-4):
        return (
            f"a change of about {SAFETY / norm:.1g} in its rows would give P the eigenvalue "
            f"{0.0 - round(shift, 5):.3g}, so its principal power is out of reach, if it exists"
        )
    if abs(value) < 1 / MAX_NORM:
        return "P has the eigenvalue 0, to within rounding, so it has no principal power"
    if cause := _negative(value):
        return cause
    name = f"{value.real:.3g}" + (f" ± {abs(value.imag):.2g}i" if value.imag else "")
    return f"P has the eigenvalue {name}, so near to the closed negative axis that its power is out of reach"


def _negative(value: complex) -> str | None:
    if value.real < -1 / MAX_NORM and abs(value.imag) < 1 / MAX_NORM:
        return f"P has the eigenvalue {value.real:.3g}, so its principal power is not real"
    return None


def _nearest_eigenvalue(systems: ShiftedSystems, shift: float, rng: np.random.Generator) -> complex:
    """By shift and invert; not a number if that fails."""
    n = systems.matrix.shape[0]
    if n < 3:  # too few for ARPACK
        values = np.linalg.eigvals(systems.matrix.toarray())
        return complex(values[np.abs(values + shift).argmin()])

    def solve(b: Array, transposed: bool = False) -> Array:
        x = systems.solve(shift, b, transposed)
        if not np.abs(x).max() < MAX_NORM**2:
            raise np.linalg.LinAlgError
        return x

    inverse = LinearOperator((n, n), solve, partial(solve, transposed=True), dtype=float)
    try:
        values, vectors = eigs(inverse, 1, v0=rng.standard_normal(n), tol=1e-8, maxiter=5)
        partners = eigs(inverse.T, 1, v0=rng.standard_normal(n), tol=1e-8, maxiter=5)[1]
    except (ArpackError, np.linalg.LinAlgError):
        return complex(np.nan)
    # Far from normal, a tiny residual need not mark an eigenvalue. The left and right vectors then miss each other.
    overlap = max(abs(partners[:, 0] @ vectors[:, 0]), abs(partners[:, 0].conj() @ vectors[:, 0]))
    return complex(1 / values[0] - shift) if overlap > NEAR else complex(np.nan)
