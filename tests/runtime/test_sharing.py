import resource

import numpy as np
import pytest

from dnls_mpi.runtime import sharing

LENGTH = 3000


@pytest.fixture
def attempt(ranks, shared_path, monkeypatch):
    """Ask for shared memory in a folder of the test's own, which must be left empty."""
    monkeypatch.setattr(sharing, "FOLDER", shared_path)

    def ask():
        array = sharing.shared_zeros(ranks, LENGTH, [ranks.share(LENGTH)])
        assert not list(shared_path.iterdir())
        ranks.wait()
        return array

    return ask


def test_each_rank_sees_what_the_others_wrote(attempt, ranks):
    array = attempt()
    array[ranks.rank :: ranks.size] = ranks.rank + 1j
    ranks.wait()
    assert np.array_equal(array, np.arange(LENGTH) % ranks.size + 1j)


def test_all_go_without_if_one_rank_declines(attempt, ranks, monkeypatch):
    if ranks.rank == ranks.size - 1:
        monkeypatch.setenv("DNLS_SHARED_MEMORY", "0")
    assert attempt() is None


def test_all_go_without_if_the_folder_is_missing(attempt, shared_path, monkeypatch):
    monkeypatch.setattr(sharing, "FOLDER", shared_path / "missing")
    assert attempt() is None


def test_all_go_without_if_one_rank_has_a_limited_address_space(attempt, ranks):
    usual = resource.getrlimit(resource.RLIMIT_AS)
    if ranks.is_root:
        resource.setrlimit(resource.RLIMIT_AS, (1 << 45, usual[1]))
    try:
        assert attempt() is None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)
