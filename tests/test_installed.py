"""The examples, and the package as a wheel built from the source archive."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import unfold

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = {
    "differentiate.py": ([], "user 3"),
    "heavy_ball.py": ([], "agree"),
    "weights_card.py": (["--count", "2"], "| per-antenna power |"),
}


def python(*arguments, **options):
    return subprocess.check_output([sys.executable, *arguments], text=True, **options)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_every_example_runs(path, tmp_path):
    arguments, expected = EXAMPLES[path.name]
    assert expected in python(path, *arguments, cwd=tmp_path)


def test_the_wheel_solves_and_trains_from_another_folder(tmp_path):
    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    site, work = tmp_path / "site", tmp_path / "work"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    assert {path.name for path in site.iterdir()} == {"unfold", f"isac_unfold-{unfold.__version__}.dist-info"}
    assert (site / "unfold" / "py.typed").exists()
    # A file in the place of the cache folder stops even root from writing there, like a read-only install.
    (site / "unfold" / "kernels" / "__pycache__").touch()
    work.mkdir()
    environment = {**os.environ, "PYTHONPATH": str(site), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    there = {"cwd": work, "env": environment, "stderr": subprocess.STDOUT}
    assert python("-c", "import unfold.files.resources as found; print(found.CONFIGS)", **there).startswith(
        str(site)
    )
    assert python("-m", "unfold", "--version", **there) == f"unfold {unfold.__version__}\n"

    shutil.copy(ROOT / "data" / "sample.npz", work)
    first, second = (
        python("-m", "unfold", "solve", "sample.npz", "-o", "out.npz", **there) for _ in range(2)
    )
    assert "unfold: compiling" in first and "unfold: compiling" not in second
    expected = unfold.solve(unfold.read_scenes(work / "sample.npz")).objective
    np.testing.assert_array_equal(np.load(work / "out.npz")["objective"], expected)
    python("-m", "unfold", "train", "experiment=quick", "trainer.max_steps=2", "output_dir=run", **there)
    assert (work / "run" / "network.safetensors").exists()
