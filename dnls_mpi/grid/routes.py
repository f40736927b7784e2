"""The tables and buffers of one direction of a grid's transform."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dnls_mpi.grid.exchange import MOST_FIELDS, NO_MAILBOX, Exchange, Mailbox
from dnls_mpi.grid.plans import Plan, plan
from dnls_mpi.runtime.arrays import Complex, aligned_rows, share
from dnls_mpi.runtime.ranks import Ranks

BLOCK = 16  # Lines that are transposed together, and that share a coarse twiddle factor.
STREAMS_FROM = 1 << 17  # points on a rank, from which a batch would not stay in the cache


class Lines(NamedTuple):
    """This rank's modes or points, as rows of a matrix."""

    lines: int
    width: int


class Passes(NamedTuple):
    """What lies between the two passes of a transform."""

    mailbox: Mailbox
    starts: NDArray[np.int64]  # Rank r has the lines from starts[r] to starts[r + 1] before.
    transposed: Complex  # a row for each field of the batch
    streams: bool  # whether `transposed` is written past the cache
    second_plan: Plan
    # The twiddle factors of line b·BLOCK + r are block_twiddle[b] * line_twiddle[r].
    block_twiddle: Complex
    line_twiddle: Complex
    staged: Complex


class Route(NamedTuple):
    before: Lines
    after: Lines
    plan: Plan
    two_passes: bool
    sources: NDArray[np.int64]  # In one pass, the addresses of the rows that were sent.
    passes: Passes


_NO_ROWS = aligned_rows(1, 0)
_NO_PASSES = Passes(
    NO_MAILBOX, np.zeros(0, np.int64), _NO_ROWS, False, Plan(0, 0), _NO_ROWS, _NO_ROWS, _NO_ROWS[0]
)


def one_pass_route(size: int, sign: int) -> Route:
    whole = Lines(1, size)
    return Route(whole, whole, plan(size, sign), False, np.zeros(MOST_FIELDS, np.int64), _NO_PASSES)


def two_pass_route(height: int, width: int, sign: int, ranks: Ranks, exchange: Exchange) -> Route:
    """From a height × width matrix to a width × height one, each shared by lines. Collective."""
    before, after = ranks.share(height), ranks.share(width)

    def twiddle(lines: range) -> Complex:
        turns = np.outer(lines, np.arange(height)) / (height * width)
        table = aligned_rows(len(lines), height)
        table[:, :height] = np.exp(sign * 2j * np.pi * (turns - np.rint(turns)))
        return table

    passes = Passes(
        exchange.mailbox(height, width, BLOCK),
        np.array([share(height, ranks.size, rank).start for rank in range(ranks.size + 1)]),
        aligned_rows(MOST_FIELDS, len(after) * height),
        len(after) * height >= STREAMS_FROM and height % (4 * ranks.size) == 0,
        plan(height, sign, prefetches=True),
        block_twiddle=twiddle(after[::BLOCK]),
        line_twiddle=twiddle(range(min(BLOCK, len(after)))),
        staged=aligned_rows(1, height)[0],
    )
    return Route(
        Lines(len(before), width),
        Lines(len(after), height),
        plan(width, sign, prefetches=True),
        True,
        np.zeros(MOST_FIELDS, np.int64),
        passes,
    )
