"""The Gaussian field with covariance M^(−power)."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from sddroot.chains.factor import Factor
from sddroot.core.arguments import real_array, whole_number
from sddroot.core.blocks import Array
from sddroot.core.errors import AccuracyError, InputError
from sddroot.core.inputs import symmetric_split
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike, generator
from sddroot.core.split import Split
from sddroot.core.threads import thread_count
from sddroot.gaussian.estimates.determinant import NEGLIGIBLE, LogDeterminant, log_determinant
from sddroot.gaussian.estimates.variances import Variances, row_squares, sampled_variances
from sddroot.gaussian.keywords import Options, checked_location, checked_options, checked_power, unwrapped
from sddroot.gaussian.posteriors.evidence import checked_ids
from sddroot.gaussian.posteriors.kriging import factor_of
from sddroot.gaussian.posteriors.model import Model
from sddroot.gaussian.precision import EXACT_BY_DEFAULT, Precision
from sddroot.gaussian.sampler import Sampler, stream_key
from sddroot.gaussian.streams import lazy_draws, stream


class GaussianField:
    """The field with density ∝ exp(−½ xᵀM^power x + hᵀx).

    Parameters
    ----------
    precision : sparse or dense (n, n), or a result of `sddroot.io.read_matrix`
        M: any matrix that `inverse_sqrt` takes. A Laplacian gives the intrinsic field, whose covariance is the
        pseudo-inverse.
    potential, mean : float or array of shape (n,), optional
        h, or else the mean itself.
    power : float
        Positive. A higher power gives a smoother field.
    tol, method, draws, lump, rng, threads, progress
        As for `inverse_sqrt`. Fields derived from this one keep all but `progress`.
    labels : sequence, optional
        An id for each variable.

    Attributes
    ----------
    n : int
    mean : ndarray of shape (n,)
        Read-only. Its accuracy does not depend on `tol`.
    factor : Factor
        C, with C Cᵀ near the covariance. It can have more than n columns.
    error : float
        The measured error of C Cᵀ.
    labels : list or None
    islands : tuple
        For `car` and `icar`, the ids of the vertices without neighbours.
    """

    def __init__(
        self, precision: Any, potential: Any = None, *, mean: Any = None, power: float = 1, tol: float = 1e-6,
        method: str = "auto", draws: int = 100, lump: bool = True, labels: Any = None, rng: RngLike = None,
        threads: int | None = None, progress: Progress = None,
    ) -> None:  # fmt: skip
        matrix, own_labels = unwrapped(precision)
        split = symmetric_split(matrix, "precision matrix")
        options = checked_options(
            split.n, potential, mean=mean, tol=tol, method=method, draws=draws, lump=lump, rng=rng,
            threads=threads, progress=progress,
        )  # fmt: skip
        self._build(split, options, power, checked_ids(own_labels if labels is None else labels, split.n))

    @classmethod
    def from_split(cls, split: Split, options: Options, **details: Any) -> "GaussianField":
        """The constructor behind `car`, `icar` and `matern`, which have checked their own arguments."""
        field = cls.__new__(cls)
        field._build(split, options, **details)
        return field

    @classmethod
    def from_factor(
        cls, factor: Factor, potential: Any = None, *, mean: Any = None, threads: int | None = None
    ) -> "GaussianField":
        """The field with covariance C Cᵀ, for a factor from `sddroot.load`. It can draw and give variances.

        A potential h gives the mean C Cᵀ h, which is as accurate as the factor.
        """
        if not isinstance(factor, Factor):
            raise InputError(f"a {type(factor).__name__} is not a Factor. Pass the result of sddroot.load.")
        potential, mean = checked_location(factor.shape[0], potential, mean)
        field = cls.__new__(cls)
        field.threads, field.power = factor.threads if threads is None else threads, -factor.power
        field.labels, field.islands, field._notes, field._model = None, (), (), None
        with running(field.threads, None):
            factor = Factor(factor.built, factor.power, field.threads)
            field._settle(factor, factor @ (factor.T @ potential) if potential.any() else mean)
        return field

    def _build(
        self, split: Split, options: Options, power: float = 1, labels: list[Any] | None = None,
        mass: Array | None = None, islands: tuple[Any, ...] = (), notes: tuple[str, ...] = (),
    ) -> None:  # fmt: skip
        self.power, self.threads = checked_power(power, split), options.threads
        self.labels, self.islands, self._notes = labels, islands, (*notes, *split.notes)
        prior = Precision(split, self.power, options.settings.tol, mass)
        with running(self.threads, options.progress):
            self._adopt(Model.of(prior, options.mean, options.potential, options.settings))
        h = options.potential
        if np.abs(h - prior.project(h)).max() > 1e-9 * np.abs(h).max():
            self._notes += ("the potential's part in the null space (its mean on a component) has no effect",)

    def _adopt(self, model: Model) -> "GaussianField":
        self._model: Model | None = model
        self._settle(factor_of(model.built, -self.power, self.threads), model.mean)
        return self

    def _settle(self, factor: Factor, mean: Array) -> None:
        if not np.isfinite(mean).all():
            raise AccuracyError("the mean overflows float64. Scale the potential or the observations down.")
        self.factor, self.error, self.n, self.mean = factor, factor.error, len(mean), mean.copy()
        self.mean.flags.writeable = False
        self._sampler = Sampler(factor.block_map, mean, factor.built.single)
        self._determinant: LogDeterminant | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        """What a summary should say about this field."""
        return self._notes + (() if self._model is None else self._model.notes())

    @property
    def dimension(self) -> int:
        """n, less the null space, the exact observations and the independent constraints."""
        return self._needing_matrix("dimension").dimension

    def sample(
        self, size: int, *, rng: RngLike = None, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """`size` draws, one a row. Draw i depends only on `rng` and i."""
        size = whole_number(size, "size", least=0)
        require_memory(8.0 * size * self.n, f"a sample of {size:,} draws", "Take them from batches().")
        threads = self.threads if threads is None else threads
        with running(threads, progress), stage("drawing", size) as advance:
            return self._sampler.draw(stream_key(rng), 0, size, advance)

    def batches(self, size: int, *, rng: RngLike = None, progress: Progress = None) -> Iterator[Array]:
        """The rows of ``sample(size, rng=rng)``, a few at a time, so that memory does not grow with `size`."""
        size = whole_number(size, "size", least=0)
        with running(self.threads, progress):
            return stream(self._sampler, stream_key(rng), size, thread_count(), progress)

    def sample_dask(self, size: int, *, chunk: int, rng: RngLike = None) -> Any:
        """``sample(size, rng=rng)`` as a lazy Dask array, with `chunk` draws in each task."""
        size, chunk = whole_number(size, "size", least=0), whole_number(chunk, "chunk", least=1)
        return lazy_draws(self._sampler, stream_key(rng), size, chunk)

    def colorize(self, z: Any) -> Array:
        """C·z on the last axis, without the mean. That axis has ``factor.shape[1]`` entries."""
        columns, shape = _columns(z, "z", self.factor.shape[1])
        return self.factor.matmat(columns).T.reshape(*shape, self.n)

    def whiten(self, x: Any) -> Array:
        """The shortest z with ``colorize(z)`` near `x`, on the last axis. Subtract the mean first."""
        model, (columns, shape) = self._needing_matrix("whiten"), _columns(x, "x", self.n)
        with running(self.threads, None):
            return self.factor.rmatmat(model.precision_times(columns)).T.reshape(*shape, self.factor.shape[1])

    def logpdf(self, x: Any) -> Any:
        """The log-density at each point along the last axis: on the field's support, and −inf off it.

        All values share half the standard error of `log_determinant`.
        """
        model, (columns, shape) = self._needing_matrix("logpdf"), _columns(x, "x", self.n)
        offsets = columns - self.mean[:, None]
        with running(self.threads, None):
            energy = np.einsum("ij,ij->j", offsets, model.precision_times(offsets))
        values = (self.log_determinant().value - model.dimension * np.log(2 * np.pi) - energy) / 2
        return np.where(model.supports(offsets), values, -np.inf).reshape(shape)[()]

    def log_determinant(
        self, *, exact: bool | None = None, probes: int = 32, rng: RngLike = None, progress: Progress = None
    ) -> LogDeterminant:
        """The log pseudo-determinant of the precision, with its standard error.

        It is exact up to 3,000 variables, or as `exact` says; otherwise `probes` random vectors correct the
        determinant of an elimination factor. Without `rng`, it follows from the field's own.
        """
        model, probes = self._needing_matrix("log_determinant"), whole_number(probes, "probes", least=2)
        usual = exact is None and probes == 32 and rng is None
        if usual and self._determinant is not None:
            return self._determinant
        source = generator((*model.settings.key, 1) if rng is None else rng)
        with running(self.threads, progress):
            result = log_determinant(model, self._is_exact(exact), probes, source)
        if usual:
            self._determinant = result
        return result

    def variances(
        self, *, rng: RngLike = None, draws: int = 256, exact: bool | None = None, progress: Progress = None
    ) -> Variances:
        """Each variable's variance, with its standard error.

        They are exact up to 3,000 variables, or as `exact` says; otherwise they come from `draws` draws,
        Rao-Blackwellised if the power is 1.
        """
        draws, key = whole_number(draws, "draws", least=2), stream_key(rng)
        with running(self.threads, progress):
            if not self._is_exact(exact):
                return sampled_variances(self._sampler, self.error, self._model, key, draws)
            built = self.factor.built if self._model is None else self._model.exact.built
            values = row_squares(built.block_map)
        return Variances(values, values * (built.error if built.error > NEGLIGIBLE else 0.0))

    def condition(
        self, indices: Any, values: Any, *, noise_variance: Any = 0.0, progress: Progress = None
    ) -> "GaussianField":
        """The field over the same n variables, given ``x[indices] + noise = values``.

        Parameters
        ----------
        indices : row numbers, a boolean mask, or strings from `labels`
            Repeats are separate observations.
        values, noise_variance : float, or one for each index
            A variance of 0 is an exact observation.

        Notes
        -----
        The level of an intrinsic component has a flat prior, so an observed one no longer sums to zero.
        """
        model = self._needing_matrix("condition")
        observed = model.observed.joined(indices, values, noise_variance, self.n, self.labels)
        with running(self.threads, progress):
            return copy.copy(self)._adopt(model.observing(observed))

    def constrain(self, A: Any, b: Any, *, progress: Progress = None) -> "GaussianField":
        """The field given ``A @ x = b``. Redundant rows are dropped, and inconsistent ones are refused.

        As in `condition`, a row that involves the level of an intrinsic component sets that level.
        """
        model = self._needing_matrix("constrain")
        with running(self.threads, progress):
            return copy.copy(self)._adopt(model.imposing(model.constraints.joined(A, b)))

    def _is_exact(self, exact: bool | None) -> bool:
        if not (exact is None or isinstance(exact, bool | np.bool_)):
            raise InputError(f"exact={exact!r} is not allowed. Pass True, False or None.")
        return self.n <= EXACT_BY_DEFAULT if exact is None else bool(exact)

    def _needing_matrix(self, what: str) -> Model:
        if self._model is None:
            raise InputError(
                f"{what} needs the precision matrix, and this field has only a factor. "
                "Make the field from the matrix instead."
            )
        return self._model

    def __repr__(self) -> str:
        return (
            f"<GaussianField of {self.n:,} variables, power {self.power:.4g}, "
            f"by {self.factor.method}, error {self.error:.2g}>"
        )


def _columns(values: Any, name: str, length: int) -> tuple[Array, tuple[int, ...]]:
    """The vectors along the last axis as columns, and the shape of the other axes."""
    array = real_array(values, name)
    if array.shape[-1:] != (length,):
        raise InputError(
            f"{name} has shape {array.shape}. Pass an array whose last axis has {length} entries."
        )
    return array.reshape(-1, length).T, array.shape[:-1]
