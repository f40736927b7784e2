"""Runs every test that takes the `ranks` fixture on several ranks, with pytest-mpi."""

import re
import sys

import launching
import pytest


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_the_collective_tests_pass_on(count):
    options = ["--with-mpi", "-m", "mpi", "--forbid-skips", "-q", "-p", "no:cacheprovider"]
    output = launching.run(
        *(sys.executable, "-m", "pytest", *options),
        ranks=count,
        cwd=launching.ROOT,
        env={"EXPECTED_RANKS": str(count)},
    ).stdout
    passed = re.findall(r"(\d+) passed", output)
    assert len(passed) == count and len(set(passed)) == 1, output
