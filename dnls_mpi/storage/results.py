"""Reading a sweep's results, finished or not."""

import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from dnls_mpi.errors import InputError
from dnls_mpi.storage.case import CaseResult, FileCase, FolderCase, plain
from dnls_mpi.storage.files import check_version
from dnls_mpi.storage.workfolder import Manifest, WorkFolder, names_in, stamp

Table = dict[str, NDArray[Any]]

_FIGURES = ("status", "steps", "tau_used", "mass_drift", "momentum_drift", "energy_drift")
_REMARKS = ("seconds", "reference", "reason", "warnings")


def load(path: str | os.PathLike[str]) -> "Results":
    """Open the results of a sweep. Of an unfinished one, the cases that have ended are there."""
    folder = WorkFolder(Path(path))
    manifest = folder.manifest()
    if manifest is None and names_in(folder.finished) and not folder.output.exists():
        raise InputError(
            f"the manifest in {folder.path} is damaged; the same `dnls run` command mends it"
        )
    return Results(folder, manifest)


class Results:
    """The cases of a sweep in the order of its input: iterate, index by number or name, or select.

    Made by `load`. `input` is the input's text, `swept` names the parameters that differ between
    cases, and `waiting` names the cases that have not ended.
    """

    def __init__(self, folder: WorkFolder, manifest: Manifest | None) -> None:
        """Without a manifest, these are the results in the output file alone."""
        self.path, self._whole = folder.output, manifest is None
        self._file = None
        if manifest is None or stamp(self.path) not in ("", manifest.replaces):
            self._file = open_output(self.path)
        groups = self._file and self._file["cases"]
        stored = _column(self._file["summary/name"]).tolist() if self._file else []
        manifest = manifest or _manifest_of(self._file, stored)
        self.input, self.swept = manifest.text, manifest.swept

        in_folder, in_file = set() if self._whole else names_in(folder.finished), set(stored)
        self._cases: dict[str, CaseResult] = {}
        for name, planned in manifest.cases.items():
            if name in in_folder:
                self._cases[name] = FolderCase(name, planned, folder)
            elif name in in_file:
                self._cases[name] = FileCase(name, planned, groups)
        self._names = list(self._cases)
        self.waiting = [name for name in manifest.cases if name not in self._cases]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def __repr__(self) -> str:
        return f"<results in {self.path}: {len(self)} cases ended, {len(self.waiting)} waiting>"

    def __len__(self) -> int:
        return len(self._cases)

    def __iter__(self) -> Iterator[CaseResult]:
        return iter(self._cases.values())

    def __contains__(self, name: object) -> bool:
        return name in self._cases

    def __getitem__(self, key: str | int) -> CaseResult:
        return self._cases[key if isinstance(key, str) else self._names[key]]

    def select(self, where: Mapping[str, Any] | None = None, /, **short: Any) -> list[CaseResult]:
        """The cases with the given values: `select({"time.tau": 2**-8})` or `select(tau=2**-8)`."""
        known = {name for case in self for name in case.attributes}
        asked = {**(where or {}), **short} if known else {}
        wanted = {_full_name(name, known): value for name, value in asked.items()}
        return [
            case
            for case in self
            if all(_same(name, case.attributes.get(name), value) for name, value in wanted.items())
        ]

    def one(self, where: Mapping[str, Any] | None = None, /, **short: Any) -> CaseResult:
        """Like `select`, for values that exactly one case has."""
        cases = self.select(where, **short)
        if len(cases) != 1:
            raise InputError(
                f"{len(cases)} cases match, not one; the sweep varies "
                f"{', '.join(self.swept) or 'nothing'}"
            )
        return cases[0]

    @property
    def summary(self) -> Table:
        """Columns with a row for each case, ready for `pandas.DataFrame`."""
        if self._whole and self._file is not None:
            return {name: _column(column) for name, column in self._file["summary"].items()}
        return summarise(list(self), self.swept)


def open_output(path: Path) -> Any:
    if not path.exists():
        raise InputError(f"{path} does not exist")
    try:
        # An output is never changed in place, so readers need no lock, which some mounts lack.
        file = h5py.File(path, "r", locking=False)
    except OSError:
        try:
            file = h5py.File(path, "r")  # HDF5 insists on the flags of a reader already there.
        except OSError as error:
            raise InputError(f"{path} cannot be read as a result of dnls_mpi: {error}") from None
    version = file.attrs.get("format_version")
    try:
        if isinstance(version, np.integer):
            check_version(path, int(version))
        if not isinstance(version, np.integer) or "summary/name" not in file:
            raise InputError(f"{path} is not a result of dnls_mpi")
    except InputError:
        file.close()
        raise
    return file


def _manifest_of(file: Any, names: list[str]) -> Manifest:
    text, swept = plain(file.attrs["input"]), plain(file.attrs["swept"]).split()
    return Manifest(text, swept, {name: {} for name in names}, None)


def summarise(cases: Sequence[CaseResult], swept: Sequence[str]) -> Table:
    errors = sorted(
        {name for case in cases for name in case.attributes if name.startswith("error_")}
    )
    names = (*swept, *_FIGURES, *errors, *_REMARKS)
    rows = (
        {"name": case.name} | {name: case.attributes.get(name) for name in names} for case in cases
    )
    return table_of(rows) or {name: np.array([]) for name in ("name", *names)}


def table_of(rows: Iterable[Mapping[str, Any]]) -> Table:
    """Rows with the same keys, as columns. None becomes NaN, or the empty text."""
    listed, columns = list(rows), {}
    for name in listed[0] if listed else ():
        values = [row[name] for row in listed]
        blank = "" if any(isinstance(value, str) for value in values) else math.nan
        columns[name] = np.array([blank if value is None else value for value in values])
    return columns


def _column(dataset: Any) -> NDArray[Any]:
    values: NDArray[Any] = dataset[()]
    return (
        np.strings.decode(values, "utf-8", "surrogateescape")
        if values.dtype.kind == "S"
        else values
    )


def _full_name(name: str, known: set[str]) -> str:
    matches = [name] if name in known else [full for full in known if full.endswith(f".{name}")]
    if len(matches) != 1:
        choices = sorted(matches or (full for full in known if "." in full))
        raise InputError(f"{name} does not name one parameter; choose from {', '.join(choices)}")
    return matches[0]


def _same(name: str, stored: Any, wanted: Any) -> bool:
    if isinstance(stored, int | float):
        if not isinstance(wanted, numbers.Real | np.bool_):
            raise InputError(f"{name} is selected by one number, such as 2**-8, not by {wanted!r}")
        exact = isinstance(stored, int)
        return bool(stored == wanted) if exact else math.isclose(stored, wanted, rel_tol=1e-12)
    if name in ("time.method", "initial.kind", "status"):
        return bool(stored == str(wanted).lower())
    return bool(stored == wanted)
