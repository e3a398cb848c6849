"""Other commits of the project, run beside this one. It must be a git clone for that."""

import functools
import io
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

SECOND_RELEASE = "6b0f4e9"

_ROOT = Path(__file__).resolve().parent.parent


@functools.cache
def _unpacked(commit: str) -> Path:
    """A folder that holds that commit's package. It is kept, with the kernels that it compiles."""
    name = subprocess.check_output(["git", "rev-parse", "--short=7", commit], cwd=_ROOT, text=True).strip()
    home = _ROOT / "build/versions" / name
    if home.exists():
        return home
    draft = home.with_suffix(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    archive = subprocess.check_output(
        ["git", "archive", commit, "sparc_stream", "blocks", "flowgraphs"], cwd=_ROOT
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(draft, filter="data")
    for part in ("blocks", "flowgraphs"):
        (draft / part).rename(draft / "sparc_stream" / part)
    return draft.rename(home)


def python(
    *arguments: object, commit: str | None = None, quiet: bool = False, **settings: str
) -> subprocess.Popen[str]:
    """Start Python on this checkout's package, or on a commit's, with pipes and with these variables set."""
    path = {"PYTHONPATH": str(_unpacked(commit))} if commit else {}
    return subprocess.Popen(
        [sys.executable, "-P", *map(str, arguments)],
        env={**os.environ, **path, **settings},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL if quiet else None,
        text=True,
    )


def asked(child: subprocess.Popen[str]) -> float:
    """Have a child time something: it answers each line that it reads with a number."""
    print(file=child.stdin, flush=True)
    return float(child.stdout.readline())
