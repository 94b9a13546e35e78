"""The examples, and the package as a wheel built from the source archive."""

import os
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import unfold
from unfold.files.source_code import PACKAGE, source_digest
from unfold.kernels.sources import SOURCES

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = {
    "cell_free.py": ([], "Lowest SINR: 10.00 dB\nFullest access point: 0.200 W"),
    "differentiate.py": ([], "user 3"),
    "heavy_ball.py": ([], "agree"),
    "ris.py": ([], "learned phases"),
    "weights_card.py": (["--count", "2"], "| per-antenna power |"),
}
NEEDS_SIONNA = ROOT / "examples/sionna_round_trip.py"
"""test_convert_simulators.py runs it where Sionna is installed."""

SMALLEST_KERNEL = "from unfold.kernels.simd.peak import peak_work; peak_work(1, 'test')"


def python(*arguments, **options):
    return subprocess.check_output([sys.executable, *arguments], text=True, **options)


@pytest.mark.parametrize(
    "path", sorted(set(ROOT.glob("examples/*.py")) - {NEEDS_SIONNA}), ids=lambda path: path.name
)
def test_every_example_runs(path, tmp_path, monkeypatch, capsys):
    arguments, expected = EXAMPLES[path.name]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    runpy.run_path(str(path), run_name="__main__")
    assert expected in capsys.readouterr().out


def lend_compiled_kernels(package):
    """They fit only a copy with the same sources, and spare it a minute of compiling."""
    for path in PACKAGE.glob(f"kernels/*/__pycache__/*_{source_digest(*SOURCES)}_*.nb[ic]"):
        target = package / path.relative_to(PACKAGE)
        target.parent.mkdir(exist_ok=True)
        shutil.copy(path, target)


def test_the_wheel_solves_and_trains_from_another_folder(tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    site, work = tmp_path / "site", tmp_path / "work"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert {path.name for path in site.iterdir()} == {"unfold", f"isac_unfold-{unfold.__version__}.dist-info"}
    assert (site / "unfold" / "py.typed").exists()
    scenes = unfold.read_scenes(ROOT / "data" / "sample.npz")
    expected = unfold.solve(scenes).objective
    unfold.solve(scenes[:2], "lbfgs", start=unfold.solve(scenes[:2], "sca").beamformer, search_rounds=1)
    lend_compiled_kernels(site / "unfold")
    # A file in the place of a cache folder stops even root from writing there, like a read-only install.
    shutil.rmtree(site / "unfold/kernels/simd/__pycache__", ignore_errors=True)
    (site / "unfold/kernels/simd/__pycache__").touch()
    work.mkdir()
    environment = {**os.environ, "PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    there = {"cwd": work, "env": environment, "stderr": subprocess.STDOUT}

    show_configs = "; from unfold.files.resources import CONFIGS; print(CONFIGS)"
    first, second = (python("-c", SMALLEST_KERNEL + show_configs, **there) for _ in range(2))
    assert "unfold: compiling" in first and second == f"{site / 'unfold' / 'conf'}\n"
    assert python("-m", "unfold", "--version", **there) == f"unfold {unfold.__version__}\n"
    python("-m", "unfold", "solve", ROOT / "data" / "sample.npz", "-o", "out.npz", **there)
    np.testing.assert_array_equal(np.load(work / "out.npz")["objective"], expected)
    brief = [
        "experiment=quick",
        "data=paper",
        "data.scenes=32",
        "data.validation_scenes=4",
        "trainer.max_steps=2",
    ]
    python("-m", "unfold", "train", *brief, "output_dir=run", **there)
    assert (work / "run" / "network.safetensors").exists()
