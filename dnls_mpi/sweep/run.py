"""A sweep from its input to its output: check, continue, compute, write."""

import secrets
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dnls_mpi.config.source import Source
from dnls_mpi.config.sweep import Sweep, expand
from dnls_mpi.errors import InputError, StorageError
from dnls_mpi.runtime import machine
from dnls_mpi.runtime.ranks import Ranks
from dnls_mpi.simulation.warmup import is_compiled, warm_up
from dnls_mpi.storage import lock
from dnls_mpi.storage.live import Board
from dnls_mpi.storage.output import ParallelWriteError, case_bytes, has_parallel_hdf5, write_output
from dnls_mpi.storage.workfolder import Manifest, Survey, WorkFolder
from dnls_mpi.sweep.earlier import Earlier
from dnls_mpi.sweep.faults import abort_on_lone_fault
from dnls_mpi.sweep.listener import Listener, Progress
from dnls_mpi.sweep.plan import Plan, Task, make_plan
from dnls_mpi.sweep.stopping import EXIT_STOPPED, Stop
from dnls_mpi.sweep.worker import DISK_RATE, Worker

CONTINUE = "What was finished is kept; the same command continues the sweep."


@dataclass(frozen=True)
class Options:
    group_size: int | None = None
    checkpoint_every: float = 600.0
    overwrite: bool = False
    one_writer: bool = False


class Prepared(NamedTuple):
    sweep: Sweep
    earlier: Earlier
    survey: Survey
    plan: Plan
    output_bytes: int


class SweepRun:
    """One launch on one output. Every method is collective, and so are its exceptions."""

    def __init__(
        self, source: Source, output: Path, world: Ranks, options: Options, listener: Listener
    ) -> None:
        self._source, self._world, self._options = source, world, options
        self._listener = listener if world.is_root else Listener()
        with world.together():
            if output.is_dir() or output.name in ("", ".."):
                raise InputError(f"{output} is a folder; name the output file, such as out.h5")
            if output.exists() and not output.is_file():
                raise InputError(f"{output} is not a regular file, so it cannot hold the output")
            if output.resolve() == Path(source.label).resolve():
                raise InputError(f"{output} is the input; choose another name for the output")
        self._folder = WorkFolder(output.resolve() if output.is_symlink() else output)

    def preview(self) -> Prepared:
        """Check and plan, and write nothing. A group larger than the world is planned for too."""
        nodes = machine.nodes(self._world)
        if (size := self._options.group_size or 1) > self._world.size:
            nodes = [machine.Node(size, float("inf"))]
        return self._prepare(self._expand(), nodes)

    def run(self, stop: Stop) -> str:
        """Compute what is missing and write the output. Returns why it stopped early, if it did."""
        world, folder = self._world, self._folder
        with world.together():
            if (size := self._options.group_size or 1) > world.size:
                raise InputError(
                    f"the group size is {size}, but there are only {world.size} rank(s); "
                    f"start at least {size} with mpirun or srun"
                )
        sweep = self._expand()
        with ExitStack() as held:
            with world.together():
                if world.is_root:
                    try:
                        held.enter_context(lock.hold(folder.lock))
                    except StorageError as error:
                        raise InputError(str(error)) from None
            prepared = self._prepare(sweep, machine.nodes(world))
            if self._is_up_to_date(prepared):
                self._listener.begin(prepared.plan, len(sweep.entries), compiling=False)
                world.on_root(folder.clear)
                return ""
            board = Board(folder, world.broadcast(secrets.token_hex(4)))
            with abort_on_lone_fault(world, EXIT_STOPPED, CONTINUE, board.fault):
                world.on_root(lambda: self._begin(prepared, board))
                return self._compute(prepared, board, stop) or self._finish(prepared, stop)

    def _expand(self, norm_points: int | None = None) -> Sweep:
        with self._world.alike(InputError):
            return expand(self._source, self._world, norm_points)

    def _prepare(self, sweep: Sweep, nodes: list[machine.Node]) -> Prepared:
        world, folder = self._world, self._folder
        sweep, earlier = self._reconcile(sweep)
        overwriting = earlier.replaces is not None and not earlier.unfinished
        survey = folder.survey(() if overwriting else [e.name for e in sweep.entries], world)
        ended = earlier.written | survey.finished
        tasks = [
            Task(entry, 1 - survey.steps.get(entry.name, 0) / entry.case.steps)
            for entry in sweep.entries
            if ended.get(entry.name, "failed") == "failed"  # Its cause may have gone.
        ]
        with world.alike(InputError):
            plan = make_plan(tasks, nodes, self._options.group_size)
        for message in sweep.notices:
            self._listener.notice(message)
        for message in sweep.warnings:
            self._listener.warning(message)
        for path in survey.damaged:
            self._listener.warning(f"{path} or its data is damaged, so that case starts again")
        size = sum(_bytes(Task(entry)) for entry in sweep.entries)
        if tasks:
            world.on_root(lambda: self._check_disk(sum(map(_bytes, tasks)), size))
        return Prepared(sweep, earlier, survey, plan, size)

    def _reconcile(self, sweep: Sweep) -> tuple[Sweep, Earlier]:
        world, folder, overwrite = self._world, self._folder, self._options.overwrite
        earlier = world.on_root(lambda: Earlier.find(folder, overwrite))
        names = {entry.name for entry in sweep.entries}
        if overwrite and earlier.cases.keys() != names:
            return sweep, world.on_root(lambda: Earlier.overwritten(folder))
        if earlier.norm_points and not earlier.cases.keys() <= names:
            sweep = self._expand(earlier.norm_points)
        with world.alike(InputError):
            if not earlier.cases.keys() <= {entry.name for entry in sweep.entries}:
                raise InputError(
                    f"{folder.output} was made from another input: "
                    f"{'; '.join(earlier.differences(sweep)[:10])}. A sweep can only gain cases. "
                    "Choose another output, or pass --overwrite"
                )
        return sweep, earlier

    def _check_disk(self, parts: int, output: int) -> None:
        free = machine.free_disk(self._folder.output)
        message = (
            f"the sweep needs about {machine.in_units(parts + output)} of disk, half of it only "
            f"while the output is written, but {machine.in_units(free)} is free at "
            f"{self._folder.output.absolute().parent}; free some space, or store fewer snapshots"
        )
        if parts > free:
            raise InputError(message)
        if parts + output > free:
            self._listener.warning(message)

    def _is_up_to_date(self, prepared: Prepared) -> bool:
        plan, earlier = prepared.plan, prepared.earlier
        same = earlier.cases == _described(prepared.sweep)
        return same and not (plan.split or plan.whole or earlier.unfinished)

    def _begin(self, prepared: Prepared, board: Board) -> None:
        sweep = prepared.sweep
        manifest = Manifest(sweep.text, sweep.swept, _described(sweep), prepared.earlier.replaces)
        self._folder.begin(manifest, prepared.survey)
        board.create()

    def _compute(self, prepared: Prepared, board: Board, stop: Stop) -> str:
        world, plan, listener = self._world, prepared.plan, self._listener
        tasks, total = plan.split + plan.whole, len(prepared.sweep.entries)
        methods = {task.entry.case.method for task in tasks}
        listener.begin(plan, total, compiling=not is_compiled(methods))
        warm_up(methods, world)

        work, began = sum(task.seconds(1) for task in tasks), time.monotonic()
        due = began + listener.interval

        def report() -> None:
            nonlocal due
            if (now := time.monotonic()) >= due:
                groups = board.activities()
                ended = total - len(tasks) + sum(group.ended for group in groups)
                running = sum(bool(group.case) for group in groups)
                fraction = sum(group.work for group in groups) / (work or 1)
                listener.progress(Progress(ended, running, total, fraction, now - began))
                # With many groups on a slow disk, keep the reading to a hundredth of the time.
                due = now + max(listener.interval, 100 * (time.monotonic() - now))

        worker = Worker(world, self._folder, board, stop, self._options.checkpoint_every, report)
        worker.work(plan)
        world.wait(report)
        with world.together():
            if worker.storage_error:
                raise StorageError(worker.storage_error)
        reasons, ended = zip(*world.gather_all((worker.stop_reason, worker.ended)), strict=True)
        return "" if sum(ended) == len(tasks) else max(reasons) or "on request"

    def _finish(self, prepared: Prepared, stop: Stop) -> str:
        world, folder, size = self._world, self._folder, prepared.output_bytes
        has_computed = bool(prepared.plan.split or prepared.plan.whole)
        if has_computed and any(
            world.gather_all(size > DISK_RATE and stop.is_late_for(size / DISK_RATE))
        ):
            return "before the time limit"
        names = [entry.name for entry in prepared.sweep.entries]
        ended = prepared.earlier.written | folder.survey(names, world).finished
        with world.alike(StorageError):
            if missing := [name for name in names if name not in ended]:
                raise StorageError(f"case {missing[0]} in {folder.path} was damaged during the run")
        parallel = world.size > 1 and has_parallel_hdf5() and not self._options.one_writer
        try:
            write_output(folder, world, size, parallel=parallel)
        except ParallelWriteError as error:
            self._listener.warning(f"{error}. Trying again with one writer")
            write_output(folder, world, size, parallel=False)
        world.on_root(folder.clear)
        return ""


def _described(sweep: Sweep) -> dict[str, dict[str, object]]:
    return {e.name: e.parameters | {"reference": e.reference} for e in sweep.entries}


def _bytes(task: Task) -> int:
    case = task.entry.case
    snapshots, samples = (min(count, case.steps + 1) for count in (case.snapshots, case.samples))
    return round(task.left * case_bytes(case.points, snapshots, samples))
