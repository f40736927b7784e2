"""What the paper's two schemes share: their tables, their first two batches and their means.

Notation, here and in the schemes: c are the Fourier coefficients of the gauged field v,
E = exp(−iτk²) is the free flow, V = F(v²) and W = F(|v|²v).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnls_mpi.grid.grid import Grid
from dnls_mpi.grid.transforms import GridHandle, forward, inverse, reduce_sums
from dnls_mpi.runtime.arrays import Complex, Real, aligned_rows, pieces
from dnls_mpi.runtime.compiled import abs2, kernel, row, scaled


class Workspace(NamedTuple):
    """The rows that a step works in, and what it needs besides that does not depend on τ."""

    lam: float
    mu: float
    drift: Real  # λ/(2k), the symbol of (iλ/2)∂ₓ⁻¹; 0 at k = 0
    v: Complex
    modes: Complex  # Its first rows are also the spare ones of every transform.
    values: Complex

    @classmethod
    def on(cls, grid: Grid, lam: float, mu: float) -> "Workspace":
        drift = np.divide(lam / 2, grid.k, out=np.zeros(grid.k.size), where=grid.k != 0)
        return cls(lam, mu, drift, grid.rows(1), grid.rows(6), grid.rows(5))


class Flow(NamedTuple):
    """The tables of one step size."""

    tau: float
    E: Complex
    sinc: Real  # sin(y)/y at y = span·τk², for a scheme that integrates over `span` steps

    @classmethod
    def on(cls, grid: Grid, tau: float, span: int) -> "Flow":
        sinc = np.empty(grid.k.size)
        _tabulate(lambda k: np.sinc(span * tau / np.pi * k**2), grid.k, sinc)
        return cls(tau, free_flow(grid, tau), sinc)


def free_flow(grid: Grid, tau: float) -> Complex:
    """exp(−iτk²)."""
    table: Complex = aligned_rows(1, grid.k.size)[0]
    _tabulate(lambda k: np.exp(-1j * (tau * k**2)), grid.k, table)
    return table


def _tabulate(symbol: Callable[[Real], Real | Complex], k: Real, table: Real | Complex) -> None:
    """Fill a table in pieces, so that NumPy's temporaries do not set the peak of memory."""
    for piece in pieces(range(k.size), 1 << 16):
        table[piece.start : piece.stop] = symbol(k[piece.start : piece.stop])


@kernel
def powers(grid: GridHandle, work: Workspace, c: Complex) -> None:
    """Batches 1 and 2: from the single row `c`, make `work.v`, and V, W in `work.modes[3:5]`."""
    inverse(grid, c, work.v, work.modes)
    v, square, cube = work.v[0], row(work.values, 0), row(work.values, 1)
    for j in range(grid.points):
        z = v[j]
        z2 = scaled(grid.scale, z) * z
        square[j] = z2
        cube[j] = z2 * z.conjugate()
    forward(grid, work.values[:2], work.modes[3:5], work.modes)


@kernel
def means(
    grid: GridHandle, work: Workspace, c: Complex, V: Complex
) -> tuple[complex, float, float]:
    """Return λΠ₀(v²v̄ₓ), ψ(v) and Π₀|v|², by Parseval and in one reduction.

    ψ = Π₀(2λ Im(v̄ₓv) − (λ²/2)|v|⁴) + λ²μ² is equation (2.4) of the paper.
    """
    cross, current, quartic, density = 0j, 0.0, 0.0, 0.0
    for j in range(grid.k.size):
        k = grid.k[j]
        cross += scaled(k, V[j] * c[j].conjugate())
        current += k * abs2(c[j])
        quartic += abs2(V[j])
        density += abs2(c[j])
    sums = grid.sums
    sums[0], sums[1], sums[2], sums[3], sums[4] = cross.real, cross.imag, current, quartic, density
    reduce_sums(grid)
    lam = work.lam
    psi = -2 * lam * sums[2] + lam * lam * (work.mu * work.mu - sums[3] / 2)
    return -1j * lam * complex(sums[0], sums[1]), psi, sums[4]
