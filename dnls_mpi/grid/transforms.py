"""The transforms and sums that compiled code asks of its grid.

A small grid on one rank is one call to FFTW. Any other is a matrix of M₁ × N₂ points, with mode
n = n₂ + N₂n₁ stored at [n₂, n₁] and point j = j₁ + M₁j₂ at [j₁, j₂], and rows shared among the
ranks. A transform is then two passes over contiguous rows: transform each row, transpose (across
ranks, in one exchange), multiply by the twiddle factors exp(±2πi j₁n₂/M), and transform each row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dnls_mpi.grid.plans import Plan, execute, plan
from dnls_mpi.runtime.arrays import Complex, Real, aligned_rows
from dnls_mpi.runtime.compiled import call, kernel

BLOCK = 16  # Rows that are transformed, then transposed together while they are in the cache.


class Route(NamedTuple):
    """One direction of the transform, from rows × width to rows_after × width_after."""

    first_plan: Plan
    second_plan: Plan  # zeros if the first pass is the whole transform
    exchange: int  # address of exchange(sent, received, count); 0 on one rank
    rows: int
    width: int
    rows_after: int
    width_after: int
    first_row: int  # where this rank's rows start in the whole matrix
    first_row_after: int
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
    return Route(plan(size, sign), Plan(0, 0), 0, 1, size, size, 1, 0, 0, unused, unused, unused)


def two_pass_route(
    rows: range, width: int, rows_after: range, width_after: int, sign: int, exchange: int
) -> Route:
    def twiddle(indices: range) -> Complex:
        turns = np.outer(indices, np.arange(width_after)) / (width * width_after)
        table = aligned_rows(len(indices), width_after)
        table[:, :width_after] = np.exp(sign * 2j * np.pi * (turns - np.rint(turns)))
        return table

    return Route(
        plan(width, sign),
        plan(width_after, sign),
        exchange,
        len(rows),
        width,
        len(rows_after),
        width_after,
        rows.start,
        rows_after.start,
        block_twiddle=twiddle(rows_after[::BLOCK]),
        row_twiddle=twiddle(range(min(BLOCK, len(rows_after)))),
        scratch=aligned_rows(min(BLOCK, len(rows)) + 1, max(width, width_after)),
    )


@kernel
def forward(grid: GridHandle, values: Complex, modes: Complex, spare: Complex) -> None:
    """Transform a batch of rows, without normalising.

    A split grid packs its messages in as many rows of `spare` as the batch has. Those may overlap
    the input, which is then lost, if they start at least one row before it.
    """
    _transform(grid.forward, values, modes, spare)


@kernel
def inverse(grid: GridHandle, modes: Complex, values: Complex, spare: Complex) -> None:
    """Sum the Fourier series of a batch of rows. `spare` is as for `forward`."""
    _transform(grid.inverse, modes, values, spare)


@kernel
def reduce_sums(grid: GridHandle) -> None:
    """Replace this rank's `grid.sums` by their totals over the whole grid."""
    if grid.reduce:
        call(grid.reduce, 0, 0, 0)


@kernel
def _transform(route: Route, source: Complex, target: Complex, spare: Complex) -> None:
    if route.second_plan.function:
        _two_passes(route, source, target, spare)
    else:
        for field in range(len(source)):
            execute(route.first_plan, source[field], target[field])


@kernel
def _two_passes(route: Route, source: Complex, target: Complex, spare: Complex) -> None:
    count = len(source)
    if route.exchange:
        sent, received = spare.reshape(spare.size), target.reshape(target.size)
        before, after = route.rows * route.width, route.rows_after * route.width_after
        for field in range(count):
            _first_pass(route, source[field], sent[field * before :], received[field * after :])
        call(route.exchange, sent.ctypes.data, received.ctypes.data, count)
        for field in range(count - 1, -1, -1):
            _second_pass(route, received[field * after :], target[field])
    else:
        for field in range(count):
            _first_pass(route, source[field], spare[0], target[field])
            _second_pass(route, target[field], target[field])


@kernel
def _first_pass(route: Route, source: Complex, sent: Complex, kept: Complex) -> None:
    """Transform each row and store it as a column: of `kept` as far as it stays on this rank."""
    rows, width, scratch = route.rows, route.width, route.scratch
    staged = scratch[len(scratch) - 1]
    for first in range(0, rows, BLOCK):
        count = min(BLOCK, rows - first)
        for r in range(count):
            # A copy streams from memory far faster than FFTW's own scattered reads do.
            line = source[(first + r) * width :]
            for j in range(width):
                staged[j] = line[j]
            execute(route.first_plan, staged, scratch[r])
        for j in range(width):
            own = j - route.first_row_after
            if 0 <= own < route.rows_after:
                column = kept[own * route.width_after + route.first_row + first :]
            else:
                column = sent[j * rows + first :]
            if count == BLOCK:  # A constant length unrolls.
                for r in range(BLOCK):
                    column[r] = scratch[r, j]
            else:
                for r in range(count):
                    column[r] = scratch[r, j]


@kernel
def _second_pass(route: Route, source: Complex, target: Complex) -> None:
    """Multiply each row by its twiddle factors, and transform it.

    The last row is first, so `target` may be `source` or start later in the same memory.
    """
    width, staged = route.width_after, route.scratch[0]
    for r in range(route.rows_after - 1, -1, -1):
        line = source[r * width :]
        coarse, fine = route.block_twiddle[r // BLOCK], route.row_twiddle[r % BLOCK]
        for j in range(width):
            staged[j] = line[j] * (coarse[j] * fine[j])
        execute(route.second_plan, staged, target[r * width :])
