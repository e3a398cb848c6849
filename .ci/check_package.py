"""Check the package as users get it: outside the checkout, from a wheel and from a git URL.

Each installation is made read-only, and must then run `link`, two round trips over `ofdm` and the dashboard.
Types and import layers are checked here too, since only an installed copy has blocks/ and flowgraphs/ inside
the package. `make lint` runs this script.
"""

import json
import os
import random
import subprocess
import sys
import tempfile
import urllib.request
import zipfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
TOOLS = Path(sys.executable).parent

R1_ON_OFDM = ["--code", "r1", "--waveform", "ofdm"]
CF32_BYTES = 8  # in a complex sample
DASHBOARD_PATHS = ["", "dashboard.js", "dashboard.css", "plotly.min.js", "links.json", "metrics"]


def run(*command: object, **options: Any) -> None:
    subprocess.run([str(part) for part in command], check=True, **options)


class User:
    """Runs the `sparc-stream` of a virtual environment, with a new home folder."""

    def __init__(self, environment: Path, home: Path) -> None:
        home.mkdir()
        self.home = home
        self.variables = {**os.environ, "HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        self.command = [str(environment / "bin/sparc-stream")]
        if os.geteuid() == 0:  # root ignores file permissions until it gives up this capability
            self.command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all", *self.command]

    def output_of(self, *arguments: str, data: bytes | None = None) -> bytes:
        """Run the command in the home folder, with `data` on its standard input. It must succeed."""
        return subprocess.check_output(
            [*self.command, *arguments], input=data, cwd=self.home, env=self.variables
        )

    def report_of(self, *arguments: str) -> dict[str, Any]:
        return json.loads(self.output_of(*arguments, "--json"))


def check_contents(wheel: Path) -> None:
    """The wheel must hold exactly the package's files that git tracks."""
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    listing = subprocess.check_output(
        ["git", "ls-files", "sparc_stream", "blocks", "flowgraphs"], cwd=ROOT, text=True
    )
    wanted = {f"sparc_stream/{name.removeprefix('sparc_stream/')}" for name in listing.split()}
    assert wanted == shipped, f"the wheel and the checkout differ in {sorted(wanted ^ shipped)}"


def check_types_and_layers(wheel: Path, python: Path) -> None:
    """`python` is that of an environment in which the wheel is installed."""
    config = ROOT / "pyproject.toml"
    run(TOOLS / "mypy", "--config-file", config, "--python-executable", python, "-p", "sparc_stream")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("unpacked")
    run(TOOLS / "lint-imports", config, cwd="unpacked")


def check_link(user: User) -> None:
    over_ipc = user.report_of(
        "link", "--code", "bec-0.1-short", "--channel", "bec:0.1", "--frames", "20", "--transport", "ipc"
    )
    assert over_ipc["frames"] == 20, over_ipc
    with_outer_code = user.report_of("link", "--code", "r1", "--frames", "20")
    assert with_outer_code["frames"] == 20, with_outer_code
    assert with_outer_code["frame_errors"] == 0, with_outer_code


def check_round_trip(user: User) -> None:
    """Send bytes through pipes, to a `decode` that must find the code and the waveform."""
    data = bytes(range(256)) * 10
    samples = user.output_of("encode", *R1_ON_OFDM, data=data)
    assert user.output_of("decode", data=samples) == data


def check_repaired_round_trip(user: User) -> None:
    """Send a file with repair frames, through an outage that takes some of its data frames."""
    data = random.Random(0).randbytes(40_000)  # about 40 frames
    (user.home / "original").write_bytes(data)
    user.output_of("encode", *R1_ON_OFDM, "--repair", "50%", "--in", "original", "--out", "air.cf32")

    # The data frames come first, so the third tenth of the recording holds about six of them.
    recording = user.home / "air.cf32"
    samples_in_a_tenth = recording.stat().st_size // CF32_BYTES // 10
    outage_bytes = samples_in_a_tenth * CF32_BYTES
    with recording.open("r+b") as file:
        file.seek(2 * outage_bytes)
        file.write(bytes(outage_bytes))

    report = user.report_of("decode", "--in", "air.cf32", "--out", "copy")
    assert (user.home / "copy").read_bytes() == data, "the repaired copy differs from the original"
    assert report["repaired_frames"] > 0, f"no frame was repaired: {report}"


def check_dashboard(user: User) -> None:
    """An endless `link` must serve the dashboard's page and all that the page loads, and the metrics."""
    command = [*user.command, "link", "--json", "--frames", "0", "--dashboard", "127.0.0.1:0"]
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(
        command, env=user.variables, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as link:
        try:
            assert link.stderr is not None
            announcement = next(line for line in link.stderr if line.startswith("Dashboard:"))
            url = announcement.split()[1]
            for path in DASHBOARD_PATHS:
                with without_proxy.open(url + path) as reply:
                    assert reply.read(), path
        finally:
            link.kill()


def check_installation(environment: Path, home: Path, compile_first: bool) -> None:
    """Use the package while it is read-only, so that its kernels must be cached in the user's home."""
    user = User(environment, home)
    run("chmod", "-R", "a-w", environment)
    try:
        if compile_first:
            run(*user.command, "compile", env=user.variables)
        check_link(user)
        check_round_trip(user)
        check_repaired_round_trip(user)
        assert list(home.rglob("*.nbi")), "nothing was cached"  # .nbi is the index of Numba's cache
        check_dashboard(user)
    finally:
        run("chmod", "-R", "u+w", environment)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.chdir(folder)  # so that nothing can be imported from the checkout
        run(sys.executable, "-m", "build", "--outdir", folder, ROOT, stdout=subprocess.DEVNULL)
        [wheel] = folder.glob("*.whl")
        check_contents(wheel)

        environment = folder / "environment"
        python = environment / "bin/python"
        pip_install = (python, "-m", "pip", "--quiet", "install")
        run(sys.executable, "-m", "venv", environment)

        run(*pip_install, wheel)
        check_types_and_layers(wheel, python)
        check_installation(environment, folder / "wheel-user", compile_first=True)

        run(*pip_install, "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
        check_installation(environment, folder / "git-user", compile_first=False)
    print("The package works from a wheel and from a git URL.")


if __name__ == "__main__":
    main()
