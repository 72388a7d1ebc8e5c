"""What the scripts share: their Python packages, and the way to the auricle program."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent


def python_with(*packages: str) -> str:
    """This Python if it has the packages, or else one in the user's cache into which they are installed."""
    modules = [package.replace("-", "_") for package in packages]
    if all(importlib.util.find_spec(module) for module in modules):
        return sys.executable
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "auricle" / f"venv-{modules[0]}"
    ready = folder / "+".join(modules)
    if not ready.exists():
        print(f"Installing {', '.join(packages)} into {folder}", file=sys.stderr)
        for command in (
            [sys.executable, "-m", "venv", str(folder)],
            [str(folder / "bin/pip"), "install", "-q", *packages],
        ):
            if subprocess.run(command, stdout=sys.stderr).returncode:
                sys.exit(f"error: could not install {', '.join(packages)}; install them with pip, and run this again")
        ready.touch()
    elif Path(sys.prefix) == folder:
        sys.exit(f"error: {folder} has lost its packages; remove it, and run this again")
    return str(folder / "bin/python")


def require(*packages: str) -> None:
    """Starts the script again in a Python that has the packages, if this one lacks them."""
    os.environ.setdefault("AURICLE_PYTHON", sys.executable)  # a plug-in in Python needs the user's own packages
    python = python_with(*packages)
    if python != sys.executable:
        os.execv(python, [python, *sys.argv])


def find_auricle() -> str:
    """$AURICLE, the build beside these scripts, the installation that holds them, or the one on the PATH."""
    near = (os.environ.get("AURICLE"), HERE.parent / "build/bin/auricle", HERE / "../../../bin/auricle")
    found = next((str(Path(p).resolve()) for p in near if p and Path(p).is_file()), None) or shutil.which("auricle")
    return found or sys.exit("error: there is no auricle program; run make, or set AURICLE to its path")


def auricle(*words: object) -> dict[str, Any]:
    """Runs a command, and returns its JSON if it was asked for that. Raises RuntimeError with its message."""
    done = subprocess.run([find_auricle(), *map(str, words)], capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(done.stderr.rpartition("error: ")[2].strip())
    return json.loads(done.stdout) if "--json" in words else {}
