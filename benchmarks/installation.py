"""A newcomer's path: install outside the checkout, then `calib new` and `calib fit` every model.

A model that is written as differential equations is fitted too.
It tries a wheel and a git URL, on each Python of CALIB_PYTHONS (by default 3.11 and 3.13), with the
installed files read-only. As root, a bind mount is what makes them so.
"""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

from calib.devices import DEVICES
from tests.benches import ROOT
from tests.tank import write_tank


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def newcomer(python, source, folder):
    venv, home = folder / "venv", folder / "home"
    home.mkdir()
    run(python, "-m", "venv", venv)
    run(venv / "bin" / "pip", "install", source)
    calib, quoted = shlex.quote(str(venv / "bin" / "calib")), shlex.quote(str(venv))
    steps = [f"{calib} new {model} {model} && {calib} fit {model}/fit.toml" for model in DEVICES]
    steps.append(f"{calib} fit {write_tank(home).name}")
    is_root = os.geteuid() == 0
    protect = f"mount --bind -o ro {quoted} {quoted}" if is_root else f"chmod -R a-w {quoted}"
    script = " && ".join([protect, f"! touch {quoted}/probe", *steps])
    environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home), "PYTHONPATH": ""}
    run(*["unshare", "--mount"] * is_root, "sh", "-c", script, cwd=home, env=environment)
    sets = [
        json.loads(path.read_text(encoding="utf-8"))
        for path in home.glob("results/*/parameters.json")
    ]
    return sum(each["validation"]["verdict"] == "validated" for each in sets)


def main():
    with tempfile.TemporaryDirectory() as built:
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", built, ROOT)
        sources = {"wheel": next(Path(built).glob("*.whl")), "git URL": f"git+{ROOT.as_uri()}"}
        for python, kind in product(
            os.environ.get("CALIB_PYTHONS", "python3.11 python3.13").split(), sources
        ):
            with tempfile.TemporaryDirectory() as folder:
                count = newcomer(python, sources[kind], Path(folder))
            version = run(python, "--version").strip()
            print(f"{version}, {kind}: {count} of {len(DEVICES) + 1} validated")


if __name__ == "__main__":
    main()
