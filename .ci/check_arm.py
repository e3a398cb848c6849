"""Run the package on an emulated Raspberry Pi 4, and compare its codewords with this machine's.

It needs Debian 12 on x86-64, and installs nothing outside build/arm. Each run compiles the kernels afresh,
the receiver's before the decoder's, and runs every command again from the cache.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / "build/arm"
PYTHON = "python3.11"
DEBIAN_PACKAGES = [  # Python, and the shared libraries that it and the wheels need
    f"{PYTHON}-minimal",
    f"lib{PYTHON}-minimal",
    f"lib{PYTHON}-stdlib",
    "libc6",
    "libgcc-s1",
    "libstdc++6",
    "libgomp1",
    "libcrypt1",
    "libffi8",
    "libssl3",
    "libuuid1",
    "zlib1g",
    "libbz2-1.0",
    "liblzma5",
    "libexpat1",
]
# A wheel may need any glibc up to Debian 12's, which is 2.36.
WHEEL_PLATFORMS = ["manylinux2014_aarch64", *(f"manylinux_2_{minor}_aarch64" for minor in range(24, 37))]
MESSAGE = bytes(range(256)) * 10
OFDM = ["--code", "r1", "--waveform", "ofdm"]
ENCODINGS = [OFDM, ["--code", "r2.5"], ["--code", "awgn-20dB-short"], ["--code", "bec-0.1-short"]]
LOST_SAMPLES = 2000  # cut from a recording's start, with the first preamble, so that a frame must be repaired
# How far samples of unit power may differ, since processors fuse multiplications and additions differently.
TOLERANCE = 1e-5


def fetch_debian_packages() -> None:
    """Unpack the emulator and ARM's Python, with package lists of their own beside the host's."""
    downloads = HOME / "downloads"
    (downloads / "lists/partial").mkdir(parents=True, exist_ok=True)
    (downloads / "status").touch()
    settings = [
        f"Dir::State::Lists={downloads}/lists",
        f"Dir::State::status={downloads}/status",
        f"Dir::Cache={downloads}",
        "APT::Architectures::=amd64",
        "APT::Architectures::=arm64",
    ]
    apt = ["apt-get", "-qq", *(f"--option={setting}" for setting in settings)]
    wanted = ["qemu-user-static:amd64", *(f"{name}:arm64" for name in DEBIAN_PACKAGES)]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "download", *wanted], cwd=downloads, check=True)
    for package in downloads.glob("*.deb"):
        subprocess.run(["dpkg", "--extract", package, HOME / "system"], check=True)


def fetch_wheels(requirements: list[str]) -> None:
    options = [
        "--quiet",
        "--upgrade",
        "--only-binary=:all:",
        f"--python-version={PYTHON.removeprefix('python')}",
    ]
    options += [f"--platform={platform}" for platform in WHEEL_PLATFORMS]
    pip = [sys.executable, "-m", "pip", "install", f"--target={HOME / 'site'}"]
    subprocess.run([*pip, *options, *requirements], check=True)


def set_up() -> None:
    """Fetch the emulator and the dependencies, unless an earlier run did so for the same requirements."""
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    stamp = HOME / "requirements.json"
    if stamp.exists() and json.loads(stamp.read_text()) == requirements:
        return
    fetch_debian_packages()
    fetch_wheels(requirements)
    stamp.write_text(json.dumps(requirements))


def on_arm(work: Path, *arguments: str, data: bytes = b"") -> bytes:
    """Run `sparc-stream` under the emulator, from the package in `work`, and return its standard output."""
    print("sparc-stream", *arguments, flush=True)
    system = HOME / "system"
    emulator = [str(system / "usr/bin/qemu-aarch64-static"), "-cpu", "cortex-a72", "-L", str(system)]
    environment = {
        "PYTHONHOME": str(system / "usr"),
        "PYTHONPATH": str(HOME / "site"),
        "NUMBA_CACHE_DIR": str(work / "cache"),
    }
    command = [*emulator, str(system / "usr/bin" / PYTHON), "-m", "sparc_stream.cli", *arguments]
    return subprocess.check_output(command, input=data, cwd=work, env=environment)


def on_host(*arguments: str, data: bytes) -> bytes:
    return subprocess.check_output([sys.executable, "-m", "sparc_stream.cli", *arguments], input=data)


def check_encoding(work: Path) -> None:
    for options in [OFDM, *ENCODINGS]:  # OFDM comes twice: first to compile, and then from the cache
        expected = np.frombuffer(on_host("encode", *options, data=MESSAGE), np.float32)
        samples = np.frombuffer(on_arm(work, "encode", *options, data=MESSAGE), np.float32)
        np.testing.assert_allclose(samples, expected, rtol=0, atol=TOLERANCE)
        print(f"Its samples differ from this machine's by {np.abs(samples - expected).max():.1g} at most.")


def check_decoding(work: Path) -> None:
    sent = np.frombuffer(on_host("encode", *OFDM, "--repair", "100%", data=MESSAGE), np.complex64)
    air = sent[LOST_SAMPLES:].tobytes()
    for _ in range(2):
        assert on_arm(work, "decode", *OFDM, data=air) == MESSAGE


def check_link(work: Path) -> None:
    for _ in range(2):
        report = on_arm(work, "link", "--code", "r1", "--channel", "awgn:7dB", "--frames", "8", "--json")
        score = json.loads(report)
        assert score["frames"] == 8, score
        assert score["frame_errors"] == 0, score


def main() -> None:
    set_up()
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        # The emulator runs a copy of the package, so that edits during the long run do not disturb it.
        for part in ("sparc_stream", "blocks", "flowgraphs"):
            shutil.copytree(ROOT / part, work / part, ignore=shutil.ignore_patterns("__pycache__"))
        check_encoding(work)
        check_decoding(work)
        check_link(work)
    print("The package works on ARM.")


if __name__ == "__main__":
    main()
