"""The folder beside an output that holds a sweep until all its cases have ended."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from dnls_mpi.runtime.ranks import Ranks
from dnls_mpi.storage.blocks import Block, blocks_in, is_intact
from dnls_mpi.storage.files import writing
from dnls_mpi.storage.records import Record, read_record, write_record


class Manifest(NamedTuple):
    """The sweep that a work folder belongs to."""

    text: str
    swept: list[str]
    cases: dict[str, dict[str, Any]]  # by name, in order: the parameters and `reference`
    replaces: str | None  # under --overwrite, the `stamp` of the output that no longer counts


class Survey(NamedTuple):
    """What a work folder holds that can be relied on."""

    finished: dict[str, str]  # the status of each case that has ended
    steps: dict[str, int]  # the step of each checkpoint
    damaged: list[Path]
    files: set[str]  # the block files that those cases and checkpoints use


def stamp(output: Path) -> str:
    """Tells one file at this path from the next."""
    try:
        status = output.stat()
    except (FileNotFoundError, NotADirectoryError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


class WorkFolder:
    def __init__(self, output: Path) -> None:
        self.output = output
        self.path = output.with_name(output.name + ".parts")
        self.finished = self.path / "finished"
        self.checkpoints = self.path / "checkpoints"
        self.blocks = self.path / "blocks"
        self.live = self.path / "live"  # claims and progress, which mean nothing to a later run
        self.lock = self.path / "lock"
        self._manifest = self.path / "manifest"

    def manifest(self) -> Manifest | None:
        record = read_record(self._manifest)
        if record is None:
            return None
        cases = {
            name: {key: tuple(v) if isinstance(v, list) else v for key, v in case.items()}
            for name, case in record.fields["cases"].items()
        }
        return Manifest(**record.fields)._replace(cases=cases)

    def begin(self, manifest: Manifest, survey: Survey) -> None:
        """Make ready for a run, and drop whatever `survey` does not vouch for."""
        with writing(self.path):
            shutil.rmtree(self.live, ignore_errors=True)
            for folder, keep in (
                (self.finished, {name for name, s in survey.finished.items() if s != "failed"}),
                (self.checkpoints, survey.steps.keys()),
                (self.blocks, survey.files),
                (self.live, set()),
            ):
                folder.mkdir(exist_ok=True)
                for name in names_in(folder) - keep:
                    (folder / name).unlink(missing_ok=True)
        write_record(self._manifest, Record(manifest._asdict(), {}), durable=True)

    def survey(self, names: Iterable[str], ranks: Ranks) -> Survey:
        """Check the records of `names` and their blocks, with the reading shared. Collective."""
        paths = ranks.on_root(lambda: self._records(names))
        with ranks.together():
            mine = [(path, read_record(path)) for path in paths[ranks.rank :: ranks.size]]
        shared = ranks.gather_all({path: record.fields for path, record in mine if record})
        fields = {path: fields for part in shared for path, fields in part.items()}
        blocks = [(path, block) for path in fields for block in _blocks_of(fields[path])]
        with ranks.together():
            bad = {p for p, b in blocks[ranks.rank :: ranks.size] if not is_intact(self.blocks, b)}
        for path in set().union(*ranks.gather_all(bad)):
            del fields[path]
        return Survey(
            {p.name: f["attributes"]["status"] for p, f in fields.items() if "attributes" in f},
            {p.name: f["step"] for p, f in fields.items() if "step" in f},
            [path for path in paths if path not in fields],
            {block.file for path, block in blocks if path in fields},
        )

    def clear(self) -> None:
        """Empty the folder once the output holds everything. Any stage of this can be resumed."""
        for folder in (self.finished, self.checkpoints, self.blocks, self.live):
            shutil.rmtree(folder, ignore_errors=True)
        self._manifest.unlink(missing_ok=True)

    def _records(self, names: Iterable[str]) -> list[Path]:
        finished, checkpoints = names_in(self.finished), names_in(self.checkpoints)
        return [
            (self.finished if name in finished else self.checkpoints) / name
            for name in names
            if name in finished or name in checkpoints
        ]


def names_in(folder: Path) -> set[str]:
    with suppress(FileNotFoundError, NotADirectoryError):
        return set(os.listdir(folder))  # noqa: PTH208 (no Path object for each of many files)
    return set()


def _blocks_of(fields: dict[str, Any]) -> list[Block]:
    return blocks_in([*fields["snapshots"], *fields.get("state", ())])
