"""What earlier runs left at an output, and whether an input may continue it."""

from typing import Any, NamedTuple, Self

from dnls_mpi.config.sweep import Sweep
from dnls_mpi.errors import InputError
from dnls_mpi.storage.case import FileCase
from dnls_mpi.storage.results import Results
from dnls_mpi.storage.workfolder import WorkFolder, stamp


class Earlier(NamedTuple):
    cases: dict[str, dict[str, Any]]  # the parameters and the reference of each, by name
    written: dict[str, str]  # the status of those that the output file holds
    replaces: str | None  # see Manifest
    unfinished: bool  # whether there is a work folder to finish

    @classmethod
    def find(cls, folder: WorkFolder, overwrite: bool) -> Self:
        """With `overwrite`, only the unfinished work of a run that had it too counts."""
        manifest = folder.manifest()
        if overwrite and (manifest is None or manifest.replaces is None):
            return cls.overwritten(folder)
        if manifest is None and not folder.output.exists():
            return cls({}, {}, None, False)
        try:
            results = Results(folder.output)
        except InputError as error:
            if overwrite:
                return cls.overwritten(folder)
            raise InputError(f"{error}; choose another output, or pass --overwrite") from None
        with results:
            in_file = [case for case in results if isinstance(case, FileCase)]
            written = {case.name: case.status for case in in_file}
            if manifest:
                return cls(manifest.cases, written, manifest.replaces, True)
            cases = {
                c.name: c.parameters | {"reference": c.attributes["reference"]} for c in in_file
            }
            return cls(cases, written, None, False)

    @classmethod
    def overwritten(cls, folder: WorkFolder) -> Self:
        return cls({}, {}, stamp(folder.output), False)

    @property
    def norm_points(self) -> int | None:
        """The grid that rough data was normalised on. Added cases must keep to it."""
        found = {case.get("initial.norm_points") for case in self.cases.values()} - {None}
        return found.pop() if len(found) == 1 else None

    def differences(self, sweep: Sweep) -> list[str]:
        """How `sweep` departs from the earlier input, other than by adding cases."""
        present = {entry.name: entry.parameters for entry in sweep.entries}
        added = [parameters for name, parameters in present.items() if name not in self.cases]
        found = []
        for old in [case for name, case in self.cases.items() if name not in present][:50]:
            nearest = min((_changed(old, new) for new in added or present.values()), key=len)
            for name, (before, now) in nearest.items():
                if name == "initial.digest":
                    if len(nearest) == 1:
                        what = old.get("initial.path") or f"the function {old['initial.u']}"
                        found.append(f"the initial data from {what} has changed")
                elif any(new.get(name) == before for new in present.values()):
                    found.append(f"a case with {name} = {before!r} is no longer in the input")
                elif not added:
                    found.append(f"{name} = {before!r} is no longer in the input")
                elif before is not None and now is not None:
                    found.append(f"{name} was {before!r} and is now {now!r}")
                elif "initial.kind" not in nearest:
                    found.append(f"{name} is {'new' if before is None else 'gone'}")
        return list(dict.fromkeys(found))


def _changed(old: dict[str, Any], new: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    names = sorted((old.keys() | new.keys()) - {"reference"})
    return {
        name: (old.get(name), new.get(name)) for name in names if old.get(name) != new.get(name)
    }
