"""Scenes for tests, and the metrics of a beamformer worked out from the signal model alone."""

from pathlib import Path

import numpy as np

import unfold

RELEASES = Path(__file__).parent / "releases"
FIRST_WEIGHTS = RELEASES / "0.1" / "network.safetensors"
SECTOR = {"azimuth_range": (-1.0, 1.0), "zenith_range": (1.1, 2.0)}
SHAPES = {
    "paper": {},
    "odd": {"tx_array": (5, 3), "rx_array": (2, 7), "users": 7, "targets": 3},
    "one_of_each": {"tx_array": (2, 2), "rx_array": (3, 2), "users": 1, "targets": 1},
    "few_users": {"users": 1, "targets": 3},
    "sensing_only": {"users": 0},
    "more_users_than_antennas": {"tx_array": (2, 2), "users": 6},
    "line": {"tx_array": (12, 1), "rx_array": (9, 1), "known_zenith": True},
    "watts": {
        "power": 20,
        "comm_noise": 4e-13,
        "radar_noise": 4e-13,
        "reflection_scale": 5e-8,
        "path_loss_db": (80, 140),
    },
}
_SCATTERED = {
    "tx_positions": np.random.default_rng(1).uniform(-0.2, 0.2, (11, 3)),
    "rx_positions": np.random.default_rng(2).uniform(-0.1, 0.3, (13, 3)),
    "wavelength": 0.1,
}
_WEIGHTED = {
    "user_weights": [[2, 0.3, 0, 1]],
    "angle_weight": [3, 0.2],
    "reflection_weight": [0, 40],
    "sensing_weight": 0.7,
}
WIDER = {
    "weighted": _WEIGHTED,
    "positions": _SCATTERED,
    "near_field": _SCATTERED | {"distance_range": (0.7, 2)},
    "near_field_weighted": _SCATTERED
    | _WEIGHTED
    | {"distance_range": (0.7, 2), "distance_weight": [0.5, 4], "known_zenith": True},
}
"""Beyond the paper's problem, but without constraints."""


def drawn(count=5, seed=0, **settings):
    return unfold.draw_scenes(count, seed=seed, **{**SECTOR, **settings})


def random_beamformer(scenes, streams, seed=0):
    """At full power."""
    values = (
        np.random.default_rng(seed).standard_normal((len(scenes), scenes.antennas, 2 * streams)).view(complex)
    )
    return values * (np.sqrt(scenes.power) / np.linalg.norm(values, axis=(1, 2)))[:, None, None]


def _response(shape, azimuth, zenith):
    across = np.exp(1j * np.pi * np.arange(shape[0]) * np.sin(azimuth) * np.sin(zenith))
    up = np.exp(1j * np.pi * np.arange(shape[1]) * np.cos(zenith))
    return np.kron(across, up) / np.sqrt(shape[0] * shape[1])


def _wave(grid, positions, wavelength, azimuth, zenith, distance):
    """What arrives at the antennas from a target, by plain geometry."""
    if grid is not None:
        return _response(grid, azimuth, zenith)
    toward = np.array([np.cos(azimuth) * np.sin(zenith), np.sin(azimuth) * np.sin(zenith), np.cos(zenith)])
    path = (
        np.linalg.norm(distance * toward - positions, axis=1) - distance if distance else -positions @ toward
    )
    return np.exp(-2j * np.pi * path / (wavelength or 1)) / np.sqrt(len(positions))


def _unknown_rows(scene):
    """Of azimuth, zenith, distance, Re α and Im α."""
    return [True, not scene.known_zenith, scene.target_distance is not None, True, True]


def fisher_by_differences(scene, beamformer):
    """From central differences of the noiseless echo of one scene."""

    def echo(unknowns):
        total = 0
        for *place, real, imag in unknowns.T:
            received = _wave(scene.rx_array, scene.rx_positions, scene.wavelength, *place)
            sent = _wave(scene.tx_array, scene.tx_positions, scene.wavelength, *place)
            sent = sent if scene.tx_array is None else sent.conj()
            total = total + (real + 1j * imag) * np.outer(received, sent @ beamformer)
        return total.ravel()

    distance = np.zeros(scene.targets) if scene.target_distance is None else scene.target_distance
    centre = np.array([scene.azimuth, scene.zenith, distance, scene.reflection.real, scene.reflection.imag])
    slopes = []
    for place in np.ndindex(centre.shape):
        if _unknown_rows(scene)[place[0]]:
            shift = np.zeros_like(centre)
            shift[place] = (1e-6, 1e-6, 1e-5)[place[0]] if place[0] < 3 else abs(scene.reflection[place[1]])
            slopes.append((echo(centre + shift) - echo(centre - shift)) / (2 * shift[place]))
    return 2 * scene.snapshots / scene.radar_noise * np.real(np.conj(slopes) @ np.transpose(slopes))


def crlb_by_differences(scene, beamformer):
    """tr(Λ·F⁻¹) of one scene."""
    names = ["angle_weight", "angle_weight", "distance_weight", "reflection_weight", "reflection_weight"]
    weights = np.array([scene.fields().get(name, np.ones(scene.targets)) for name in names])
    variances = np.linalg.inv(fisher_by_differences(scene, beamformer)).diagonal()
    return weights[_unknown_rows(scene)].ravel() @ variances


def error_covariances(scenes):
    """E_k: [..., K, Nt, Nt]."""
    nmse = 0 if scenes.channel_nmse is None else scenes.channel_nmse
    white = nmse * np.linalg.norm(scenes.channels, axis=-2) ** 2 / scenes.antennas
    total = white[..., None, None] * np.eye(scenes.antennas)
    if (deviations := scenes.channel_deviations) is None:
        return total
    return total + np.einsum("...rik,...rjk->...kij", deviations, deviations.conj())


def deviations_for(scenes, directions=2, size=0.05, seed=0):
    """For a batch: each has `size` times its user's amplitude."""
    shape = (len(scenes), directions, scenes.antennas, 2 * scenes.users)
    amplitude = np.linalg.norm(scenes.channels, axis=1)[:, None, None] / np.sqrt(2 * scenes.antennas)
    return size * amplitude * np.random.default_rng(seed).standard_normal(shape).view(complex)


def loads_by_definition(scenes, beamformer, per_antenna=False):
    """Each station's power over its limit: [..., S]."""
    stations = scenes.stations
    if stations is None:
        stations = np.arange(scenes.antennas) * per_antenna
    shares = np.ones(stations.max() + 1) if scenes.station_shares is None else scenes.station_shares
    sent = [np.sum(np.abs(beamformer[..., stations == s, :]) ** 2, axis=(-2, -1)) for s in range(len(shares))]
    return np.stack(sent, axis=-1) / np.multiply.outer(scenes.power, shares / shares.sum())


def cost_by_definition(scenes, beamformer, metric):
    """Of a batch, by the metric's own function in PyTorch."""
    import torch

    return metric(scenes)(torch.tensor(beamformer @ beamformer.conj().mT)).numpy()


def sinr_by_definition(scenes, beamformer):
    """Of one scene or a batch. All that arrives through the channel error is interference."""
    through_error = 0.0
    if scenes.channel_nmse is not None or scenes.channel_deviations is not None:
        through_error = np.einsum(
            "...kil,...li->...k", error_covariances(scenes), beamformer @ beamformer.conj().mT
        )
    heard = np.abs(scenes.channels.conj().mT @ beamformer) ** 2
    own = np.eye(*heard.shape[-2:])
    return np.sum(heard * own, axis=-1) / (
        np.sum(heard * (1 - own), axis=-1) + through_error.real + scenes.comm_noise
    )


def rates_by_definition(scene, beamformer):
    return np.log1p(sinr_by_definition(scene, beamformer))


def with_headroom(scenes, headroom, floors=1.0):
    """Floors in the proportions of `floors`, at the level that leaves this headroom."""
    floors = np.broadcast_to(floors, (len(scenes), scenes.users))
    level = unfold.sinr_headroom(scenes.replace(min_sinr=floors)) / headroom
    return scenes.replace(min_sinr=floors * level[:, None])


def least_crlb(scenes):
    """Under the scenes' floors."""
    return unfold.solve(scenes.replace(comm_weight=0, sensing_weight=1), "lbfgs", tolerance=1e-6).crlb


def assert_full_power(scenes, solution):
    assert np.isfinite(solution.beamformer).all()
    np.testing.assert_allclose(
        np.linalg.norm(solution.beamformer, axis=(-2, -1)) ** 2, scenes.power, rtol=1e-9
    )


def assert_constraints_hold(scenes, solution):
    """In every scene of a batch, judged by the beamformer and not by what the solution says of it."""
    assert_full_power(scenes, solution)
    assert (solution.status != unfold.Status.INFEASIBLE).all()
    if scenes.min_sinr is not None:
        assert (sinr_by_definition(scenes, solution.beamformer) >= scenes.min_sinr * (1 - 1e-9)).all()
    if scenes.max_crlb is not None:
        assert (unfold.evaluate(scenes, solution.beamformer).crlb <= scenes.max_crlb * (1 + 1e-9)).all()


def assert_guarantees(scenes, solution, metric=None, per_antenna=False):
    """Of a batch, for any status: limits, floors and the ceiling hold, and what is reported is true."""
    beamformer, met = solution.beamformer, solution.status != unfold.Status.INFEASIBLE
    assert np.isfinite(beamformer).all() and not np.isnan(solution.objective).any()
    assert loads_by_definition(scenes, beamformer, per_antenna).max() <= 1 + 1e-9
    sinr = sinr_by_definition(scenes, beamformer)
    np.testing.assert_allclose(solution.sinr, sinr, rtol=1e-6, atol=1e-12)
    if scenes.min_sinr is not None and scenes.max_outage is None:
        assert (sinr >= scenes.min_sinr * (1 - 1e-9))[met].all()
    crlb = unfold.evaluate(scenes.replace(max_sensing_cost=None), beamformer).crlb
    cost = crlb if metric is None else cost_by_definition(scenes, beamformer, metric)
    np.testing.assert_allclose(solution.sensing_cost, cost, rtol=1e-6, atol=1e-15)
    np.testing.assert_allclose(solution.crlb[crlb < 1e6], crlb[crlb < 1e6], rtol=1e-6)
    for ceiling in (scenes.max_crlb, scenes.max_sensing_cost):
        assert ceiling is None or (cost <= ceiling + 1e-9 * np.abs(ceiling))[met].all()
    worth = np.sum(np.log1p(sinr) * (1 if scenes.user_weights is None else scenes.user_weights), axis=1)
    sensing = scenes.sensing_weight * np.where(scenes.sensing_weight > 0, cost, 0)
    np.testing.assert_allclose(solution.objective, scenes.comm_weight * worth - sensing, rtol=1e-6, atol=1e-9)


def gaps(scenes, solution, best):
    return (best.objective - solution.objective) / (
        scenes.comm_weight * best.sum_rate + scenes.sensing_weight * best.crlb
    )
