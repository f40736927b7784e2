"""The communication of a split grid, on mpi4py-fft's Pencil and Transfer."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from dnls_mpi.runtime.arrays import Complex
from dnls_mpi.runtime.ranks import Ranks

_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_ssize_t, ctypes.c_ssize_t, ctypes.c_ssize_t)


class Exchange:
    """Redistributes matrices among ranks, for Python and for compiled callers."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._transfers: dict[tuple[tuple[int, int, int], bool], Any] = {}
        self._callbacks: list[Any] = []
        self._failure: BaseException | None = None

    def columns_to_rows(self, columns: Complex, width: int, spare: Complex | None) -> Complex:
        """Given this rank's columns of a matrix of `width` columns, return a copy of its rows.

        A `spare` row saves allocating the message.
        """
        if self._ranks.size == 1:
            return columns.copy()
        transfer = self._transfer((1, len(columns), width), with_own=True)
        rows = np.empty(transfer.subshapeB, dtype=np.complex128)
        sent = np.empty(columns.size, np.complex128) if spare is None else spare[: columns.size]
        sent = sent.reshape(transfer.subshapeA)
        sent[0] = columns
        transfer.forward(sent, rows)
        return rows.reshape(-1, width)

    def batch_callback(self, height: int, width: int) -> int:
        """The address of a C function `(sent, received, count)`: `columns_to_rows` for a batch.

        The part that stays on this rank is not copied, which halves the time on two ranks.
        """

        def exchange(sent: int, received: int, count: int) -> None:
            transfer = self._transfer((count, height, width), with_own=False)
            transfer.forward(_at(sent, transfer.subshapeA), _at(received, transfer.subshapeB))

        return self.callback(exchange)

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

    def _transfer(self, shape: tuple[int, int, int], with_own: bool) -> Any:
        if (shape, with_own) not in self._transfers:
            from mpi4py import MPI
            from mpi4py_fft.pencil import Pencil

            columns = Pencil([MPI.COMM_SELF, MPI.COMM_SELF, self._ranks.comm], shape, axis=1)
            transfer = columns.transfer(columns.pencil(2), np.complex128)
            # Transfer has no option for this. A version without these counts is only slower.
            if not with_own and hasattr(transfer, "_counts_displs"):
                transfer._counts_displs[0][self._ranks.rank] = 0
            self._transfers[shape, with_own] = transfer
        return self._transfers[shape, with_own]


def _at(address: int, shape: tuple[int, int, int]) -> Complex:
    from mpi4py import MPI

    memory: Any = MPI.buffer.fromaddress(address, 16 * shape[0] * shape[1] * shape[2])
    return np.ndarray(shape, np.complex128, memory)
