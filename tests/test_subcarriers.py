"""`group_subcarriers`, against the definitions in plain NumPy."""

import numpy as np
import pytest

from unfold import InputError, group_subcarriers


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def multipath(rng, subcarriers, antennas, users, paths, spread=0.02):
    """[F, Nt, K]. The delays are in units of one over the subcarrier spacing."""
    delays = rng.uniform(0, 1, users) + rng.uniform(0, spread, (paths, users))
    turns = np.exp(-2j * np.pi * np.arange(subcarriers)[:, None, None] * delays)
    return np.einsum("fpk,pnk->fnk", turns, gaussian(rng, paths, antennas, users))


def sinr(channels, beamformer, noise):
    gains = np.abs(channels.conj().mT @ beamformer) ** 2
    own = np.eye(*gains.shape[-2:])
    return (gains * own).sum(-1) / ((gains * (1 - own)).sum(-1) + noise)


@pytest.mark.parametrize("seed", range(40))
def test_the_effective_sinr_is_at_least_that_of_the_group(seed):
    rng = np.random.default_rng(seed)
    antennas, users, size = rng.integers(2, 17), rng.integers(1, 4), rng.choice([1, 2, 4, 12, 24])
    band = multipath(rng, 29, antennas, users, rng.integers(1, 9), 10 ** rng.uniform(-4, -1))
    noise = 10 ** rng.uniform(-7, 1)
    for group, (mean, deviations) in enumerate(zip(*group_subcarriers(band, size), strict=True)):
        # The second beamformer leans on whatever the deviations leave out.
        nulling = np.linalg.pinv(np.hstack([mean, *deviations]), rcond=1e-9)[:users].conj().T
        for beamformer in (gaussian(rng, antennas, users + 1), nulling / np.linalg.norm(nulling)):
            leak = (np.abs(deviations.conj().mT @ beamformer) ** 2).sum(axis=(0, 2))
            each = sinr(band[group * size : (group + 1) * size], beamformer, noise)
            effective = np.expm1(np.log1p(each).mean(axis=0))
            assert (effective >= sinr(mean, beamformer, noise + leak) * (1 - 1e-9)).all()


@pytest.mark.parametrize(("size", "paths", "rank"), [(4, 9, 3), (12, 3, 3), (12, 9, 6), (99, 2, 2)])
def test_the_mean_and_the_covariance_are_those_of_the_definition(size, paths, rank):
    band = multipath(np.random.default_rng(size), 26, 6, 2, paths, spread=0.5)
    mean, deviations = group_subcarriers(band, size)
    assert deviations.shape == (-(-26 // size), rank, 6, 2)
    for group, user in np.ndindex(len(mean), 2):
        samples = band[group * size : (group + 1) * size, :, user].T
        along = np.linalg.svd(samples)[0][:, 0].conj() @ samples
        samples = samples * np.exp(1j * (np.angle(along[0]) - np.angle(along)))
        found = deviations[group, :, :, user].T
        np.testing.assert_allclose(mean[group, :, user], samples.mean(axis=1), atol=1e-7)
        np.testing.assert_allclose(found @ found.conj().T, np.cov(samples, bias=True), atol=1e-7)
        assert (np.diff(np.linalg.norm(found, axis=0)) <= 0).all()


@pytest.mark.parametrize("size", [1, 4, 12])
def test_a_delay_alone_leaves_no_deviation(size):
    band = multipath(np.random.default_rng(0), 24, 8, 3, paths=1)
    mean, deviations = group_subcarriers(band, size)
    np.testing.assert_allclose(mean, band[::size], rtol=1e-12)
    assert deviations.shape == (24 // size, 0, 8, 3)


@pytest.mark.parametrize("unit", [1e-200, 1e-7, 1e200])
def test_leading_axes_silent_users_and_any_unit(unit):
    band = gaussian(np.random.default_rng(1), 2, 3, 7, 4, 2) * [1, 0]
    mean, deviations = group_subcarriers(band * unit, 3)
    alone = group_subcarriers(band[1, 2], 3)
    np.testing.assert_allclose(mean[1, 2] / unit, alone[0], atol=1e-7)
    np.testing.assert_allclose(np.abs(deviations[1, 2] / unit), np.abs(alone[1]), atol=1e-7)
    assert not mean[..., 1].any() and not deviations[..., 1].any()


def test_a_large_batch_equals_its_groups_one_by_one():
    band = gaussian(np.random.default_rng(2), 3, 70, 32, 16)
    mean, deviations = group_subcarriers(band, 4)
    for drop, group in np.ndindex(3, 18):
        alone = group_subcarriers(band[drop, 4 * group : 4 * group + 4], 4)
        np.testing.assert_allclose(mean[drop, group], alone[0][0], atol=1e-9)
        np.testing.assert_allclose(
            abs(deviations[drop, group, : alone[1].shape[1]]), abs(alone[1][0]), atol=1e-9
        )


def test_a_band_without_users():
    assert [part.shape for part in group_subcarriers(np.ones((8, 4, 0)), 4)] == [(2, 4, 0), (2, 0, 4, 0)]


@pytest.mark.parametrize(
    ("channels", "size", "message"),
    [
        (np.ones((8, 4, 2)), 0, "size: found 0"),
        (np.ones((8, 4, 2)), 2.5, "size: found 2.5"),
        (np.ones((4, 2)), 2, "subcarriers, antennas, users"),
        (np.full((8, 4, 2), np.nan), 2, "finite"),
    ],
)
def test_bad_input_is_named(channels, size, message):
    with pytest.raises(InputError, match=message):
        group_subcarriers(channels, size)
