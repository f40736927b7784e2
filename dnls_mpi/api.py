"""Solving from Python: one case in memory, or a sweep into a file."""

from __future__ import annotations

import os
import signal
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dnls_mpi.config import values
from dnls_mpi.config.cases import case_of
from dnls_mpi.config.settings import SETTINGS
from dnls_mpi.config.source import from_file, from_mapping
from dnls_mpi.equation.problem import InitialData
from dnls_mpi.equation.sampled import Function, Samples
from dnls_mpi.errors import AccuracyWarning, InputError
from dnls_mpi.runtime import launcher, machine
from dnls_mpi.runtime.arrays import Complex, Real
from dnls_mpi.runtime.ranks import Ranks
from dnls_mpi.simulation.outcome import Outcome
from dnls_mpi.simulation.simulation import Simulation
from dnls_mpi.simulation.warmup import warm_up
from dnls_mpi.sweep.listener import Listener
from dnls_mpi.sweep.plan import check_fits
from dnls_mpi.sweep.stopping import Stop, duration

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from dnls_mpi.storage.results import Results


@dataclass(frozen=True, eq=False)
class Solution:
    """One solved case. On several ranks, `x` and `u` hold this rank's stretch of the interval."""

    t: Real
    x: Real
    u: Complex
    t_sample: Real
    mass: Real
    momentum: Real
    energy: Real
    tau: float
    """The step that was taken."""
    status: str
    """`done`, or `diverged` with the arrays ending early."""
    reason: str


def solve(
    u0: ArrayLike | Callable[[Real], ArrayLike],
    tau: float | str,
    t_end: float | str,
    *,
    method: str = "stabilized",
    dealias: bool = True,
    length: float | str = 2 * np.pi,
    lam: float | str = 1,
    points: int | None = None,
    origin: float | str = 0,
    snapshots: int = 11,
    samples: int = 201,
    comm: Intracomm | None = None,
) -> Solution:
    """Solve u_t − i u_xx = λ(|u|²u)_x on [origin, origin + length), periodic, up to `t_end`.

    `u0` is the values at evenly spaced points, without the end point, or a function of x, which
    needs `points`. With `comm`, all its ranks call `solve` alike and share the grid.
    A run that diverges or is of doubtful accuracy gives an `AccuracyWarning`.
    """
    ranks = Ranks(comm)
    with ranks.together():
        initial = _initial_data(u0)
        if points is None and not isinstance(initial, Samples):
            raise InputError("u0 is a function, so say how many points the grid has: points=...")
        given = {
            "equation.lam": lam,
            "equation.length": length,
            "grid.points": initial.points if points is None else points,  # type: ignore[attr-defined]
            "grid.dealias": dealias,
            "grid.origin": origin,
            "time.method": method,
            "time.tau": tau,
            "time.t_end": t_end,
            "output.snapshots": snapshots,
            "output.samples": samples,
        }
        parameters = {
            name: values.checked(name.partition(".")[2], SETTINGS[name].convert, value)
            for name, value in given.items()
        }
        case = case_of(parameters, initial)
    rows = min(case.snapshots, case.steps + 1)
    check_fits(case, ranks.size, machine.nodes(ranks), kept=16 * rows * case.points)
    if not case.tau_divides and ranks.is_root:
        warnings.warn(case.tau_notice(), stacklevel=2)
    if ranks.size > 1:
        warm_up({case.method}, ranks)

    with Simulation(case, ranks, lambda block, _: np.copyto(next(free), block)) as simulation:
        u = np.empty((rows, len(simulation.grid.point_block)), dtype=np.complex128)
        free = iter(u)
        simulation.start()
        while not simulation.ended:
            simulation.advance()
        outcome = Outcome.of(case, simulation.history(), simulation.divergence)
        x = simulation.grid.x(case.equation.origin)
    if ranks.is_root:
        for message in filter(None, [outcome.reason, *outcome.warnings]):
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return Solution(
        x=x,
        u=u[: len(outcome.series["t"])],
        tau=case.tau_used,
        status=outcome.status,
        reason=outcome.reason,
        **outcome.series,
    )


def run(
    settings: Mapping[str, Any] | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    group_size: int | None = None,
    wall_time: float | str | None = None,
    checkpoint_every: float | str = 600,
    overwrite: bool = False,
    one_writer: bool = False,
    comm: Intracomm | None = None,
) -> Results:
    """Run or continue a sweep, as `dnls run` does, and return its results.

    `settings` is an input file, or its tables as dictionaries. Without `comm`, all the ranks that
    `mpirun` or `srun` started take part. After an early stop, `results.waiting` is not empty.
    """
    from dnls_mpi.storage.results import load
    from dnls_mpi.sweep.run import Options, SweepRun

    world, stop = launcher.world() if comm is None else Ranks(comm), Stop()
    with world.together():
        size = group_size and values.checked("group_size", values.integer(1, 2**31), group_size)
        every = values.checked("checkpoint_every", duration, checkpoint_every)
        limit = None if wall_time is None else values.checked("wall_time", duration, wall_time)
        stop.set_deadline(time.time(), limit)
    if isinstance(settings, Mapping):
        source = from_mapping(settings)
    else:
        source = world.on_root(lambda: from_file(Path(settings)))
    options = Options(size or None, every, overwrite, one_writer)
    listener = _Collecting()
    with stop.on_signals():
        SweepRun(source, Path(output), world, options, listener).run(stop)
    if stop.signal in (signal.SIGINT, signal.SIGTERM):
        signal.raise_signal(stop.signal)  # The checkpoints are safe; now it has its usual effect.
    world.wait()
    results = load(output)
    if world.is_root:
        summary = results.summary
        for column in ("reason", "warnings"):
            for name, remark in zip(summary["name"], summary[column], strict=True):
                listener.messages += [f"{name}: {remark}"] if remark else []
        for message in listener.messages:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return results


class _Collecting(Listener):
    """Keeps warnings until the end, as one raised as an error on one rank would strand the rest."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def notice(self, message: str) -> None:
        self.messages.append(message)

    warning = notice


def _initial_data(u0: Any) -> InitialData:
    if callable(u0):
        return Function(u0)
    try:
        u = np.asarray(u0, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError("u0 must be an array of numbers or a function of x") from None
    if u.ndim != 1 or u.size < 4:
        raise InputError(f"u0 must be one row of at least 4 values, but its shape is {u.shape}")
    if not (finite := np.isfinite(u)).all():
        raise InputError(f"u0[{finite.argmin()}] is not finite")
    return Samples(u.size, lambda start, stop: u[start:stop])
