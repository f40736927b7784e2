"""Kill a sweep again and again with SIGKILL, continue it each time, and check what comes out.

Kills come at random times, and at moments when a checkpoint or the output is being written. They
hit the whole job, one rank, or the launcher alone. Each sweep must end with the bits of a run that
was never stopped, and a case once seen finished must never be computed again.
"""

import argparse
import random
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from launching import descendants, kill, run, started

import dnls_mpi

INPUT = """
[grid]
points = 2048
[initial]
kind = "rough"
norm = 3
seed = [0, 1]
[time]
method = ["basic", "symmetric", "stabilized", "implicit", "ifrk4"]
tau = "2^-10"
t_end = 1
[output]
snapshots = 101
"""
MOMENTS = ("random", "checkpoint", "final write")


def soak(folder: Path, kills: int, seed: int, group_size: int) -> Counter[str]:
    """Run sweeps until `kills` kills have landed. Returns how many landed at each moment."""
    (folder / "input.toml").write_text(INPUT)
    options = ("--group-size", group_size, "--checkpoint-every", 0.05)
    command = ("dnls", "run", folder / "input.toml", *options, "-o")
    run(*command, folder / "straight.h5", ranks=2)
    chance, landed = random.Random(seed), Counter[str]()
    while landed.total() < kills:
        output, seconds = folder / "killed.h5", dict[str, float]()
        output.unlink(missing_ok=True)
        plan = [*chance.sample(MOMENTS[:2] * 2, 4), MOMENTS[2]][-(kills - landed.total()) :]
        for moment in plan:
            with started(*command, output, ranks=2) as process:
                if _kill_at(process, output, moment, chance):
                    landed[moment] += 1
                process.communicate(timeout=60)
            _note_finished(output, seconds)
        run(*command, output, ranks=2)
        _note_finished(output, seconds)
        _compare(output, folder / "straight.h5")
    return landed


def _kill_at(
    process: subprocess.Popen[str], output: Path, moment: str, chance: random.Random
) -> bool:
    parts, began = output.with_name(output.name + ".parts"), time.monotonic()
    watched = {"checkpoint": "blocks/*.step*", "final write": "live/output.h5"}.get(moment)
    delay = chance.uniform(0.1, 1.8) if moment != "final write" else 0

    def matches() -> set[Path]:
        try:
            return set(parts.glob(watched)) if watched else set()
        except FileNotFoundError:
            return set()

    time.sleep(0.4)
    family = descendants(process.pid)  # Looked up now, so that the kill itself is prompt.
    time.sleep(max(0, began + delay - time.monotonic()))
    before = matches()
    while watched and process.poll() is None and time.monotonic() < began + 120:
        if (now := matches()) - before:
            break
        before = now
        time.sleep(0.0005)
    if process.poll() is not None:
        return False
    everyone = [*family, process.pid]
    if watched:
        time.sleep(chance.uniform(0, 0.03 if moment == "final write" else 0.001))
        kill(everyone)
    else:
        kill(chance.choice([everyone, family[-1:] or everyone, [process.pid]]))
    return True


def _note_finished(output: Path, seconds: dict[str, float]) -> None:
    """A case's measured run time is its fingerprint: computing it again would change it."""
    try:
        results = dnls_mpi.load(output)
    except dnls_mpi.InputError:
        if seconds:
            raise
        return  # Killed before anything was written.
    with results:
        found = {case.name: case.attributes["seconds"] for case in results}
    if changed := [name for name in seconds if found.get(name) != seconds[name]]:
        raise AssertionError(f"finished cases were lost or computed twice: {changed}")
    seconds.update(found)


def _compare(output: Path, straight: Path) -> None:
    with dnls_mpi.load(output) as results, dnls_mpi.load(straight) as expected:
        for case in expected:
            other = results[case.name]
            for name in ("u", "t", "t_sample", "mass", "momentum", "energy"):
                if not np.array_equal(getattr(case, name), getattr(other, name)):
                    raise AssertionError(f"{name} of {case.name} differs from a straight run")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for group_size, kills in ((1, arguments.kills // 2), (2, (arguments.kills + 1) // 2)):
        with tempfile.TemporaryDirectory() as folder:
            landed = soak(Path(folder), kills, arguments.seed, group_size)
        moments = ", ".join(f"{landed[moment]} {moment}" for moment in MOMENTS)
        print(f"groups of {group_size}: {landed.total()} kills ({moments}); same bits, none twice")


if __name__ == "__main__":
    main()
