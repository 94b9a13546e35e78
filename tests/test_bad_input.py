"""A user's mistake at the command line: status 2, a message that names it, and no file changed."""

import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from unfold import draw_scenes
from unfold.cli import COMMANDS as COMMANDS_OF_THE_PROGRAM
from unfold.cli import main

FIELDS = draw_scenes(3, seed=0).fields()
COMMANDS = {
    "solve": ("solve scenes.npz", "unfold.cli.solve.solve"),
    "convert": ("convert scenes.npz", "unfold.cli.convert.conversion"),
    "generate": ("generate --count 2 --seed 0", "unfold.cli.generate.draw_scenes"),
}


@pytest.fixture
def console(monkeypatch):
    """Makes standard output a console of some encoding, and gives a function that reads its bytes."""

    def install(encoding):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        return stream.buffer.getvalue

    return install


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    """Run a command that must be refused, in a folder with scenes and an older output. Gives the message."""
    monkeypatch.chdir(tmp_path)
    np.savez("scenes.npz", **FIELDS)
    Path("output.npz").write_text("older")

    def run(command, output="output.npz"):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        assert main([*command.split(), "-o", output]) == 2
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        printed = capsys.readouterr()
        assert not printed.out
        return printed.err

    return run


@pytest.mark.parametrize("command", ["solve", "convert"])
@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("channels", FIELDS["channels"] * np.nan),
        ("reflection", [np.inf, 1]),
        ("power", 0),
        ("comm_noise", -90),
        ("tx_array", (4, 2)),
        ("rx_array", (10**6, 10**6)),
        ("zenith", np.ones((4, 2))),
        ("azimuth", [-42, 17]),
        ("snapshots", "many"),
        ("radar_noise", None),
    ],
)
def test_a_bad_or_missing_field_is_named(refusal, command, field, value):
    np.savez(
        "scenes.npz", **{name: kept for name, kept in (FIELDS | {field: value}).items() if kept is not None}
    )
    assert f" {field}: " in refusal(f"{command} scenes.npz")


@pytest.mark.parametrize("command", ["solve", "convert", "solve scenes.npz --start"])
@pytest.mark.parametrize("name", ["truncated.npz", "empty.npz", "picture.npz", "absent.npz"])
def test_a_file_that_cannot_be_read_is_named(refusal, command, name):
    Path("truncated.npz").write_bytes(Path("scenes.npz").read_bytes()[:-50])
    Path("empty.npz").touch()
    Path("picture.npz").write_bytes(b"\x89PNG\r\n\x1a\n")
    assert f" {name}: " in refusal(f"{command} {name}")


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("output", ["absent/output.npz", "scenes.npz/output.npz", "."])
def test_an_output_that_cannot_be_written_is_found_before_the_work(refusal, monkeypatch, command, output):
    words, work = COMMANDS[command]
    monkeypatch.setattr(work, lambda *_, **__: pytest.fail("the work began"))
    assert f" {output}: " in refusal(words, output)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert scenes.npz --set power", "expected FIELD=VALUE"),
        ("convert scenes.npz --set power=1 --set power=2", "power: found twice"),
        ("convert scenes.npz --set power=20dB", "power: found '20dB'"),
        ("convert scenes.npz --map channel=H", "channel: no such field"),
        ("convert output.npz", "is also an input"),
        ("generate --count 2 --seed 0 --rx-array 1000000x1000000", "the limit is 4096"),
        ("generate --count 1e12 --seed 0", "the limit is 16 GiB"),
        ("generate --count 2 --seed -1", "seed: found -1"),
        ("solve scenes.npz --sensing-streams 1000000", "sensing_streams: found 1000000"),
        ("solve scenes.npz --start scenes.npz", "beamformer: missing"),
    ],
)
def test_a_bad_option_is_named(refusal, command, message):
    assert message in refusal(command)


def test_the_process_ends_with_status_2_and_one_line(tmp_path):
    command = [
        sys.executable,
        "-m",
        "unfold",
        "solve",
        tmp_path / "absent.npz",
        "-o",
        tmp_path / "result.npz",
    ]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert finished.returncode == 2
    assert finished.stderr.startswith(f"unfold: error: {tmp_path / 'absent.npz'}: cannot be read")
    assert finished.stderr.count("\n") == 1


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-8"])
@pytest.mark.parametrize("command", COMMANDS_OF_THE_PROGRAM)
def test_the_help_prints_on_any_console(console, encoding, command):
    printed = console(encoding)
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert not stop.value.code and command.encode() in printed()
    if command == "generate":
        assert ("δc" if encoding == "utf-8" else "deltac").encode() in printed()


@pytest.mark.parametrize(
    ("encoding", "name", "shown"),
    [
        ("ascii", "波α.npz", b"\\u6ce2alpha.npz"),
        ("cp1252", "é波.npz", b"\xe9\\u6ce2.npz"),
        ("utf-8", "\udce9.npz", b"\xe9.npz"),
    ],
)
def test_any_name_of_a_file_prints_on_any_console(console, tmp_path, encoding, name, shown):
    printed = console(encoding)
    assert main(["generate", "--count=2", "--seed=0", "-o", str(tmp_path / name)]) == 0
    assert shown in printed() and (tmp_path / name).exists()


def test_a_closed_pipe_costs_neither_the_output_file_nor_a_traceback(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "unfold", "generate", "--count=2", "--seed=0", "-o", "scenes.npz"]
    finished = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (141, "")
    assert np.load(tmp_path / "scenes.npz")["channels"].shape == (2, 16, 4)
