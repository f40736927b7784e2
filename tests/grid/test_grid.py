import numpy as np
import pytest

from dnls_mpi.errors import InputError
from dnls_mpi.grid import sizes, transforms
from dnls_mpi.grid.grid import Grid
from dnls_mpi.grid.resample import resampled_modes
from tests.checks import whole


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def part(array, block):
    return array[..., block.start : block.stop]


@pytest.mark.parametrize("points", [25, 35, 64, 210, 1000, 1024, 7 * 1031, 2**16])
def test_transforms_match_numpy(points, ranks):
    u = noise(points)
    with Grid(points, 3.0, ranks) as grid:
        modes = grid.to_modes(part(u, grid.point_block))
        np.testing.assert_allclose(whole(modes, ranks), np.fft.fft(u) / points, atol=1e-14)
        np.testing.assert_allclose(whole(grid.to_values(modes), ranks), u, atol=1e-13)
        np.testing.assert_allclose(
            whole(grid.x(-1), ranks), np.linspace(-1, 2, points, False), atol=1e-14
        )
        assert (
            whole(grid.mode_numbers(), ranks) == np.fft.fftfreq(points, 1 / points).round()
        ).all()
        assert [n for run in grid.mode_runs() for n in run] == grid.mode_numbers().tolist()


def test_a_batch_may_pack_its_messages_over_its_own_input(ranks):
    generator = np.random.default_rng(5)
    for first, second in generator.integers(5, 40, (12, 2)).tolist():
        fields = noise(5, first * second)
        with Grid(first * second, 1.0, ranks) as grid:
            modes, values = grid.rows(6), grid.rows(5)
            for field, row in zip(fields, modes[1:], strict=True):
                grid.load_modes(part(field, grid.mode_block), row)
            transforms.inverse(grid.handle, modes[1:], values, modes)
            found = [whole(grid.values(row), ranks) for row in values]
        np.testing.assert_allclose(found, np.fft.ifft(fields, norm="forward"), atol=1e-11)


def test_no_rank_holds_much_more_than_its_share(ranks):
    with Grid(2**14, 1.0, ranks, padding=1.5) as grid:
        assert grid.rows(1).size < 1.05 * 1.5 * 2**14 / ranks.size
        assert len(grid.point_block) < 1.05 * 2**14 / ranks.size


@pytest.mark.parametrize(("old", "new"), [(64, 100), (100, 64), (35, 64), (64, 35), (36, 49)])
def test_resampling_matches_scipy_on_band_limited_data(old, new, ranks):
    from scipy.signal import resample

    u = noise(old) if new > old else resample(noise(new - 3), old)
    with Grid(old, 1.0, ranks) as source, Grid(new, 1.0, ranks) as target:
        modes = resampled_modes(source.to_modes(part(u, source.point_block)), source, target)
        np.testing.assert_allclose(
            whole(target.to_values(modes), ranks), resample(u, new), atol=1e-13
        )


def test_padding_is_half_again_for_every_even_size():
    assert all(sizes.padded(points, 1.5) == 3 * points // 2 for points in range(4, 3000, 2))
    assert all(sizes.padded(points, 1.5) >= 1.5 * points for points in range(5, 3000, 2))


@pytest.mark.parametrize(
    ("points", "count", "nearest"), [(1021, 2, 1022), (16, 5, 25), (2062, 3, 2061)]
)
def test_a_size_that_cannot_be_split_is_refused_with_the_nearest(points, count, nearest):
    with pytest.raises(InputError, match=f"nearest size that can is {nearest}$"):
        sizes.check_split(points, count)


def test_an_exception_in_a_callback_is_not_lost(ranks, monkeypatch):
    def broken(values):
        raise OSError("the network is down")

    with Grid(64, 1.0, ranks) as grid:
        monkeypatch.setattr(ranks, "sum", broken)
        transforms.reduce_sums(grid.handle)
        if ranks.size == 1:
            assert grid.handle.reduce == 0
        else:
            with pytest.raises(OSError, match="network"):
                grid.raise_failure()
