"""The methods of a field that draw from it."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from sddroot.core.arguments import whole_number
from sddroot.core.blocks import Array
from sddroot.core.docstrings import documented
from sddroot.core.limits import require_memory
from sddroot.core.progress import Progress, running, stage
from sddroot.core.random import RngLike
from sddroot.core.threads import thread_count
from sddroot.gaussian.field_state import FieldState, vectors_of
from sddroot.gaussian.sampler import Sampler, stream_key
from sddroot.gaussian.streams import lazy_draws, stream


class FieldDraws(FieldState):
    #: Whether draws may come in pairs. A loaded field keeps the draws that it gave.
    _paired = True

    @cached_property
    def _sampler(self) -> Sampler:
        parts = self.factor.block_map, self.mean.copy(), self.factor.built.single
        return Sampler.of(*parts) if self._paired else Sampler(*parts)

    @documented()
    def sample(
        self, size: int, *, rng: RngLike = None, threads: int | None = None, progress: Progress = None
    ) -> Array:
        """Draw from the field. Draw i depends only on the field, `rng` and i.

        Parameters
        ----------
        size : int
            The number of draws.

        Returns
        -------
        ndarray of shape (size, n)
            One draw a row.

        Raises
        ------
        InputError
            If `size` is not a whole number, or the draws would not fit in memory.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> np.cov(field.sample(20_000, rng=0).T * 3**0.5).round()
        array([[2., 1.],
               [1., 2.]])
        """
        size = whole_number(size, "size", least=0)
        require_memory(8.0 * size * self.n, f"a sample of {size:,} draws", "Take them from batches().")
        threads = self.threads if threads is None else threads
        with running(threads, progress):
            sampler = self._sampler
            with stage("drawing", size) as advance:
                return sampler.draw(stream_key(rng), 0, size, advance)

    @documented(sample)
    def batches(self, size: int, *, rng: RngLike = None, progress: Progress = None) -> Iterator[Array]:
        """Give the rows of ``sample(size, rng=rng)`` a few at a time, so that memory does not grow with `size`.

        Parameters
        ----------
        size : int
            The number of draws in all.

        Returns
        -------
        iterator of ndarray
            Arrays of shape (k, n), whose k add up to `size`.

        Raises
        ------
        InputError
            If `size` is negative or not whole.

        Examples
        --------
        >>> import numpy as np
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> np.array_equal(np.vstack(list(field.batches(50, rng=0))), field.sample(50, rng=0))
        True
        """
        size = whole_number(size, "size", least=0)
        with running(self.threads, progress):
            return stream(self._sampler, stream_key(rng), size, thread_count(), progress)

    @documented(sample)
    def sample_dask(self, size: int, *, chunk: int, rng: RngLike = None) -> Any:
        """Give ``sample(size, rng=rng)`` as a lazy Dask array. It needs the extra ``dask``.

        Parameters
        ----------
        chunk : int
            The number of draws in each task.

        Returns
        -------
        dask.array.Array of shape (size, n)
            One draw a row. It is computed on the current Dask client.

        Raises
        ------
        InputError
            If `size` is negative, `chunk` is not positive, or either is not whole.
        MissingExtraError
            If Dask is not installed.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField([[2, -1], [-1, 2]]).sample_dask(10, chunk=5, rng=0).chunks
        ((5, 5), (2,))
        """
        size, chunk = whole_number(size, "size", least=0), whole_number(chunk, "chunk", least=1)
        return lazy_draws(self._sampler, stream_key(rng), size, chunk)

    def colorize(self, z: Any) -> Array:
        """Turn white noise into draws, without the mean.

        Parameters
        ----------
        z : array of shape (..., m)
            The noise, where m is ``factor.shape[1]`` and can exceed n.

        Returns
        -------
        ndarray of shape (..., n)
            C·z along the last axis.

        Raises
        ------
        InputError
            If `z` has another shape, or is not finite.

        Examples
        --------
        >>> import sddroot as sr
        >>> sr.GaussianField([[4.0]]).colorize([[1], [3]]).round(6)
        array([[0.5],
               [1.5]])
        """
        columns, shape = vectors_of(z, "z", self.factor.shape[1])
        return self.factor.matmat(columns).T.reshape(*shape, self.n)

    def whiten(self, x: Any) -> Array:
        """Undo `colorize`: find the shortest noise z that gives a draw.

        Parameters
        ----------
        x : array of shape (..., n)
            Draws from which the mean has been subtracted.

        Returns
        -------
        ndarray of shape (..., m)
            z, where m is ``factor.shape[1]``.

        Raises
        ------
        InputError
            If the last axis of `x` is not of length n, or the field came from `from_factor` or `with_trend`.

        Examples
        --------
        >>> import sddroot as sr
        >>> field = sr.GaussianField([[2, -1], [-1, 2]])
        >>> field.whiten(field.colorize([1, 2])).round(4)
        array([1., 2.])
        """
        distribution = self._needing_matrix("whiten")
        columns, shape = vectors_of(x, "x", self.n)
        with running(self.threads, None):
            return self.factor.rmatmat(distribution.precision_times(columns)).T.reshape(
                *shape, self.factor.shape[1]
            )
