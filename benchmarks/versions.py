"""Runs Python on this checkout's package or on an earlier commit's, and finds GNU Radio's Python.

An earlier commit is unpacked from git, so the checkout must be a git clone. A script that runs under such a
commit may use only the names that the package had then.
"""

import functools
import io
import os
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Mapping
from pathlib import Path

from benchmarks.measure import ROOT, Timer

SECOND_RELEASE = "6b0f4e9"
GNURADIO_PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")


@functools.cache
def _unpacked(commit: str) -> Path:
    """A folder that holds the commit's package. The folder is kept, so its kernels are compiled only once."""
    name = subprocess.check_output(["git", "rev-parse", "--short=7", commit], cwd=ROOT, text=True).strip()
    home = ROOT / "build/versions" / name
    if home.exists():
        return home
    draft = home.with_suffix(".draft")  # an interrupted run must not leave half a package at `home`
    shutil.rmtree(draft, ignore_errors=True)
    archive = subprocess.check_output(
        ["git", "archive", commit, "sparc_stream", "blocks", "flowgraphs"], cwd=ROOT
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(draft, filter="data")
    for part in ("blocks", "flowgraphs"):  # installing would move these into the package
        (draft / part).rename(draft / "sparc_stream" / part)
    return draft.rename(home)


def start_python(
    *arguments: object,
    commit: str | None = None,
    quiet: bool = False,
    variables: Mapping[str, str] | None = None,
) -> subprocess.Popen[str]:
    """Start Python, with pipes for its standard input and output.

    Args:
        arguments: Python's command line.
        commit: The commit whose package the child imports. By default it imports this checkout's.
        quiet: Whether to discard the child's standard error.
        variables: Further environment variables.
    """
    environment = dict(os.environ)
    if commit:
        environment["PYTHONPATH"] = str(_unpacked(commit))
    if variables:
        environment.update(variables)
    return subprocess.Popen(
        # -P keeps the working folder, which has this checkout's package, off the import path.
        [sys.executable, "-P", *map(str, arguments)],
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if quiet else None,
        text=True,
    )


def child_timer(child: subprocess.Popen[str]) -> Timer:
    """Make a timer of a child that, for each line it reads, does its job and prints the seconds taken."""

    def timer() -> float:
        assert child.stdout is not None
        print(file=child.stdin, flush=True)
        return float(child.stdout.readline())

    return timer
