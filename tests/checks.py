"""Assertions and waits that several test files use."""

import time

import numpy as np

import dnls_mpi


def assert_same_results(path, expected_path, tolerance=0.0):
    with dnls_mpi.load(path) as results, dnls_mpi.load(expected_path) as expected:
        assert [case.name for case in results] == [case.name for case in expected]
        assert len(results) > 0
        for case, other in zip(results, expected, strict=True):
            assert (case.status, case.parameters) == (other.status, other.parameters)
            assert case.series.keys() == other.series.keys()
            for name in ("u", "x", *case.series):
                np.testing.assert_allclose(
                    getattr(case, name), getattr(other, name), rtol=tolerance, atol=tolerance
                )


def seconds_of(path):
    """Each case's measured run time, which computing it again would change."""
    with dnls_mpi.load(path) as results:
        return {case.name: case.attributes["seconds"] for case in results}


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


def whole(block, ranks):
    """The array whose last axis the ranks hold in natural order."""
    return np.concatenate(ranks.gather_all(block), axis=-1)
