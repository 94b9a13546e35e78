"""`solve` as a function and a command: options, weights files, threads and memory."""

import json
import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import safetensors.numpy
import torch
from truth import drawn

import unfold
from unfold.cli import main
from unfold.files.resources import SHIPPED_WEIGHTS
from unfold.methods.blocks import solve_in_blocks
from unfold.nn import Network


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"method": "newton"}, "method"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": float("nan")}, "tolerance"),
        ({"tolerance": "1e-3"}, "tolerance"),
        ({"search_rounds": -1}, "search_rounds"),
        ({"search_rounds": 1.5}, "search_rounds"),
        ({"sensing_streams": 10**9}, "sensing_streams"),
        ({"threads": 0}, "threads"),
        ({"max_iterations": -1}, "max_iterations"),
        ({"power_limit": "each"}, "power_limit"),
        ({"start": np.zeros((5, 16, 4))}, "start"),
        ({"start": np.ones((5, 16, 5))}, "sensing_streams=1"),
        ({"start": np.full((5, 16, 4), np.nan)}, "start"),
        ({"checkpoint": "missing.safetensors"}, "missing.safetensors"),
        ({"checkpoint": 3}, "checkpoint"),
        ({"layer": "no.such.Layer"}, "layer"),
        ({"layer": torch.nn.Linear}, "layer"),
        ({"method": "sca", "checkpoint": SHIPPED_WEIGHTS}, "checkpoint"),
        ({"method": "mrt", "tolerance": 1e-3}, "tolerance"),
        ({"method": "zf", "power_limit": "per_antenna"}, "power_limit"),
        ({"method": "fp_sgda", "search_rounds": 1}, "search_rounds"),
        ({"method": "wmmse_sdr", "sensing_streams": 0}, "sensing_streams"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, named):
    with pytest.raises(unfold.InputError, match=named):
        unfold.solve(drawn(5), **options)


def test_no_users_and_no_streams_is_refused():
    with pytest.raises(unfold.InputError, match="sensing_streams"):
        unfold.solve(drawn(users=0), sensing_streams=0)


def test_a_result_above_16_gib_is_refused_also_at_the_default_number_of_streams():
    """Scenes without users take next to no memory, while each result has 4,096 × 64 entries."""
    scene = drawn(1, users=0, targets=64, tx_array=(64, 64))
    with pytest.raises(unfold.InputError, match="the limit is 16 GiB"):
        unfold.solve(scene[np.zeros(4097, int)])


def test_an_empty_selection_is_refused():
    with pytest.raises(unfold.InputError, match="empty"):
        unfold.solve(drawn(5)[2:2])


def rewritten(path, change):
    with safetensors.safe_open(SHIPPED_WEIGHTS, "numpy") as file:
        metadata = file.metadata()
    tensors = safetensors.numpy.load_file(SHIPPED_WEIGHTS)
    change(metadata, tensors)
    safetensors.numpy.save_file(tensors, path, metadata)


def architecture(**changes):
    return lambda metadata, _: metadata.update(
        architecture=json.dumps(json.loads(metadata["architecture"]) | changes)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda metadata, _: metadata.update(format_version="4"), "format version 4.*newer"),
        (lambda metadata, _: metadata.pop("format_version"), "no format version"),
        (lambda metadata, _: metadata.update(architecture="{"), "damaged"),
        (lambda _, tensors: tensors.pop("start.constants"), "damaged.*start.constants"),
        (lambda _, tensors: tensors["start.constants"].fill(np.nan), "damaged.*not finite"),
        (lambda _, tensors: tensors["start.constants"].fill(0.5), "damaged.*checksum"),
        (architecture(layers=10**9), "limit"),
        (architecture(layers=3), "damaged"),
        (architecture(options={"gate_width": 10**9}), "limit"),
        (architecture(layer="this.Layer"), "this.Layer.*layer="),
    ],
)
def test_unusable_weights_get_a_message(tmp_path, change, message):
    rewritten(tmp_path / "weights", change)
    with pytest.raises(unfold.InputError, match=message):
        unfold.solve(drawn(), checkpoint=tmp_path / "weights")
    assert "this" not in sys.modules


@pytest.mark.parametrize("length", [0, 5, 200, -1])
def test_truncated_weights_get_a_message(tmp_path, length):
    (tmp_path / "weights").write_bytes(SHIPPED_WEIGHTS.read_bytes()[:length])
    with pytest.raises(unfold.InputError, match="damaged or not a weights file"):
        unfold.solve(drawn(), checkpoint=tmp_path / "weights")


def test_a_rewritten_checkpoint_is_read_again(tmp_path):
    for layers in (2, 3):
        Network(layers).save(tmp_path / "weights")
        assert unfold.solve(drawn(1)[0], checkpoint=tmp_path / "weights").iterations == layers


def test_solving_loads_no_heavy_package():
    heavy = "{'torch', 'lightning', 'hydra', 'cvxpy', 'matplotlib'}"
    code = (
        f"import sys, unfold; unfold.solve(unfold.draw_scenes(9, seed=0)); print({heavy} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def objectives(seed):
    return unfold.solve(drawn(2500, seed=seed), threads=2).objective


@pytest.mark.filterwarnings("ignore::unfold.StatusWarning")
def test_threads_and_forked_workers_give_the_same_results():
    expected = [unfold.solve(drawn(2500, seed=seed), threads=1).objective for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(objectives, range(3))), expected)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        np.testing.assert_array_equal(pool.map_async(objectives, range(3)).get(120), expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_as_many_threads_work_as_were_asked_for(threads):
    scenes, meeting, seen = drawn(6), threading.Barrier(threads, timeout=60), set()

    def solve_part(place):
        seen.add(threading.get_ident())
        meeting.wait()
        return unfold.solve(scenes[place])

    solve_in_blocks(solve_part, 6, 1, threads, False)
    assert len(seen) == threads


@pytest.mark.parametrize("threads", [1, 2])
def test_blocks_with_fewer_streams_get_columns_of_zeros(threads):
    scenes, streams = drawn(5), [1, 3, 0, 2, 1]
    parts = [unfold.solve(scenes[i : i + 1], sensing_streams=count) for i, count in enumerate(streams)]
    whole = solve_in_blocks(lambda place: parts[place.start], 5, 1, threads, False)
    for index, (part, count) in enumerate(zip(parts, streams, strict=True)):
        expected = np.pad(part.beamformer[0], ((0, 0), (0, 3 - count)))
        np.testing.assert_array_equal(whole.beamformer[index], expected)
        assert whole.objective[index] == part.objective[0]


def test_an_interrupt_stops_every_thread():
    scenes, calls, began = drawn(1), [], threading.Event()

    def solve_part(place):
        calls.append(place)
        if threading.current_thread() is caller:
            began.set()
            raise KeyboardInterrupt
        began.wait(60)
        return unfold.solve(scenes)

    caller = threading.current_thread()
    with pytest.raises(KeyboardInterrupt):
        solve_in_blocks(solve_part, 10_000, 1, 2, False)
    assert len(calls) < 1000


def test_the_command_writes_what_the_function_returns(tmp_path, capsys):
    scenes, path, first = drawn(), str(tmp_path / "scenes.npz"), str(tmp_path / "first.mat")
    unfold.write_scenes(path, scenes)
    assert main(["solve", path, "-o", first, "--method", "rzf"]) == 0
    flags = ["--start", first, "--tolerance", "1e-6", "--search-rounds", "1", "--power-limit", "per_antenna"]
    assert main(["solve", path, "-o", str(tmp_path / "result.npz"), *flags]) == 0
    start = unfold.solve(scenes, "rzf").beamformer
    expected = unfold.solve(scenes, start=start, tolerance=1e-6, search_rounds=1, power_limit="per_antenna")
    with np.load(tmp_path / "result.npz") as result:
        for name, values in vars(expected).items():
            np.testing.assert_array_equal(result[name], values)
    assert f"{expected.sum_rate.mean():.4f} nats" in capsys.readouterr().out


def test_the_command_does_not_write_over_its_scenes(tmp_path):
    path = tmp_path / "scenes.npz"
    unfold.write_scenes(path, drawn())
    assert main(["solve", str(path), "-o", str(path)]) == 2
    assert len(unfold.read_scenes(path)) == 5
