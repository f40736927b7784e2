"""The paper's symmetric method, equation (3.8): second order, two levels, eleven transforms."""

from dnls_mpi.grid.grid import Grid
from dnls_mpi.grid.transforms import GridHandle, forward, inverse
from dnls_mpi.methods.base import BLOW_UP
from dnls_mpi.methods.gauged import Flow, Workspace, means, powers
from dnls_mpi.methods.implicit import Implicit
from dnls_mpi.runtime.arrays import Complex
from dnls_mpi.runtime.compiled import kernel, row, scaled


class Symmetric(Implicit):
    """One implicit step, then the two-step recursion."""

    cost = 11.0
    arrays = 17.0
    levels = 2

    def __init__(self, grid: Grid, tau: float, lam: float, mu: float) -> None:
        super().__init__(grid, tau, lam, mu)
        self._flow = Flow.on(grid, tau, span=2)

    def _advance(self, stop: int) -> int:
        return self._start() if self.step == 0 else self._recur(stop)

    def _start(self) -> int:
        return super()._advance(self.step + 1)

    def _recur(self, stop: int) -> int:
        grid = self.grid.handle
        return self._checked(_march(grid, self._work, self._flow, self.fields, self.step, stop))


@kernel
def _march(
    grid: GridHandle, work: Workspace, flow: Flow, fields: Complex, start: int, stop: int
) -> int:
    for n in range(start, stop):
        now = n % 2
        if not symmetric_step(grid, work, flow, fields[now : now + 1], row(fields, 1 - now)):
            return n
    return stop


@kernel
def symmetric_step(
    grid: GridHandle, work: Workspace, flow: Flow, field: Complex, other: Complex
) -> bool:
    """Turn vₙ₋₁ in `other` into vₙ₊₁, given v = vₙ in the single row `field`; False at a blow-up.

        vₙ₊₁ = e^{2iτ∂ₓ²}vₙ₋₁ + e^{iτ∂ₓ²}(−(iλ/2)∂ₓ⁻¹g₂ − 2τλΠ₀(v²v̄ₓ) + 2iτλ² v²r̄ + 2iτψv),

    where F(g₂) = Ē F(āq) − E F(b̄s), with a = F⁻¹(Ec), q = F⁻¹(EV), and b, s the same with Ē;
    and r = F⁻¹(sinc(2τk²)(W/2 − μc)) holds the quintic and the μ term.
    """
    tau, c, modes, values = flow.tau, field[0], work.modes, work.values
    V, W = row(modes, 3), row(modes, 4)
    powers(grid, work, field)
    mean, psi, density = means(grid, work, c, V)
    if not density <= BLOW_UP * work.mu:
        return False

    a, b, s = row(modes, 1), row(modes, 2), row(modes, 5)
    for j in range(grid.k.size):
        E, cj, Vj = flow.E[j], c[j], V[j]
        a[j], b[j] = E * cj, E.conjugate() * cj
        V[j], s[j] = E * Vj, E.conjugate() * Vj
        W[j] = scaled(flow.sinc[j], scaled(0.5, W[j]) - scaled(work.mu, cj))
    inverse(grid, modes[1:], values, modes)

    v, a, b = work.v[0], row(values, 0), row(values, 1)
    q, r, s = row(values, 2), row(values, 3), row(values, 4)
    weight = 2j * tau * work.lam**2 * grid.scale
    for j in range(grid.points):
        a[j] = scaled(grid.scale, a[j].conjugate() * q[j])
        b[j] = scaled(grid.scale, b[j].conjugate() * s[j])
        q[j] = weight * v[j] * v[j] * r[j].conjugate()
    forward(grid, values[:3], modes[3:], modes)

    ahead, behind, R, turn = row(modes, 3), row(modes, 4), row(modes, 5), 2j * tau * psi
    for j in range(grid.k.size):
        E, drift = flow.E[j], work.drift[j]
        inner = E * (other[j] + scaled(drift, behind[j])) + R[j] + turn * c[j]
        other[j] = scaled(grid.kept[j], E * inner - scaled(drift, ahead[j]))
    if grid.holds_mean:
        other[0] -= 2 * tau * mean
    return True
