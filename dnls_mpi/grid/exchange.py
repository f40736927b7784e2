"""The communication of a split grid, on mpi4py-fft's Pencil and Transfer."""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dnls_mpi.runtime.arrays import Complex, aligned_rows, row_stride
from dnls_mpi.runtime.ranks import Ranks
from dnls_mpi.runtime.sharing import shared_rows

_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, ctypes.c_ssize_t, ctypes.c_ssize_t)

MOST_FIELDS = 5  # in a batch


class Mailbox(NamedTuple):
    """How a batch changes hands, in rounds of a few lines from each rank.

    A rank writes its lines to `sent` and calls `post(count)`. It then finds its own columns of
    every rank's lines in `received`, and calls `release()` when it has read them.
    """

    lines: int  # from each rank in a round
    rounds: int
    sent: Complex
    sent_field: int  # This and the four like it are distances between neighbours.
    sent_line: int
    received: Complex
    received_rank: int
    received_field: int
    received_line: int
    post: int  # This and `release` are addresses, or 0 if there is nothing to do.
    release: int


NO_MAILBOX = Mailbox(0, 0, np.zeros(0, complex), 0, 0, np.zeros(0, complex), 0, 0, 0, 0, 0)


class Exchange:
    """Redistributes matrices among ranks, for Python and for compiled callers."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._transfers: dict[tuple[int, int, int], Any] = {}
        self._callbacks: list[Any] = []
        self._failure: BaseException | None = None

    def columns_to_rows(self, columns: Complex, width: int, spare: Complex | None) -> Complex:
        """Given this rank's columns of a matrix of `width` columns, return a copy of its rows.

        A `spare` row saves allocating the message.
        """
        if self._ranks.size == 1:
            return columns.copy()
        transfer = self._transfer((1, len(columns), width))
        rows = np.empty(transfer.subshapeA, dtype=np.complex128)
        sent = _front(
            np.empty(columns.size, complex) if spare is None else spare, transfer.subshapeB
        )
        sent[0] = columns
        transfer.backward(sent, rows)
        return rows.reshape(-1, width)

    def mailbox(self, height: int, width: int, block: int) -> Mailbox:
        """For matrices that the ranks share by lines. Collective."""
        ranks, most = self._ranks, -(-height // self._ranks.size)
        lines, stride = min(block, most), row_stride(width)
        field, rounds = lines * stride, -(-most // lines)
        if ranks.size == 1:
            own = aligned_rows(1, MOST_FIELDS * field)[0]
            return Mailbox(lines, rounds, own, field, stride, own, 0, field, stride, 0, 0)
        columns = ranks.share(width)
        if (rows := shared_rows(ranks, MOST_FIELDS * field)) is not None:
            barrier = self.callback(lambda *_: ranks.comm.Barrier())
            sending = rows[ranks.rank], field, stride
            receiving = rows.ravel()[columns.start :], rows.shape[1], field, stride
            return Mailbox(lines, rounds, *sending, *receiving, barrier, barrier)

        lines = min(block * (ranks.size // 2), most)  # Messages keep their size in larger groups.
        message = lines * len(columns)
        sent = aligned_rows(1, MOST_FIELDS * lines * width)[0]
        received = aligned_rows(1, MOST_FIELDS * ranks.size * message)[0]

        def post(count: int, *_: int) -> None:
            transfer = self._transfer((count, ranks.size * lines, width))
            transfer.forward(_front(sent, transfer.subshapeA), _front(received, transfer.subshapeB))

        sending = sent, lines * width, width
        receiving = received, message, ranks.size * message, len(columns)
        return Mailbox(lines, -(-most // lines), *sending, *receiving, self.callback(post), 0)

    def callback(self, function: Callable[[int, int, int], object]) -> int:
        """The address at which compiled code can call `function`; 0 on one rank.

        An exception cannot pass through compiled code. It is kept for `raise_failure`, and
        until then no more messages are sent.
        """
        if self._ranks.size == 1:
            return 0

        def guarded(first: int, second: int, third: int) -> None:
            try:
                if self._failure is None:
                    function(first, second, third)
            except BaseException as error:
                self._failure = error

        self._callbacks.append(_C_FUNCTION(guarded))
        return ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value or 0

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        """Free the MPI datatypes, of which a long sweep would run out."""
        while self._transfers:
            self._transfers.popitem()[1].destroy()
        self._callbacks.clear()

    def _transfer(self, shape: tuple[int, int, int]) -> Any:
        """From sharing the second axis to sharing the third, and `backward`."""
        if shape not in self._transfers:
            from mpi4py import MPI
            from mpi4py_fft.pencil import Pencil

            rows = Pencil([MPI.COMM_SELF, self._ranks.comm, MPI.COMM_SELF], shape, axis=2)
            self._transfers[shape] = rows.transfer(rows.pencil(1), np.complex128)
        return self._transfers[shape]


def _front(row: Complex, shape: tuple[int, int, int]) -> Complex:
    return row[: math.prod(shape)].reshape(shape)
