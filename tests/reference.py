"""The reference values in tests/data, which its README describes."""

from pathlib import Path

import numpy as np

DATA = Path(__file__).parent / "data"
FILES = {"torus": {"length": 2 * np.pi, "lam": 1}, "long_domain": {"length": 10, "lam": -0.7}}


def columns(name):
    table = np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True)
    fields = [column[:-3] for column in table.dtype.names if column.endswith("_re")]
    return {"x": table["x"]} | {f: table[f"{f}_re"] + 1j * table[f"{f}_im"] for f in fields}
