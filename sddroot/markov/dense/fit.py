"""The stochastic matrix whose transitions over a period are nearest to P, under the rules.

Rules that a projection cannot keep go into an augmented Lagrangian (Hestenes, 1969; Powell, 1969). Once that has come
near, Newton's steps on the rules alone make them hold to rounding.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from sddroot.core.limits import require_memory
from sddroot.markov.dense.descent import descend
from sddroot.markov.dense.horizons import Horizon, Pullback
from sddroot.markov.dense.losses import Deviance, Loss, SquaredError
from sddroot.markov.dense.projection import project_balanced, project_rows
from sddroot.markov.dense.reversible import is_balanced, project_reversible
from sddroot.markov.dense.rules import Rules

# Rounds of the multipliers, the steps in one, the penalty at first, and its growth if a round gains less than that.
ROUNDS, ROUND_STEPS, PENALTY, GROWTH = 25, 120, 1.0, 4.0
# Newton's steps start once no rule is missed by more than this share of its size, and end when this much is left.
NEAR, HOLDS, NEWTON_STEPS = 1e-4, 1e-14, 30
# Weights below this share of the largest do not lengthen the steps further.
LIGHTEST = 1e-6


@dataclass(frozen=True, eq=False)
class Fit:
    rules: Rules
    horizon: Horizon
    #: The counts of each row, if their likelihood is to be maximised.
    totals: np.ndarray | None = None

    @property
    def P(self) -> np.ndarray:
        return self.rules.chain.matrix

    @cached_property
    def loss(self) -> Loss:
        return (
            SquaredError(self.P, self.rules.weights) if self.totals is None else Deviance(self.P, self.totals)
        )

    @cached_property
    def _projects_balance(self) -> bool:
        """The projection onto a stationary distribution knows neither a mask nor a metric."""
        rules = self.rules
        return not (rules.masked or rules.keep_absorption or rules.monotone or self.loss.weights is not None)

    @cached_property
    def _balanced(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [] if self._projects_balance else self.rules.balanced

    @cached_property
    def names(self) -> np.ndarray:
        """For each of the `_misses`, the argument that asked for it."""
        rules = self.rules
        count = len(self.rules.transient)
        counts = {
            "keep_absorption": rules.keep_absorption * count * len(rules.absorbing),
            "keep_stationary": sum(len(states) for states, _ in self._balanced),
            "monotone": rules.monotone * max(count - 1, 0),
        }
        return np.repeat(list(counts), list(counts.values()))

    def error(self, X: np.ndarray) -> float:
        """The weighted Frobenius error, or what the loss has in its place."""
        return float(np.sqrt(2 * self.loss(self.horizon(X)[0])[0]))

    def project(self, Y: np.ndarray, metric: np.ndarray | None = None) -> np.ndarray:
        if self.rules.reversing is not None:
            return project_reversible(Y, self.rules.allowed, self.rules.reversing, metric)
        if self._projects_balance:
            return project_balanced(Y, self.rules.allowed, self.rules.balanced)
        return project_rows(Y, self.rules.allowed, metric)

    def broken(self, X: np.ndarray) -> list[str]:
        """The rules that X does not keep."""
        names = ["allowed"] * bool(X[~self.rules.allowed].any())
        if self.rules.reversing is not None and not is_balanced(X, self.rules.reversing):
            names.append("keep_balance")
        if len(self.names):
            names += self.names[
                np.abs(self._clipped(self._misses(X, self.horizon(X)[0]))) > self._tolerance
            ].tolist()
        return list(dict.fromkeys(names))

    @property
    def _tolerance(self) -> float:
        return HOLDS * max(self.horizon.slope, 10)

    def _misses(self, X: np.ndarray, whole: np.ndarray) -> np.ndarray:
        """Each has to be 0, or for "monotone" at most 0. All are of the size of probabilities over a period."""
        rules = self.rules
        slope = self.horizon.slope
        parts = [np.empty(0)]
        if rules.keep_absorption:
            parts.append((whole - self.P)[np.ix_(rules.transient, rules.absorbing)].ravel())
        parts += [slope * (pi @ X[np.ix_(states, states)] - pi) / pi.max() for states, pi in self._balanced]
        return np.concatenate([*parts, -slope * np.diff(rules.chances(X))] if rules.monotone else parts)

    def _clipped(self, misses: np.ndarray) -> np.ndarray:
        return np.where(self.names == "monotone", np.maximum(misses, 0), misses)

    def _gradient(self, forces: np.ndarray, back: np.ndarray, pullback: Pullback) -> np.ndarray:
        """Of forces·misses, plus that of a function whose gradient in the whole period's transitions is `back`."""
        rules = self.rules
        slope = self.horizon.slope
        block = np.ix_(rules.transient, rules.absorbing)
        if rules.keep_absorption:
            back[block] += forces[self.names == "keep_absorption"].reshape(
                len(rules.transient), len(rules.absorbing)
            )
        gradient = pullback(back) if back.any() else back
        left = forces[self.names == "keep_stationary"]
        for states, pi in self._balanced:
            gradient[np.ix_(states, states)] += slope * np.outer(pi / pi.max(), left[: len(pi)])
            left = left[len(pi) :]
        if rules.monotone:
            gradient[block] += slope * np.diff(forces[self.names == "monotone"], prepend=0, append=0)[:, None]
        return gradient

    def _objective(self, X: np.ndarray, shifts: np.ndarray, penalty: float) -> tuple[float, np.ndarray]:
        whole, pullback = self.horizon(X)
        loss, back = self.loss(whole)
        if not len(shifts):
            return loss, pullback(back)
        misses = self._clipped(self._misses(X, whole) + shifts)
        forces = penalty * (1 / self._sizes) * misses  # so that a small chance is held as firmly
        return loss + float(forces @ misses) / 2, self._gradient(forces, back, pullback)

    def minimum(self, start: np.ndarray, steps: int, rounds: int = ROUNDS) -> np.ndarray:
        """A local minimum. It breaks a rule only if no way was found to keep that."""
        rules = self.rules
        X = self.project(start)
        shifts = np.zeros(len(self.names))
        penalty = PENALTY
        before = np.inf
        steps = min(steps, ROUND_STEPS) if len(shifts) else steps
        weights = self.loss.weights
        for _ in range(rounds):
            metric = np.ones_like(X) if weights is None else np.maximum(weights, LIGHTEST) ** 2
            metric[:, rules.absorbing] += penalty * rules.monotone
            if rules.keep_absorption:  # a move to a state counts by that state's own chance of absorption
                sizes = self._sizes[self.names == "keep_absorption"].reshape(-1, len(rules.absorbing))
                metric[rules.transient] += penalty * (1 / sizes) @ self.P[:, rules.absorbing].T ** 2
            objective = partial(self._objective, shifts=shifts, penalty=penalty)
            X = descend(
                X, objective, partial(self.project, metric=metric), steps, self.horizon.slope**-2, metric
            )
            if not len(shifts):
                return X
            shifts, earlier = self._clipped(self._misses(X, self.horizon(X)[0]) + shifts), shifts
            miss = float(np.abs((shifts - earlier) / self._sizes).max())
            if miss < NEAR and not self.broken(restored := self._restored(X)):
                return restored
            if miss > before / GROWTH and penalty < 1e9:
                shifts = shifts / GROWTH
                penalty = penalty * GROWTH
            before = miss
        if rounds == 1:
            return X
        ends = [
            self._restored(near) for near in (X, *([self._retreated(X)] if rules.keep_absorption else []))
        ]
        return min(ends, key=lambda end: (bool(self.broken(end)), self.error(end)))

    def _retreated(self, X: np.ndarray) -> np.ndarray:
        """Fit the direct moves to absorption. Where even none would be too much, cut back the state's other moves."""
        rules = self.rules
        slope = self.horizon.slope
        X = X.copy()
        rows = rules.transient[rules.allowed.diagonal()[rules.transient]]
        block = np.ix_(rows, rules.absorbing)
        for _ in range(ROUND_STEPS):
            whole = self.horizon(X)[0][block]
            direct = (X[block] + (self.P[block] - whole) / max(slope, 1)) * rules.allowed[block]
            shares = np.divide(
                self.P[block], whole, out=np.ones(whole.shape), where=(direct <= 0) & (whole > 0)
            )
            X[rows] *= np.minimum(shares.min(axis=1), 1)[:, None]
            X[block] = np.maximum(direct, 0)
            X[rows, rows] = 0
            X[rows, rows] = np.maximum(1 - X[rows].sum(axis=1), 0)
            X /= X.sum(axis=1, keepdims=True)
        return X

    @cached_property
    def _sizes(self) -> np.ndarray:
        sizes = np.ones(len(self.names))
        chances = self.P[np.ix_(self.rules.transient, self.rules.absorbing)]
        if self.rules.keep_absorption:
            sizes[: chances.size] = np.where(chances.ravel() > 0, np.maximum(chances.ravel(), 1e-12), 1.0)
        return sizes

    def _restored(self, X: np.ndarray) -> np.ndarray:
        """Newton's steps onto the rules. Each entry moves in proportion to itself, so that none becomes negative."""
        require_memory(
            24.0 * len(self.names) * X.size, "keeping these rules exactly", "Merge states, or drop a rule."
        )
        active = self.names != "monotone"
        for _ in range(NEWTON_STEPS):
            whole, pullback = self.horizon(X)
            active |= (misses := self._misses(X, whole)) > 0
            if np.abs(misses[active]).max(initial=0) <= self._tolerance / 30:
                break
            normals = np.array(list(self._normals(X, active, pullback))).reshape(-1, X.size)
            lengths = np.sqrt(normals**2 @ X.ravel())
            lengths[lengths < 1e-100] = np.inf  # no entry that is in use can move this rule
            scaled = normals / lengths[:, None]
            shares = (
                np.linalg.lstsq(scaled * X.ravel() @ scaled.T, -misses[active] / lengths, 1e-13)[0] @ scaled
            )
            X = X * np.exp(np.clip(shares.reshape(X.shape), -3, 1))
            X /= X.sum(axis=1, keepdims=True)
        return X

    def _normals(self, X: np.ndarray, active: np.ndarray, pullback: Pullback) -> Iterator[np.ndarray]:
        for forces in np.eye(len(active))[active]:
            gradient = self._gradient(forces, np.zeros_like(X), pullback)
            yield gradient - (gradient * X).sum(axis=1, keepdims=True)  # so that the rows keep their sums
