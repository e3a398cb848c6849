"""How kernels are compiled and cached. The kernels here are tiny, so that each test can start afresh."""

import json
import os
import subprocess
import sys
import threading

import pytest

from sparc_stream.kernels.compiler import digest
from sparc_stream.kernels.compiler.progress import CompileProgress
from tests.support.helpers import cli, eventually

KERNELS = """
import numpy as np
from sparc_stream.kernels.compiler.jit import array_kernel, formula, kernel, large, routine
from sparc_stream.kernels.simd.logs import as_floats, from_rotated_floats
from sparc_stream.kernels.simd.vector import exchange, fraction, load, store

@routine
def cube(x, n):
    return x**n + x

@formula
def inlined(x, n):
    return cube(x, n)

@kernel
def strict(x, n):
    return cube(x, n) * x**n

@array_kernel
def loose(x, n):
    return np.full(2, inlined(x, n) * x**n)

@kernel
def vectors(values):
    logs = from_rotated_floats(fraction(exchange(load(values, 0), 1)), 0)
    store(values, 0, as_floats(logs))

@large
@kernel
def big(x, n):
    return cube(x, n)
"""
# Root ignores file permissions until it gives up this capability.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] if os.geteuid() == 0 else []


@pytest.fixture
def python(tmp_path):
    """A function that runs a program in a new process, with KERNELS imported and no home folder.

    Its keyword arguments are environment variables.
    """
    (tmp_path / "kernels.py").write_text(KERNELS)
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    environment["HOME"] = str(tmp_path / "no-home")

    def run(program, **settings):
        done = subprocess.run(
            [*AS_A_USER, sys.executable, "-c", f"from kernels import *\n{program}"],
            cwd=tmp_path,
            env=environment | settings,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done

    yield run
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def make_read_only(folder):
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)


def test_a_kernel_is_the_same_whatever_was_compiled_before_it(python, tmp_path):
    show = """
import re
code = strict.inspect_llvm(strict.signatures[0])
print("NRT_" in code, sorted(set(re.findall(r"= (fmul|fadd|fdiv)((?: [a-z]+)*) double", code))))
"""
    alone = python(f"strict(2.0, 3){show}", NUMBA_CACHE_DIR=str(tmp_path / "alone"))
    later = python(f"loose(2.0, 3); strict(2.0, 3){show}", NUMBA_CACHE_DIR=str(tmp_path / "later"))
    assert "('fmul', '')" in alone.stdout
    assert later.stdout == alone.stdout


def test_a_cached_kernel_finds_the_runtime_that_it_may_refer_to(python):
    """On ARM, a reference that cannot be resolved is a crash."""
    assert "is cached" in python("strict(2.0, 3)").stderr
    second = python("""
from numba.core.runtime import rtsys
print(strict(2.0, 3), sum(strict.stats.cache_hits.values()))
print(bool(rtsys.library.get_pointer_to_function("NRT_decref")))
from llvmlite import binding
print(bool(binding.address_of_symbol("NRT_MemInfo_call_dtor")))
""")
    assert second.stdout.split() == ["80.0", "1", "True", "True"]
    assert second.stderr == ""


@pytest.mark.parametrize("settings", [{}, {"NUMBA_CACHE_DIR": "warm"}], ids=["beside", "named"])
@pytest.mark.slow
def test_a_read_only_cache_is_used_and_what_it_lacks_is_not_called_cached(python, tmp_path, settings):
    python("strict(2.0, 3)", **settings)
    make_read_only(tmp_path)
    warm = python("print(strict(2.0, 3), sum(strict.stats.cache_hits.values()))", **settings)
    assert warm.stdout == "80.0 1\n"  # the result, and one hit in the cache
    assert warm.stderr == ""
    cold = python("strict(2, 3)", **settings).stderr  # the cache has no code for an integer x
    assert "on every run; set NUMBA_CACHE_DIR" in cold
    assert "is cached" not in cold


def test_a_cache_file_that_is_damaged_in_place_is_compiled_afresh(python, tmp_path):
    program = "print(strict(2.0, 3), len(strict.stats.cache_hits))"
    python(program)
    [path] = tmp_path.rglob("*.nbc")
    contents = bytearray(path.read_bytes())
    machine_code = contents.index(b"ELF") + 64
    contents[machine_code : machine_code + 200] = bytes(200)
    path.write_bytes(contents)
    assert python(program).stdout == "80.0 0\n"  # the cache misses
    assert python(program).stdout == "80.0 1\n"  # the cache hits again


def test_vectors_work_where_numba_turns_avx_off(python):
    program = "values = np.arange(16, dtype='f4') / 4; vectors(values); print(*values[:4])"
    assert python(program, NUMBA_ENABLE_AVX="0").stdout == "0.25 0.0 0.75 0.5\n"


@pytest.mark.parametrize("command", [["link", "--code", "r1", "--frames", "2"], ["encode"]])
def test_a_disabled_compiler_is_named_at_once(command):
    done = cli(*command, status=2, input=b"hi", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert "NUMBA_DISABLE_JIT is set" in done.stderr


def test_other_functions_compile_as_usual_after_a_kernel_has_failed_to(python):
    program = """
import gc, numba
try:
    strict("text", 3)
except numba.TypingError:
    print(numba.njit(lambda x: np.sum(x) ** 2)(np.ones(3)), gc.isenabled())
"""
    assert python(program).stdout == "9.0 True\n"


def test_a_large_kernel_is_compiled_by_another_process(python):
    done = python("print(big(2.0, 3), len(big.stats.cache_hits), len(big.stats.cache_misses))")
    assert done.stdout == "10.0 1 0\n"
    assert done.stderr.count("is cached") == 1


def test_a_large_kernel_is_compiled_here_if_no_other_process_can_start(python):
    program = "import sys; sys.executable = '/no/python'; print(big(2.0, 3), len(big.stats.cache_misses))"
    assert python(program).stdout == "10.0 1\n"


COUNTING_SIGNATURES = """
import importlib, json, pkgutil, sys
from sparc_stream import kernels
from sparc_stream.cli import app
from sparc_stream.flowgraphs.warm_up import warm_up
from sparc_stream.kernels.compiler.cache import KernelCache

def signatures():
    counts = {}
    for module in pkgutil.walk_packages(kernels.__path__, "sparc_stream.kernels."):
        for name, thing in vars(importlib.import_module(module.name)).items():
            if isinstance(getattr(thing, "_cache", None), KernelCache):
                counts[f"{thing.__module__}.{name}"] = len(thing.signatures)
    return counts

warm_up()
before = signatures()
for command in sys.argv[1:]:
    assert not app(command.split(), standalone_mode=False), command
print(json.dumps([before, signatures()]))
"""


@pytest.mark.slow
def test_compile_leaves_nothing_for_the_commands_to_compile(tmp_path):
    (tmp_path / "data").write_bytes(bytes(3000))
    tuned = "--sample-rate 1e6 --signal-rate 250e3 --carrier 1e5"
    commands = [
        f"encode --code r1 --repair 25% --peak auto {tuned} --in data --out air.cs16",
        f"decode {tuned} --in air.cs16 --out copy",
        "encode --code bec-0.1 --waveform pilots --in data --out air.cf32",
        "decode --soft --in air.cf32 --out copy",
        "encode --type int16 --in data --out air.wav",
        "decode --in air.wav --out copy",
        "link --code r2 --waveform ofdm --channel awgn:20dB --clock-ppm 9 --frames 2",
        "link --code bsc-0.1-short --frames 2",
    ]
    program = [sys.executable, "-c", COUNTING_SIGNATURES, *commands]
    output = subprocess.check_output(program, cwd=tmp_path, text=True)
    compiled, used = json.loads(output.splitlines()[-1])
    assert len(compiled) > 20
    assert [name for name, count in compiled.items() if count == 0] == []
    assert used == compiled


def test_a_digest_follows_the_kernels_that_are_imported_and_no_others(tmp_path, monkeypatch):
    def of_the_top():
        digest._checksum.cache_clear()
        return digest.source_digest(tmp_path / "top.py")

    monkeypatch.setattr(digest, "_KERNELS", tmp_path)
    (tmp_path / "group").mkdir()
    (tmp_path / "top.py").write_text("from sparc_stream.kernels.group import first, middle\n")
    (tmp_path / "group/middle.py").write_text("from sparc_stream.kernels.bottom import (\n    A,\n)\n")
    (tmp_path / "bottom.py").write_text("A = 1\n")
    first = of_the_top()
    (tmp_path / "group/other.py").write_text("B = 1\n")
    assert of_the_top() == first
    (tmp_path / "bottom.py").write_text("A = 2\n")
    assert of_the_top() != first


def test_a_kernel_that_cannot_be_cached_is_listed(python, tmp_path):
    make_read_only(tmp_path)
    program = (
        "from sparc_stream.kernels.compiler.cache import unsaved_kernels; big(2.0, 3); print(unsaved_kernels)"
    )
    assert python(program).stdout == "['big']\n"


def test_progress_is_reported_only_while_something_compiles(caplog):
    progress = CompileProgress(interval=0.01)
    threads = set(threading.enumerate())
    with progress.compiling("outer"):
        with progress.compiling("inner"):
            pass
        eventually(lambda: "s: outer (1 done)." in caplog.text)
        [reporter] = [each for each in set(threading.enumerate()) - threads if each.name == "compiling"]
    eventually(lambda: not reporter.is_alive())
