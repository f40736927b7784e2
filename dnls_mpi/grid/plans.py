"""Choosing the code that transforms one contiguous row, and calling it from compiled loops."""

from typing import NamedTuple

from dnls_mpi.grid import butterflies, fftw
from dnls_mpi.runtime import native
from dnls_mpi.runtime.arrays import Complex
from dnls_mpi.runtime.compiled import call, kernel


class Plan(NamedTuple):
    """The addresses in `function(tables, source, target)`."""

    function: int
    tables: int


def plan(size: int, sign: int) -> Plan:
    """The faster transform, by a rule and not by a trial, so that runs repeat to the last bit."""
    if native.has_wide_vectors() and butterflies.can_transform(size):
        function, tables = butterflies.plan(size, sign)
        return Plan(function, tables.ctypes.data)
    return Plan(fftw.execute_address(), fftw.plan(size, sign))


@kernel
def execute(plan: Plan, source: Complex, target: Complex) -> None:
    """Transform a row into another, without normalising. The source is left as it was."""
    call(plan.function, plan.tables, source.ctypes.data, target.ctypes.data)
