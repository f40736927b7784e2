"""Initial data that the user brings: a function of x, or samples over one period."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dnls_mpi.equation.problem import Equation, InitialData
from dnls_mpi.errors import InputError
from dnls_mpi.grid import sizes
from dnls_mpi.grid.grid import Grid
from dnls_mpi.grid.resample import resampled_modes
from dnls_mpi.runtime.arrays import Complex, Real
from dnls_mpi.runtime.ranks import Ranks


@dataclass(frozen=True)
class Function(InitialData):
    """u₀(x), called on each rank with that rank's stretch of x."""

    function: Callable[[Real], ArrayLike]

    def values(self, grid: Grid, equation: Equation) -> Complex:
        with grid.ranks.together():
            return self.at(grid.x(equation.origin))

    def at(self, x: Real) -> Complex:
        u = np.asarray(self.function(x), dtype=np.complex128)
        if u.shape not in (x.shape, ()):
            raise InputError(f"the initial data has shape {u.shape} for {x.size} values of x")
        u = np.broadcast_to(u, x.shape)
        if not (finite := np.isfinite(u)).all():
            raise InputError(f"the initial data is not finite at x = {x[finite.argmin()]:g}")
        return u


@dataclass(frozen=True)
class Samples(InitialData):
    """`points` evenly spaced values, of which `read(start, stop)` returns a slice."""

    points: int
    read: Callable[[int, int], Complex]

    def values(self, grid: Grid, equation: Equation) -> Complex:
        if self.points == grid.points:
            return self._block(grid, grid.ranks)
        # Samples that cannot be split, such as a prime number of them, are whole on each rank.
        readers = grid.ranks if sizes.most_ranks(self.points) >= grid.ranks.size else Ranks()
        with Grid(self.points, grid.length, readers) as source:
            modes = source.to_modes(self._block(source, grid.ranks))
            return grid.to_values(resampled_modes(modes, source, grid))

    def _block(self, grid: Grid, ranks: Ranks) -> Complex:
        with ranks.together():
            return self.read(grid.point_block.start, grid.point_block.stop)
