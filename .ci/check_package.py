"""Check the package as users get it: outside the checkout, from a wheel and from a git URL.

Types and import layers are checked here too, since only an installed copy has blocks/ and
flowgraphs/ inside the package.
"""

import json
import os
import subprocess
import sys
import tempfile
import urllib.request
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = Path(sys.executable).parent
# Root ignores file permissions until it gives up this capability.
OBEY_PERMISSIONS = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] * (os.geteuid() == 0)


def run(*command: object, **options: object) -> None:
    subprocess.run([str(part) for part in command], check=True, **options)


def check_contents(wheel: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    listing = subprocess.check_output(
        ["git", "ls-files", "sparc_stream", "blocks", "flowgraphs"], cwd=ROOT, text=True
    )
    wanted = {f"sparc_stream/{name.removeprefix('sparc_stream/')}" for name in listing.split()}
    assert wanted == shipped, f"the wheel and the checkout differ in {sorted(wanted ^ shipped)}"


def check_link_and_dashboard(environment: Path, home: Path, compile_first: bool) -> None:
    """From a read-only install. The kernels are cached in the user's own folder instead."""
    command = [*OBEY_PERMISSIONS, str(environment / "bin/sparc-stream"), "link", "--json"]
    settings = {**os.environ, "HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
    run("chmod", "-R", "a-w", environment)
    try:
        if compile_first:
            run(*command[:-2], "compile", env=settings)
        coded = ["--code", "bec-0.1-short", "--channel", "bec:0.1", "--frames", "20", "--transport", "ipc"]
        assert json.loads(subprocess.check_output(command + coded, env=settings))["frames"] == 20
        outer = json.loads(
            subprocess.check_output([*command, "--code", "r1", "--frames", "20"], env=settings)
        )
        assert (outer["frames"], outer["frame_errors"]) == (20, 0)
        radio, data = ["--code", "r1", "--waveform", "ofdm"], bytes(range(256)) * 10
        samples = subprocess.check_output([*command[:-2], "encode", *radio], input=data, env=settings)
        assert subprocess.check_output([*command[:-2], "decode"], input=samples, env=settings) == data
        assert list(home.rglob("*.nbi")), "nothing was cached"
        watched = [*command, "--frames", "0", "--dashboard", "127.0.0.1:0"]
        with subprocess.Popen(
            watched, env=settings, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as link:
            try:
                url = next(line for line in link.stderr if line.startswith("Dashboard:")).split()[1]
                for path in ("", "dashboard.js", "dashboard.css", "plotly.min.js", "links.json", "metrics"):
                    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                        url + path
                    ) as reply:
                        assert reply.read(), path
            finally:
                link.kill()
    finally:
        run("chmod", "-R", "u+w", environment)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        environment = Path(folder) / "environment"
        pip = environment / "bin/python", "-m", "pip", "--quiet"
        run(sys.executable, "-m", "build", "--outdir", folder, ROOT, stdout=subprocess.DEVNULL)
        [wheel] = Path(folder).glob("*.whl")
        check_contents(wheel)
        run(sys.executable, "-m", "venv", environment)
        run(*pip, "install", wheel)

        config = ROOT / "pyproject.toml"
        run(TOOLS / "mypy", "--config-file", config, "--python-executable", pip[0], "-p", "sparc_stream")
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall("unpacked")
        run(TOOLS / "lint-imports", config, cwd="unpacked")

        check_link_and_dashboard(environment, Path(folder) / "wheel-user", compile_first=True)
        run(*pip, "install", "--force-reinstall", "--no-deps", f"git+{ROOT.as_uri()}")
        check_link_and_dashboard(environment, Path(folder) / "git-user", compile_first=False)
    print("The package works from a wheel and from a git URL.")


main()
