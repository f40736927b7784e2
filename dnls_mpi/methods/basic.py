"""The paper's basic method, equation (3.7): first order, eight transforms a step."""

from dnls_mpi.grid.grid import Grid
from dnls_mpi.grid.transforms import GridHandle, forward, inverse
from dnls_mpi.methods.base import BLOW_UP, Method
from dnls_mpi.methods.gauged import Flow, Workspace, means, powers
from dnls_mpi.runtime.arrays import Complex
from dnls_mpi.runtime.compiled import kernel, row, scaled


class Basic(Method):
    order = 1
    cost = 8
    arrays = 12.5

    def __init__(self, grid: Grid, tau: float, lam: float, mu: float) -> None:
        super().__init__(grid, tau, lam, mu)
        self._work = Workspace.on(grid, lam, mu)
        self._flow = Flow.on(grid, tau, span=1)

    def _advance(self, stop: int) -> int:
        grid = self.grid.handle
        return self._checked(_march(grid, self._work, self._flow, self.fields, self.step, stop))


@kernel
def _march(
    grid: GridHandle, work: Workspace, flow: Flow, fields: Complex, start: int, stop: int
) -> int:
    for n in range(start, stop):
        now = n % 2
        if not basic_step(grid, work, flow, 1.0, fields[now : now + 1], row(fields, 1 - now)):
            return n
    return stop


@kernel
def basic_step(
    grid: GridHandle, work: Workspace, flow: Flow, sign: float, field: Complex, new: Complex
) -> bool:
    """Put Ψ₁^τ of the single row `field` in `new`, with τ = sign · flow.tau; False at a blow-up.

        Ψ₁^τ(v) = e^{iτ∂ₓ²}(v − (iλ/2)∂ₓ⁻¹g₁ − τλΠ₀(v²v̄ₓ) + iτλ² v²r̄ + iτψv),

    where F(g₁) = Ē F(āq) − W with a = F⁻¹(Ec) and q = F⁻¹(EV), and r̄ = φ₁(−2iτ∂ₓ²)(v̄²v/2 − μv̄)
    holds the quintic and the μ term: r = F⁻¹(E sinc(τk²)(W/2 − μc)).
    The last row of `work.modes` and the last two of `work.values` are left alone.
    """
    tau, c, modes, values = sign * flow.tau, field[0], work.modes, work.values
    V, W = row(modes, 3), row(modes, 4)
    powers(grid, work, field)
    mean, psi, density = means(grid, work, c, V)

    a, r = row(modes, 1), row(modes, 2)
    for j in range(grid.k.size):
        E = complex(flow.E[j].real, sign * flow.E[j].imag)
        a[j] = E * c[j]
        r[j] = E * scaled(flow.sinc[j], scaled(0.5, W[j]) - scaled(work.mu, c[j]))
        V[j] *= E
    inverse(grid, modes[1:4], values[:3], modes)

    v, a, r, q = work.v[0], row(values, 0), row(values, 1), row(values, 2)
    weight = 1j * tau * work.lam**2 * grid.scale
    for j in range(grid.points):
        a[j] = scaled(grid.scale, a[j].conjugate() * q[j])
        r[j] = weight * v[j] * v[j] * r[j].conjugate()
    forward(grid, values[:2], modes[2:4], modes)

    G, R, turn = row(modes, 2), row(modes, 3), 1 + 1j * tau * psi
    for j in range(grid.k.size):
        E, drift = complex(flow.E[j].real, sign * flow.E[j].imag), work.drift[j]
        result = E * (turn * c[j] + R[j] + scaled(drift, W[j])) - scaled(drift, G[j])
        new[j] = scaled(grid.kept[j], result)
    if grid.holds_mean:
        new[0] -= tau * mean
    return density <= BLOW_UP * work.mu
