import re

import h5py
import pytest


def test_a_sound_install(dnls, tmp_path):
    if not h5py.get_config().mpi:
        pytest.skip("h5py is serial")
    output = dnls("doctor", env={"OMP_NUM_THREADS": "1"})
    assert "2 ranks wrote and read" in output and "through the mpio driver" in output
    assert {line.split()[0] for line in output.splitlines()[1:]} == {"ok"}
    assert not list(tmp_path.iterdir())


def test_too_many_threads(dnls):
    output = dnls("doctor", ranks=2, env={"OMP_NUM_THREADS": "8"}, expect=1)
    assert len(re.findall("PROBLEM threads +OMP_NUM_THREADS=8", output)) == 1
