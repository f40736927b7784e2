"""Whole commands and sweeps, start-up and output included."""

import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from launching import BIN, ROOT, run

import dnls_mpi
from benchmarks.timing import Figure, in_turns, seconds, spread
from dnls_mpi.config.source import from_mapping
from dnls_mpi.methods.base import Method

ROUGH = {"grid.points": 1024, "initial.kind": "rough", "time.tau": 2**-8, "time.t_end": 1}


def _dnls_run(
    settings: Mapping[str, Any], ranks: int = 1, programs: Path = BIN
) -> tuple[float, float]:
    """Run a sweep; return its wall time, and the seconds of all its cases."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.toml").write_text(from_mapping(settings).text)
        command = ("dnls", "run", "in.toml", "-o", "out.h5")
        options = {"ranks": ranks, "cwd": Path(folder), "programs": programs, "timeout": 1800}
        wall = seconds(partial(run, *command, **options))
        with dnls_mpi.load(Path(folder, "out.h5")) as results:
            return wall, float(results.summary["seconds"].sum())


def two_ranks_against_one() -> Iterator[Figure]:
    """the speed-up of `dnls run` on 200 cases whose costs differ 300-fold"""
    sweep = ROUGH | {
        "grid.points": [256, 512, 1024, 2048],
        "time.tau": [2.0**-n for n in (10, 11, 12, 13, 15)],
        "initial.seed": range(10),
    }
    with tempfile.TemporaryDirectory() as folder:
        run(sys.executable, "-m", "venv", "--without-pip", folder)
        mpich = Path(folder, "bin")
        run(
            sys.executable,
            "-m",
            "pip",
            "--python",
            mpich / "python",
            "install",
            f"{ROOT}[mpich]",
            timeout=900,
        )
        for name, programs in (("this machine's MPI", BIN), ("the mpich wheel", mpich)):
            _dnls_run(sweep | {"time.tau": 0.5}, 2, programs)  # to compile and to plan
            rounds = [[_dnls_run(sweep, n, programs) for n in (1, 2)] for _ in range(3)]
            (one, cases_one), (two, cases_two) = np.transpose(rounds, (1, 2, 0))
            detail = (
                f"{np.median(one):.0f} s on one rank; rounds {(one / two).round(2).tolist()}; with "
                f"cases at equal speed {(one / two * cases_two / cases_one).round(2).tolist()}"
            )
            yield Figure(name, np.median(one / two), detail, at_least=1.85)


def _beyond_steps(settings: Mapping[str, Any], **options: Any) -> tuple[float, float]:
    """The seconds of a sweep outside its methods' steps, and inside them."""
    stepping, usual = 0.0, Method.advance_to

    def timed(method: Method, stop: int) -> None:
        nonlocal stepping
        began = time.perf_counter()
        usual(method, stop)
        stepping += time.perf_counter() - began

    with tempfile.TemporaryDirectory() as folder, patch.object(Method, "advance_to", timed):
        # A first run compiles and plans, which a machine does only once.
        dnls_mpi.run(
            ROUGH | {"grid.points": settings["grid.points"]}, Path(folder, "first.h5")
        ).close()
        stepping = 0.0
        total = seconds(lambda: dnls_mpi.run(settings, Path(folder, "out.h5"), **options).close())
    return total - stepping, stepping


def cost_of_a_case() -> Iterator[Figure]:
    """ms a case beyond its steps: 1024 points, the default 201 samples and 11 snapshots"""
    for count in (1000, 10_000):
        beyond, stepping = _beyond_steps(ROUGH | {"initial.seed": range(count)})
        detail = f"{beyond / stepping:.2f} times its steps, which drift with the machine alike"
        yield Figure(f"{count} cases", 1e3 * beyond / count, detail, at_most=15)


def sampling_and_checkpoints() -> Iterator[Figure]:
    """per cent beyond the steps of a long run, with 100 times the default rate of checkpoints"""
    for points, steps in ((1024, 1 << 20), (1 << 14, 1 << 15)):
        case = ROUGH | {"grid.points": points, "time.tau": 2**-10, "time.t_end": steps * 2**-10}
        beyond, stepping = _beyond_steps(case, checkpoint_every=6)
        yield Figure(
            f"{points} points, {steps} steps", 100 * beyond / stepping, f"{stepping:.0f} s", 3
        )


def start_up() -> Iterator[Figure]:
    """seconds from start to exit, with the compiled code cached"""
    tiny = partial(_dnls_run, ROUGH | {"grid.points": 64, "time.tau": 2**-4})
    tiny()
    case = np.array([tiny()[0] for _ in range(11)])
    (usage,) = in_turns(11, partial(run, "dnls", "--help"))
    yield Figure("dnls run on a tiny case", np.median(case), spread(case), 1.5)
    yield Figure("dnls --help", np.median(usage), spread(usage), 0.3)
