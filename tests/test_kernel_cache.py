"""The kernels' cache on a full disk, when damaged, and in a home folder that two kinds of CPU share."""

import errno
import os
import subprocess
import sys

import numba
import pytest

import unfold
from unfold.kernels.simd.compiling import compile_kernel

ON_ANOTHER_CPU = """
from test_kernel_cache import double
assert double(4) == 8
"""


def double_kernel(value):
    return 2 * value


def double(value):
    return compile_kernel(double_kernel, "test", (value,)).entry_point(value)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def fill_the_disk(monkeypatch, code=errno.ENOSPC):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", refuse)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_a_full_disk_costs_only_the_cache(monkeypatch, capsys, code):
    fill_the_disk(monkeypatch, code)
    assert double(3) == 6
    message = capsys.readouterr().err
    assert os.strerror(code) in message and "NUMBA_CACHE_DIR" in message


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("content", [b"", b"cnowhere\nnothing\n."])
def test_a_damaged_cache_is_made_again_or_passed_over(cache, monkeypatch, capsys, suffix, content):
    double(1)
    (path,) = cache.glob(f"*/*.{suffix}")
    path.write_bytes(content)
    with monkeypatch.context() as while_full:
        fill_the_disk(while_full)
        assert double(2) == 4
    assert (double(3), double(4)) == (6, 8)
    assert capsys.readouterr().err.count("compiling the double kernel") == 3


def test_each_kind_of_cpu_has_files_of_its_own(cache):
    double(1)
    ours = {path: path.read_bytes() for path in cache.glob("*/*")}
    settings = {
        "NUMBA_CACHE_DIR": str(cache),
        "NUMBA_CPU_NAME": "generic",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    subprocess.run([sys.executable, "-c", ON_ANOTHER_CPU], env=os.environ | settings, check=True)
    assert len(list(cache.glob("*/*.nbi"))) == 2
    assert all(path.read_bytes() == content for path, content in ours.items())


def test_a_disabled_compiler_is_named(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(unfold.InputError, match="NUMBA_DISABLE_JIT"):
        double(1)


def test_a_kernel_of_changed_sources_is_not_stored(cache, capsys):
    assert compile_kernel(double_kernel, None, (1,)).entry_point(4) == 8
    assert "restart Python" in capsys.readouterr().err and not list(cache.glob("*/*"))
