"""The transforms and sums that compiled code asks of its grid.

A large or split grid is a matrix of M₁ × N₂ points, with mode n = n₂ + N₂n₁ stored at [n₂, n₁] and
point j = j₁ + M₁j₂ at [j₁, j₂]. Its rows, called *lines*, are shared among the ranks. A transform is
two passes: transform each line and transpose, which `send` does; then multiply by the twiddle
factors exp(±2πi j₁n₂/M) and transform each line, which `receive` does.

A step receives a line, works on it and sends it on while it is in the cache, so each transform
crosses the memory bus only once in each direction. A small grid on one rank is a single line.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dnls_mpi.grid.plans import execute
from dnls_mpi.grid.routes import BLOCK, Lines, Passes, Route
from dnls_mpi.runtime.arrays import Complex, Real
from dnls_mpi.runtime.compiled import call, inlined_kernel, kernel, stream


class GridHandle(NamedTuple):
    """A grid as compiled code sees it. Arrays and counts are this rank's."""

    k: Real
    kept: NDArray[np.bool_]  # False for the modes that only pad the grid
    points: int
    modes: Lines
    values: Lines
    scale: float  # 1 / (all transformed points), which a forward transform leaves to its caller
    holds_mean: bool  # whether the first mode here is k = 0
    sums: Real
    reduce: int  # address of a function that adds up `sums` over the ranks; 0 on one rank
    forward: Route
    inverse: Route


@inlined_kernel
def span(lines: Lines, line: int) -> slice:
    """Where a line lies in a whole row."""
    return slice(line * lines.width, (line + 1) * lines.width)


@inlined_kernel
def send(route: Route, line: int, fields: tuple[Complex, ...]) -> None:
    """Begin to transform one line of each field in a batch. Collective, line by line in order.

    After the last line, leave `fields` as they are until the batch is received.
    """
    for number, field in enumerate(fields):
        route.sources[number] = field.ctypes.data
    if route.two_passes:
        _first_pass(route, line, len(fields))


@inlined_kernel
def receive(route: Route, line: int, fields: tuple[Complex, ...]) -> None:
    """Finish one line of the batch that was sent last on this route, without normalising."""
    for number, field in enumerate(fields):
        if route.two_passes:
            _second_pass(route.passes, route.after, number, line, field)
        else:
            execute(route.plan, route.sources[number], field, 0)


@kernel
def transform(route: Route, source: Complex, target: Complex) -> None:
    """Transform a whole row into another."""
    for line in range(route.before.lines):
        send(route, line, (source[span(route.before, line)],))
    for line in range(route.after.lines):
        receive(route, line, (target[span(route.after, line)],))


@inlined_kernel
def reduce_sums(grid: GridHandle) -> None:
    """Replace this rank's `grid.sums` by their totals over the whole grid."""
    if grid.reduce:
        call(grid.reduce, 0, 0, 0, 0)


@kernel
def _first_pass(route: Route, line: int, count: int) -> None:
    box = route.passes.mailbox
    for number in range(count):
        start = number * box.sent_field + line % box.lines * box.sent_line
        source = route.sources[number]
        execute(route.plan, source, box.sent[start:], source + 16 * route.before.width)
    # A rank with fewer lines than others still takes part in their last round.
    rounds = box.rounds if line + 1 == route.before.lines else (line + 1) // box.lines
    for turn in range(line // box.lines, rounds):
        _deliver(route.passes, route.after, count, turn)


@kernel
def _deliver(passes: Passes, after: Lines, count: int, turn: int) -> None:
    """Fetch this rank's columns of the lines that each rank has sent, and store them as lines."""
    box = passes.mailbox
    if box.post:
        call(box.post, count, 0, 0, 0)
    for number in range(count):
        for rank in range(len(passes.starts) - 1):
            start = passes.starts[rank] + turn * box.lines
            stop = min(start + box.lines, passes.starts[rank + 1])
            mail = box.received[rank * box.received_rank + number * box.received_field :]
            for first in range(start, stop, BLOCK):
                _transpose(
                    mail[(first - start) * box.received_line :],
                    box.received_line,
                    min(BLOCK, stop - first),
                    passes.transposed[number][first:],
                    after,
                    passes.streams,
                )
    if box.release:
        call(box.release, 0, 0, 0, 0)


@kernel
def _transpose(
    source: Complex, stride: int, count: int, target: Complex, after: Lines, streams: bool
) -> None:
    for line in range(after.lines):
        column, part = source[line:], target[line * after.width :]
        if streams and count == BLOCK:  # A constant length unrolls.
            for j in range(BLOCK):
                stream(part, j, column[np.uintp(j * stride)])
        elif count == BLOCK:
            for j in range(BLOCK):
                part[j] = column[np.uintp(j * stride)]
        else:
            for j in range(count):
                part[j] = column[np.uintp(j * stride)]


@kernel
def _second_pass(passes: Passes, after: Lines, number: int, line: int, target: Complex) -> None:
    source, staged = passes.transposed[number][span(after, line)], passes.staged
    coarse, fine = passes.block_twiddle[line // BLOCK], passes.line_twiddle[line % BLOCK]
    for j in range(after.width):
        staged[j] = source[j] * (coarse[j] * fine[j])
    execute(passes.second_plan, staged.ctypes.data, target, source[after.width :].ctypes.data)
