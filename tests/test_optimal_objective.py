"""The gradient of the optimum, against central differences of `solve`."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
from truth import deviations_for, drawn

import unfold
from unfold import InputError, metrics
from unfold.nn import optimal_objective

pytestmark = pytest.mark.filterwarnings("error")

FREE = drawn(3)
FLOORS = drawn(3, min_sinr=15, comm_weight=0)
CASES = {
    "free": (FREE, {}),
    "weights": (FREE.replace(user_weights=[[2, 0.3, 0, 1]]), {"method": "lbfgs"}),
    "floors": (FLOORS, {}),
    "floors_and_rate": (FREE.replace(min_sinr=[[25, 25, 0, 1]]), {}),
    "some_floors": (FREE.replace(min_sinr=[0, 25, 0]), {}),
    "nmse": (FREE.replace(channel_nmse=0.1), {}),
    "nmse_floors": (FLOORS.replace(channel_nmse=0.05), {}),
    "deviations": (FLOORS.replace(channel_deviations=deviations_for(FLOORS)), {}),
    "stations": (FLOORS.replace(stations="4x4", station_shares=[1, 2, 3, 4], channel_nmse=0.02), {}),
    "per_antenna": (FREE, {"power_limit": "per_antenna"}),
    "per_antenna_floors": (FREE.replace(min_sinr=[20, 0, 20]), {"power_limit": "per_antenna"}),
    "ceiling": (FREE.replace(sensing_weight=0, max_crlb=[1, 1, 1]), {}),
    "gain": (FLOORS, {"metric": metrics.Gain()}),
    "gain_ceiling": (FREE.replace(sensing_weight=0, max_sensing_cost=-0.005), {"metric": metrics.Gain()}),
    "worst_gain": (FLOORS, {"metric": metrics.Gain(worst=True)}),
    "scnr": (FLOORS, {"metric": metrics.SCNR([-1.2, 1.2], 0.3)}),
}


def value_and_gradient(scenes, **options):
    channels = torch.tensor(scenes.channels, requires_grad=True)
    value = optimal_objective(scenes, channels, **options)
    value.sum().backward()
    return value.detach().numpy(), channels.grad.numpy()


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_equals_finite_differences(case):
    scenes, options = CASES[case]
    if case == "ceiling":
        scenes = scenes.replace(max_crlb=1.3 * unfold.solve(FREE.replace(comm_weight=0)).crlb)
    value, gradient = value_and_gradient(scenes, **options)
    solution = unfold.solve(scenes, tolerance=1e-6, **options)
    np.testing.assert_array_equal(value, solution.objective)
    size = np.linalg.norm(gradient, axis=(1, 2), keepdims=True)
    noise = np.random.default_rng(0).standard_normal((3, 16, 8)).view(complex)
    # The gradient's own direction tests its length, and the random part its other entries.
    step = 3e-3 * (gradient / size + noise / 4)
    above, below = (
        unfold.solve(
            scenes.replace(channels=scenes.channels + sign * step),
            tolerance=1e-6,
            start=solution.beamformer,
            **options,
        ).objective
        for sign in (1, -1)
    )
    np.testing.assert_allclose(
        np.sum(gradient.conj() * step, axis=(1, 2)).real, (above - below) / 2, rtol=1e-3
    )


def test_a_single_scene_gives_a_scalar_and_what_it_gives_in_a_batch():
    value, gradient = value_and_gradient(FLOORS)
    alone = value_and_gradient(FLOORS[1])
    assert alone[0].shape == () and alone[0] == value[1]
    np.testing.assert_allclose(alone[1], gradient[1], rtol=1e-9)


def test_the_relaxation_gives_the_same_gradient():
    pytest.importorskip("cvxpy")
    found, expected = value_and_gradient(FLOORS[0], method="sdr")[1], value_and_gradient(FLOORS[0])[1]
    assert np.linalg.norm(found - expected) < 1e-2 * np.linalg.norm(expected)


def test_an_infeasible_scene_has_minus_infinity_and_no_gradient():
    scenes = FLOORS.replace(min_sinr=[15, 1e6, 15])
    channels = torch.tensor(scenes.channels, requires_grad=True)
    with pytest.warns(unfold.StatusWarning, match="1 INFEASIBLE") as caught:
        value = optimal_objective(scenes, channels)
    value.square().sum().backward()
    assert value[1] == -np.inf and not channels.grad[1].any() and caught[0].filename == __file__
    expected = 2 * value.detach().numpy()[::2, None, None] * value_and_gradient(FLOORS)[1][::2]
    np.testing.assert_allclose(channels.grad[::2], expected)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.float32])
def test_the_gradient_has_the_type_of_the_channels_and_a_zero_channel_has_none(dtype):
    channels = torch.tensor(FREE.channels.real * [1, 1, 1, 0]).to(dtype).requires_grad_()
    optimal_objective(FREE, channels).sum().backward()
    expected = value_and_gradient(FREE.replace(channels=channels.detach()))[1]
    np.testing.assert_allclose(channels.grad, expected if dtype.is_complex else expected.real, atol=1e-7)
    assert channels.grad[..., :3].any() and not channels.grad[..., 3].any()


def test_what_it_cannot_do_is_refused_by_name():
    channels = torch.tensor(FREE.channels, requires_grad=True)
    for scenes, given, options, message in [
        (FLOORS.replace(channel_nmse=0.01, max_outage=0.05), channels, {}, "max_outage: optimal_objective"),
        (FREE, FREE.channels, {}, "channels: found a ndarray"),
        (FREE, channels.mT, {}, "channels: found shape"),
        (FREE, channels[0], {}, "channels: found shape"),
        (FREE, channels, {"tolerence": 1}, "tolerence: no such option"),
        (FREE, channels, {"method": "mrt"}, "method mrt cannot"),
    ]:
        with pytest.raises(InputError, match=message):
            optimal_objective(scenes, given, **options)
    with pytest.raises(InputError, match="no second derivative"):
        torch.autograd.grad(optimal_objective(FREE, channels).sum(), channels, create_graph=True)


def test_the_learned_surface_beats_all_random_phases():
    found = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "ris.py"))
    assert (found["learned"] < found["random"].min(0).values).all()
