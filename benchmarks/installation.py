"""Installs epichoice as a user would, and runs it away from the checkout. For POSIX systems.

python benchmarks/installation.py
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ARGUMENTS = ["run", "sis-protection", "--at", "50", "--json"]
NOBODY = 65534
WITH_EXTRAS = {
    "cluster": ["sweep sir --vary beta=0.2:0.4:3 --out map.zarr"],
    "explorer": ["explore sir --no-browser"],
    "fit": [
        "fit awareness deaths.csv --fit beta --samples 10 --out posterior.nc",
        "forecast awareness deaths.csv --backtest 35:42",
    ],
    "sbml": ["convert sir sir.xml"],
    "sensitivity": ["sensitivity sir --vary beta=0.2:0.4 --vary gamma=0.05:0.1 --count 64"],
}


def check(label, requirement, scratch):
    environment, home = scratch / f"{label}-venv", scratch / f"{label}-home"
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([environment / "bin/pip", "install", "--quiet", requirement], check=True)
    subprocess.run(["chmod", "-R", "a-w", environment], check=True)
    home.mkdir()
    home.chmod(0o777)
    # Permissions do not bind root, so root runs the command as someone else.
    options = {"user": NOBODY} if os.geteuid() == 0 else {}
    options |= {"cwd": home, "env": {"HOME": str(home)}, "text": True}
    options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}

    def run_together(count):
        command = [environment / "bin/epichoice", *ARGUMENTS]
        processes = [subprocess.Popen(command, **options) for _ in range(count)]
        printed = [process.communicate() for process in processes]
        for out, err in printed:
            assert out, err
            assert abs(json.loads(out)["values"]["I"][0] - 0.0638731618) < 1e-9
        return [err for _, err in printed]

    assert any("compiling" in err for err in run_together(2))
    assert run_together(1) == [""]
    for stored in home.rglob("*.nbc"):
        stored.write_bytes(b"damaged")
    assert "compiling" in run_together(1)[0]
    subprocess.run(["chmod", "-R", "u+w", environment], check=True)
    print(f"from a {label}, read-only: two first runs at once, a warm run and a damaged cache pass")


def check_extra(extra, wheel, scratch):
    """With one extra, its commands work and those of the others say what to install."""
    environment, home = scratch / f"{extra}-venv", scratch / f"{extra}-home"
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([environment / "bin/pip", "install", "--quiet", f"{wheel}[{extra}]"], check=True)
    home.mkdir()
    (home / "deaths.csv").write_text(
        "day,deaths\n" + "".join(f"{7 * k},{k * k}\n" for k in range(1, 10))
    )
    for needed, commands in WITH_EXTRAS.items():
        for command in commands:
            words, options = (
                [environment / "bin/epichoice", *command.split()],
                {"cwd": home, "text": True},
            )
            if needed == extra == "explorer":
                with subprocess.Popen(
                    words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options
                ) as server:
                    assert any("http://127.0.0.1" in line for line in server.stdout)
                    server.terminate()
                continue
            done = subprocess.run(words, capture_output=True, **options)
            cure = f"pip install 'epichoice[{needed}]'"
            assert done.returncode == 0 if needed == extra else cure in done.stderr, done
    shutil.rmtree(environment)
    print(f"with [{extra}] alone: its commands work, and the others name their extra")


if __name__ == "__main__":
    scratch = Path(tempfile.mkdtemp())
    try:
        scratch.chmod(0o755)
        build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", scratch, ROOT]
        subprocess.run(build, check=True)
        check("wheel", next(scratch.glob("*.whl")), scratch)
        check("git-url", f"git+{ROOT.as_uri()}", scratch)
        for extra in WITH_EXTRAS:
            check_extra(extra, next(scratch.glob("*.whl")), scratch)
    finally:
        shutil.rmtree(scratch)
