"""What `unfold solve` prints and writes, and `--set`."""

import re

import numpy as np
import pytest
import scipy.io
from truth import deviations_for, drawn, loads_by_definition

import unfold
from unfold.cli import main

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def command(tmp_path, capsys):
    """Solve scenes with lbfgs. Gives the printed lines by label, and the result file's entries."""

    def run(scenes, flags="", name="result.npz"):
        unfold.write_scenes(tmp_path / "scenes.npz", scenes)
        words = ["solve", str(tmp_path / "scenes.npz"), "-o", str(tmp_path / name), "--method", "lbfgs"]
        assert main([*words, *flags.split()]) == 0
        lines = {line[:18].strip(): line[18:] for line in capsys.readouterr().out.splitlines()}
        if name.endswith(".csv"):
            return lines, (tmp_path / name).read_text("utf-8").splitlines()
        load = scipy.io.loadmat if name.endswith(".mat") else np.load
        return lines, dict(load(tmp_path / name))

    return run


def test_set_turns_a_file_into_the_problem_with_floors_and_the_gap_is_proven(command, monkeypatch):
    monkeypatch.setattr("unfold.cli.solve._BLOCK", 3)
    scenes = drawn(4)
    lines, result = command(scenes, "--set min_sinr=10dB,12dB,10dB,6dB --set comm_weight=0 --tolerance 1e-6")
    np.testing.assert_allclose(result["sinr"], np.expm1(result["rates"]))
    assert (result["sinr"] >= 10 ** np.array([1, 1.2, 1, 0.6]) * (1 - 1e-9)).all()
    assert lines["lowest SINR"].startswith("6.00 dB")
    assert lines["starved users"] == "0 of 16 get less than 0.01 nats"
    assert f"{result['sum_rate'].mean() / np.log(2):.4f} bit/s/Hz" in lines["mean sum rate"]
    gaps = result["crlb"] / result["crlb_lower_bound"] - 1
    assert 0 <= gaps.min() <= gaps.max() < 1e-3 and f"worst {gaps.max():.1e}" in lines["proven gap"]
    assert "" not in lines
    np.testing.assert_allclose(
        result["zenith_bound"], unfold.error_bounds(scenes, result["beamformer"]).zenith
    )


def test_an_open_gap_hints_at_one_more_sensing_stream(command):
    lines, _ = command(drawn(1, users=0, targets=3)[0], "--sensing-streams 1 --tolerance 1e-6")
    assert lines[""].endswith("try one more sensing stream, --sensing-streams 2")
    assert "lowest SINR" not in lines


def test_starved_users_are_counted_with_a_hint(command):
    scenes = drawn(3)
    lines, result = command(scenes.replace(channels=scenes.channels * [1, 1, 1, 1e-3]))
    assert re.fullmatch("3 of 12 .*--set min_sinr=0dB", lines["starved users"])
    assert "proven gap" not in lines and "crlb_lower_bound" not in result


def test_infeasible_scenes_stay_out_of_the_lowest_sinr_and_the_proof(command):
    lines, result = command(drawn(3, comm_weight=0, min_sinr=[10, 1e5, 20]))
    assert re.fullmatch("10.00 dB.*without the infeasible", lines["lowest SINR"])
    assert lines["proven gap"].endswith("in 2 of the scenes")
    assert np.isinf(result["crlb_lower_bound"]).tolist() == [False, True, False]


def test_a_single_near_field_scene_has_its_bounds_in_degrees_and_metres(command):
    flags = "--set tx_positions=4x4@5cm --set rx_positions=4x5@5cm --set wavelength=3GHz "
    flags += "--set target_distance=40cm,60cm --set known_zenith=true"
    lines, result = command(drawn(1)[0], flags, "result.mat")
    assert lines["azimuth bound"].endswith(f"worst {result['azimuth_bound'].max() * 180 / np.pi:.3g}°")
    assert lines["distance bound"].endswith(f"worst {result['distance_bound'].max():.3g} m")
    assert result["distance_bound"].shape == (2, 1) and "zenith_bound" not in result
    squares = [result[f"{name}_bound"] ** 2 for name in ("azimuth", "distance", "reflection")]
    assert np.sum(squares) == pytest.approx(result["crlb"].item())


def test_one_line_says_what_was_assumed_of_the_channels(command):
    scenes = drawn(2)
    assert command(scenes)[0]["channels"].startswith("assumed exact")
    assert "an NMSE of -20.00 dB," in command(scenes, "--set channel_nmse=-20dB")[0]["channels"]
    both = scenes.replace(channel_deviations=deviations_for(scenes, 3), channel_nmse=[0.1, 0.01])
    assert "up to -10.00 dB and 3 deviation(s)" in command(both)[0]["channels"]


@pytest.mark.parametrize("flags", ["--set stations=each", "--power-limit per_antenna"])
def test_the_fullest_station_is_reported_and_the_proof_knows_the_limits(command, flags):
    scenes = drawn(2, min_sinr=5, comm_weight=0)
    lines, result = command(scenes, f"{flags} --tolerance 1e-6 --sensing-streams 1")
    loads = loads_by_definition(scenes, result["beamformer"], per_antenna=True)
    assert re.fullmatch(
        rf"100.00% of its limit, station \d+ in scene \d; .* {loads.min():.2%}", lines["fullest station"]
    )
    np.testing.assert_allclose(result["crlb_lower_bound"], result["crlb"], rtol=1e-3)


def test_a_negative_cost_is_reported_stored_and_proven(command):
    scenes = drawn(3, min_sinr=10, comm_weight=0)
    lines, result = command(scenes, "--metric gain --max-iterations 1")
    gains = np.abs(unfold.steering_vectors(scenes).conj().mT @ result["beamformer"]) ** 2
    np.testing.assert_allclose(cost := result["sensing_cost"], -gains.sum(axis=(1, 2)))
    assert lines["sensing cost"] == f"Gain: median {np.median(cost):.5g}, mean {cost.mean():.5g}"
    gaps = result["sensing_cost_lower_bound"] / cost - 1
    assert gaps.max() > 1e-3 and f"worst {gaps.max():.1e} above the least cost" in lines["proven gap"]
    assert "crlb_lower_bound" not in result and "--tolerance 1e-6" in lines[""]


def test_there_is_no_proof_for_a_metric_that_is_not_convex(command):
    flags = (
        "--metric SCNR --metric-option clutter_azimuth=-50deg,20deg --metric-option clutter_reflection=0.3"
    )
    lines, result = command(drawn(1, min_sinr=5, comm_weight=0)[0], flags)
    assert lines["sensing cost"] == f"SCNR: {result['sensing_cost']:.5g}"
    assert "proven gap" not in lines and "sensing_cost_lower_bound" not in result


def test_the_worst_outage_is_reported_without_a_proof(command):
    scenes = drawn(2, min_sinr=5, comm_weight=0, channel_nmse="-20dB", max_outage="5%")
    lines, result = command(scenes)
    worst = unfold.outage_probability(scenes, result["beamformer"]).max()
    assert lines["worst outage"] == f"{worst:.3%}, where max_outage is 5%" and "proven gap" not in lines


def test_a_mean_that_few_scenes_make_is_pointed_out(command):
    lines, result = command(drawn(10, power=[1e-3] * 9 + [10], comm_weight=0), "--metric gain")
    assert lines["sensing cost"].endswith("90% of the mean comes from 1 of 10 scenes")
    assert lines["mean sum rate"].endswith(f"median {np.median(result['sum_rate']):.4f} nats")


def test_a_table_says_that_it_has_no_beamformers(command):
    lines, rows = command(drawn(2), name="result.csv")
    assert lines["written to"].endswith("a table without the beamformers") and len(rows) == 3


@pytest.mark.parametrize("name", ["solve", "compare"])
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("min_snr=10dB", "min_snr: no such field"),
        ("self=1", "self: no such field"),
        ("min_sinr", "expected FIELD=VALUE"),
        ("min_sinr=loud", "min_sinr: "),
        ("min_sinr=1,2,3", "min_sinr: found shape [1, 3]"),
    ],
)
def test_a_bad_setting_is_refused_by_name(tmp_path, capsys, name, setting, message):
    unfold.write_scenes(tmp_path / "scenes.npz", drawn(3))
    assert main([name, str(tmp_path / "scenes.npz"), "-o", str(tmp_path / "out"), "--set", setting]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_early_stop_reaches_the_method(tmp_path, capsys):
    unfold.write_scenes(tmp_path / "scenes.npz", drawn(1))
    words = ["solve", str(tmp_path / "scenes.npz"), "-o", str(tmp_path / "out"), "--early-stop"]
    assert main([*words, "--method", "mrt"]) == 2
    assert "early_stop: method mrt cannot honour it" in capsys.readouterr().err
