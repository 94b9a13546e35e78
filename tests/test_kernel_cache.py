"""The kernels' cache on a full disk, when damaged, and in a home folder that two kinds of CPU share."""

import contextlib
import errno
import gc
import os
import signal
import subprocess
import sys
import time

import filelock
import numba
import pytest

import unfold
from unfold.kernels.simd import compiling, second_process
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


WITHOUT_A_MAIN_GUARD = """
import os, sys, time
from test_kernel_cache import double, second_process
os.sched_getaffinity = lambda _: {0, 1}
print("the script runs", flush=True)
second_process.run_beside(double, 1).wait()
double(1)
print(second_process.run_beside(time.sleep, 600).pid, flush=True)
"""


def test_a_second_process_fills_the_cache_and_ends_with_its_script(cache):
    (cache / "script.py").write_text(WITHOUT_A_MAIN_GUARD)
    settings = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, cache / "script.py"]
    run = subprocess.run(command, env=os.environ | settings, check=True, capture_output=True, text=True)
    first, sleeper = run.stdout.splitlines()
    assert first == "the script runs" and "compiling" not in run.stderr
    with pytest.raises(ProcessLookupError):
        os.kill(int(sleeper), 0)


def test_a_second_process_ends_when_its_input_closes_as_when_its_caller_is_killed(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    process = second_process.run_beside(time.sleep, 600)
    time.sleep(0.2)
    process.stdin.close()
    assert process.wait(60) == 1


def test_one_core_or_another_program_gets_no_second_process(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    assert second_process.run_beside(print) is None
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    for executable in ("/opt/MATLAB", "/nowhere/python", None):
        monkeypatch.setattr(sys, "executable", executable)
        assert second_process.run_beside(print) is None


def test_a_kernel_that_another_process_is_compiling_is_waited_for(cache, monkeypatch):
    """The other is played by a lock, and by files that appear while this one waits."""
    double(1)
    (index,) = cache.glob("*/*.nbi")
    hidden = index.rename(cache / "hidden")
    lock = filelock.FileLock(index.with_name(index.name.split(".")[1].rsplit("-", 1)[0] + ".lock"))
    lock.acquire()
    told = []
    monkeypatch.setattr(
        compiling, "_tell", lambda text: (told.append(text), hidden.rename(index), lock.release())
    )
    assert double(2) == 4 and len(told) == 1 and told[0].startswith("waiting for the double kernel")


def test_work_for_meanwhile_starts_only_when_a_kernel_is_compiled_into_the_cache():
    started = []
    for variant in (None, "test", "test"):
        compile_kernel(
            double_kernel, variant, (1,), meanwhile=lambda variant=variant: started.append(variant)
        )
    assert started == ["test"]


def test_a_ctrl_c_that_a_callback_drops_is_raised_after_all(monkeypatch):
    def optimise(*_):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(compiling.KernelPipeline, "optimise", optimise)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            double(1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler and gc.isenabled()
    finally:
        signal.signal(signal.SIGINT, usual)
