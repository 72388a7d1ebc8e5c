#!/usr/bin/env python3
"""Makes a manylinux wheel that carries its libraries and their licences: make_wheel.py BUILD OUT. `make wheel` runs it.

It needs a Debian or Ubuntu machine, whose package database says where each library's licence is. The wheel serves
systems whose glibc is at least as new as that machine's libraries need.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# The GPU's and the cluster's own, which only the plug-ins for CUDA and MPI use.
LEFT_TO_THE_SYSTEM = ("libcublas*", "libcud*", "libcufft*", "libnccl*", "libmpi*")


def output_of(*words: object) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])  # with patchelf
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, env=os.environ | {"PATH": path})
    if done.returncode:
        sys.exit(f"error: {' '.join(map(str, words))} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


def run_module(*words: object) -> None:
    output_of(sys.executable, "-m", *words)


def unpack(wheel: Path, folder: Path) -> Path:
    run_module("wheel", "unpack", wheel, "-d", folder)
    return next(folder.iterdir())


def package_of(library: Path) -> str:
    """dpkg may know the file by its name from before /lib became a link to /usr/lib."""
    owners = output_of("dpkg-query", "--search", f"*{str(library).removeprefix('/usr')}")
    return owners.partition(": ")[0]


def add_licences(tree: Path, linked: Path) -> None:
    """For each library that auditwheel has copied in. It has put a hash into their names."""
    originals = {
        path.name: path for path in map(Path.resolve, map(Path, re.findall(r"=> (/\S+)", output_of("ldd", linked))))
    }
    folder = next(tree.glob("*.dist-info")) / "licenses"
    folder.mkdir(exist_ok=True)
    lines = [
        "The libraries in auricle.libs. Their sources are those of these packages of the system that built the wheel.",
        "",
    ]
    for copy in sorted((tree / "auricle.libs").iterdir()):
        package = package_of(originals[re.sub(r"-[0-9a-f]{8}(?=[.-])", "", copy.name)])
        source = output_of("dpkg-query", "--show", "--showformat=${source:Package} ${source:Version}", package)
        name = package.partition(":")[0]
        shutil.copy(f"/usr/share/doc/{name}/copyright", folder / f"{name}.txt")
        lines.append(f"{copy.name}: source package {source}; licence in {name}.txt")
    system = re.findall(r'PRETTY_NAME="(.*)"', Path("/etc/os-release").read_text())[0]
    lines += ["", f"That system is {system}. The licences refer to the full texts in common-licenses."]
    shutil.copytree("/usr/share/common-licenses", folder / "common-licenses")
    (folder / "README.txt").write_text("\n".join(lines) + "\n")


def main(build: str, out: str) -> None:
    os.environ["AURICLE_BUILD"] = build
    Path(out).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        run_module("pip", "wheel", "--no-deps", "--no-build-isolation", "-w", work / "plain", ROOT)
        tree = unpack(next(work.glob("plain/*.whl")), work / "stripped")
        output_of("strip", "--strip-unneeded", *tree.glob("auricle/native/bin/*"), *tree.glob("auricle/native/lib/*"))
        run_module("wheel", "pack", tree, "-d", work)
        excluded = [word for pattern in LEFT_TO_THE_SYSTEM for word in ("--exclude", pattern)]
        run_module("auditwheel", "repair", *excluded, "-z", 0, "-w", work / "repaired", next(work.glob("*.whl")))
        tree = unpack(next(work.glob("repaired/*.whl")), work / "licensed")
        add_licences(tree, ROOT / build / "lib/libauricle.so.0")
        print(output_of(sys.executable, "-m", "wheel", "pack", tree, "-d", out).strip())


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
