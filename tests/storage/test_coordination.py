import os
import threading
import time

import numpy as np
import pytest

from dnls_mpi.errors import InputError
from dnls_mpi.storage import lock
from dnls_mpi.storage.live import Queue


def test_racing_ranks_take_each_case_once(shared_path, ranks):
    queue = Queue(shared_path, range(3, 500))
    taken = list(iter(queue.take, None))
    assert taken == sorted(taken)
    assert sorted(n for share in ranks.gather_all(taken) for n in share) == list(range(3, 500))


def test_cases_go_out_in_order_however_the_groups_take_turns(tmp_path):
    queues = [Queue(tmp_path, range(300)) for _ in range(40)]
    turns = np.random.default_rng(0).integers(40, size=340)
    assert [queues[turn].take() for turn in turns] == [*range(300), *[None] * 40]


@pytest.fixture
def quick_lock(monkeypatch):
    monkeypatch.setattr(lock, "BEAT", 0.05)
    monkeypatch.setattr(lock, "STALE", 0.5)


@pytest.mark.usefixtures("quick_lock")
def test_a_held_lock_refuses_a_second_run(tmp_path):
    path = tmp_path / "parts/lock"
    with lock.hold(path):
        assert lock.is_held(path)
        with pytest.raises(InputError, match="another run is using"), lock.hold(path):
            pass
    assert not lock.is_held(path) and not path.parent.exists()


@pytest.mark.usefixtures("quick_lock")
def test_another_hosts_lock_counts_while_it_beats_whatever_the_disks_clock(tmp_path):
    path, alive = tmp_path / "lock", threading.Event()
    path.write_text("another-node")

    def beat():
        while not alive.wait(0.02):
            os.utime(path, (time.time() - 3600,) * 2)

    other = threading.Thread(target=beat)
    other.start()
    with pytest.raises(InputError, match="another run"), lock.hold(path):
        pass
    alive.set()
    other.join()
    os.utime(path, (time.time() + 3600,) * 2)
    with lock.hold(path):
        assert path.read_text() != "another-node"
