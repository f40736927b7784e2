"""The transforms and sums that compiled code asks of its grid.

A small grid on one rank is one call to FFTW. Any other is a matrix of M₁ × N₂ points, with mode
n = n₂ + N₂n₁ stored at [n₂, n₁] and point j = j₁ + M₁j₂ at [j₁, j₂], and rows shared among the
ranks. A transform is then two passes over contiguous rows: transform each row, multiply by the
twiddle factors exp(±2πi j₁n₂/M), transpose (across ranks, in one exchange), and transform each row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dnls_mpi.grid import fftw
from dnls_mpi.runtime.arrays import Complex, Real, aligned_rows
from dnls_mpi.runtime.compiled import call, kernel

BLOCK = 16  # Rows that are transformed, then transposed together while they are in the cache.


class Route(NamedTuple):
    """One direction of the transform, from rows × width to rows_after × width_after."""

    execute: int
    first_plan: int
    second_plan: int  # 0 if the first pass is the whole transform
    exchange: int  # address of exchange(sent, received, count); 0 on one rank
    rows: int
    width: int
    rows_after: int
    width_after: int
    # The twiddle factors of row b·BLOCK + r are block_twiddle[b] * row_twiddle[r].
    block_twiddle: Complex
    row_twiddle: Complex
    scratch: Complex


class GridHandle(NamedTuple):
    """A grid as compiled code sees it. Arrays and counts are this rank's."""

    k: Real
    kept: NDArray[np.bool_]  # False for the modes that only pad the grid
    points: int
    scale: float  # 1 / (all transformed points), which `forward` leaves to its caller
    holds_mean: bool  # whether the first mode here is k = 0
    sums: Real
    reduce: int  # address of a function that adds up `sums` over the ranks; 0 on one rank
    forward: Route
    inverse: Route


def direct_route(size: int, sign: int) -> Route:
    unused = aligned_rows(1, 0)
    plan = fftw.plan(size, sign)
    return Route(fftw.execute_address(), plan, 0, 0, 1, size, size, 1, unused, unused, unused)


def two_pass_route(
    rows: range, width: int, rows_after: range, width_after: int, sign: int, exchange: int
) -> Route:
    def twiddle(indices: range) -> Complex:
        turns = np.outer(indices, np.arange(width)) / (width * width_after)
        table = aligned_rows(len(indices), width)
        table[:, :width] = np.exp(sign * 2j * np.pi * (turns - np.rint(turns)))
        return table

    block = min(BLOCK, len(rows))
    return Route(
        fftw.execute_address(),
        fftw.plan(width, sign),
        fftw.plan(width_after, sign),
        exchange,
        len(rows),
        width,
        len(rows_after),
        width_after,
        block_twiddle=twiddle(rows[::BLOCK]),
        row_twiddle=twiddle(range(block)),
        scratch=aligned_rows(block, max(width, width_after)),
    )


@kernel
def forward(grid: GridHandle, values: Complex, modes: Complex) -> None:
    """Transform a batch of rows, without normalising. `values` is lost."""
    _transform(grid.forward, values, modes, values)


@kernel
def inverse(grid: GridHandle, modes: Complex, values: Complex, spare: Complex) -> None:
    """Sum the Fourier series of a batch of rows. `spare` is lost; it may be `modes` itself."""
    _transform(grid.inverse, modes, values, spare)


@kernel
def reduce_sums(grid: GridHandle) -> None:
    """Replace this rank's `grid.sums` by their totals over the whole grid."""
    if grid.reduce:
        call(grid.reduce, 0, 0, 0)


@kernel
def _transform(route: Route, source: Complex, target: Complex, spare: Complex) -> None:
    if route.second_plan:
        _two_passes(route, source, target, spare)
    else:
        for field in range(len(source)):
            _fft(route.execute, route.first_plan, source[field], target[field])


@kernel
def _two_passes(route: Route, source: Complex, target: Complex, spare: Complex) -> None:
    count = len(source)
    if route.exchange:
        sent, received = target.reshape(target.size), spare.reshape(spare.size)
        for field in range(count):
            _first_pass(route, source[field], sent[field * route.rows * route.width :])
        call(route.exchange, sent.ctypes.data, received.ctypes.data, count)
        for field in range(count):
            start = field * route.rows_after * route.width_after
            _second_pass(route, received[start:], target[field])
    else:
        for field in range(count):
            _first_pass(route, source[field], target[field])
            _second_pass(route, target[field], target[field])


@kernel
def _first_pass(route: Route, source: Complex, target: Complex) -> None:
    rows, width, scratch = route.rows, route.width, route.scratch
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        for r in range(count):
            row = scratch[r]
            _fft(route.execute, route.first_plan, source[(first + r) * width :], row)
            coarse, fine = route.block_twiddle[first // BLOCK], route.row_twiddle[r]
            for j in range(width):
                row[j] *= coarse[j] * fine[j]
        for j in range(width):
            column = target[j * rows + first :]
            for r in range(count):
                column[r] = scratch[r, j]


@kernel
def _second_pass(route: Route, source: Complex, target: Complex) -> None:
    width, row = route.width_after, route.scratch[0]
    for r in range(route.rows_after):
        _fft(route.execute, route.second_plan, source[r * width :], row)
        result = target[r * width :]
        for j in range(width):
            result[j] = row[j]


@kernel
def _fft(execute: int, plan: int, source: Complex, target: Complex) -> None:
    call(execute, plan, source.ctypes.data, target.ctypes.data)
