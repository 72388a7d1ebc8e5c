"""Builds the Python package: runs make, and puts the library, the program and their files inside it."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent


class NativeDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class Wheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        """The library is loaded by ctypes, so any Python 3 of this platform serves."""
        return "py3", "none", super().get_tag()[2]


class Build(build_py):
    def run(self) -> None:
        check = subprocess.run(["bash", "scripts/requirements.sh", "check", "build"], cwd=ROOT)
        if check.returncode:
            raise SystemExit("error: Auricle needs the system libraries that are named above")
        build = os.environ.get("AURICLE_BUILD", "build/wheel")
        subprocess.run(["make", f"BUILD={build}"], cwd=ROOT, check=True)
        super().run()
        native = Path(self.build_lib, "auricle/native")
        shutil.rmtree(native, ignore_errors=True)
        for pattern in ("bin/auricle", "lib/libauricle.so.0", "lib/libauricle_*.so"):
            for file in (ROOT / build).glob(pattern):
                (native / file.parent.name).mkdir(parents=True, exist_ok=True)
                shutil.copy(file, native / file.parent.name)
        for folder in ("configs", "examples", "scripts", "web", "weights"):
            built = shutil.ignore_patterns("__pycache__", "*.so", "runs")
            shutil.copytree(ROOT / folder, native / "share/auricle" / folder, ignore=built)


setup(
    version=re.findall(r'AU_VERSION "(.+)"', (ROOT / "include/auricle_version.h").read_text())[0],
    options={"build": {"build_base": "build/python"}},
    distclass=NativeDistribution,
    cmdclass={"build_py": Build, "bdist_wheel": Wheel},
)
