#!/usr/bin/env python3
"""Writes docs/reference from the program's own help and the public headers. A test fails if they have drifted apart."""

import os
import re
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))

from own_files import write_own
from support import HERE, find_auricle

NOTICE = "`tools/make_reference.py` makes this page from the source.\n"
LIBRARY_HEADERS = ("include/auricle.h", "include/auricle_arrays.h", "include/auricle_training.h")
FORMER_NAMES = ("base/compat.h", "kernels/team.h")
READ_FIRST = (
    "nn/ops.h",
    "nn/layers.h",
    "nn/losses.h",
    "nn/tape.h",
    "nn/optimiser.h",
    "models/plugin.h",
    "models/model.h",
    "models/upsampler.h",
    "base/config.h",
)


def output_of(*words: str) -> str:
    done = subprocess.run([find_auricle(), *words], capture_output=True, text=True)
    return done.stdout + done.stderr


def cell(text: str) -> str:
    return text.replace("|", "\\|")


def commands() -> str:
    page = f"# Commands\n\n{NOTICE}`train` is the same as `auricle train`.\n"
    for name in re.findall(r"^  ([a-z]+) +[A-Z]", output_of("--help"), re.MULTILINE):
        usage, summary, options, example = output_of(name, "--help").split("\n\n")
        page += f"\n## {name}\n\n{' '.join(summary.split())}\n\n```text\n{usage.removeprefix('usage: ')}\n```\n\n"
        page += "| Option | Meaning |\n| --- | --- |\n"
        for entry in re.split(r"\n(?=  -)", options):
            option, meaning = re.split(r"\s{2,}", entry.strip(), maxsplit=1)
            page += f"| `{option}` | {cell(' '.join(meaning.split()))} |\n"
        words = example.removeprefix("example:").replace("\\\n", "").split()
        page += f"\nFor example: `{' '.join(words)}`\n"
    return page


def keys_of(model: str) -> dict[str, str]:
    """A table's row for each key."""
    rows, section, comment = {}, "", ""
    for line in output_of("train", "--help-config", model).splitlines():
        if line.startswith("["):
            section = line.strip("[]")
        elif line.startswith("#"):
            comment += line[1:]
        elif "=" in line:
            key, value = map(str.strip, line.split("=", 1))
            rows[f"{section}.{key}"] = f"| `{section}.{key}` | {cell(value)} | {cell(comment.strip())} |\n"
            comment = ""
    del rows["model.name"]
    return rows


def config_keys() -> str:
    names = re.findall(r"\w+(?:\|\w+)+", output_of("train", "--help-config", "?"))[0].split("|")
    models = {name: keys_of(name) for name in names if name != "anygrid"}  # version 1 is for old checkpoints alone
    common = {key: row for key, row in models[names[0]].items() if all(m.get(key) == row for m in models.values())}
    tables = {"Every model": common} | {name: {k: m[k] for k in m if k not in common} for name, m in models.items()}
    page = (
        f"# Config keys\n\n{NOTICE}`model.name` chooses one of the models below. A shipped config sets many of these.\n"
    )
    for title, rows in tables.items():
        page += f"\n## {title}\n\n| Key | Default | Meaning |\n| --- | --- | --- |\n{''.join(rows.values())}"
    return page


def header_section(header: str) -> str:
    """Its opening comment as prose, and its declarations."""
    opening, _, text = (HERE.parent / header).read_text().partition("*/")
    if 'extern "C" {\n#endif\n' in text:
        body = text.split('extern "C" {\n#endif\n', 1)[1].rsplit("#ifdef __cplusplus\n}", 1)[0]
    else:
        body = re.sub(r"(?m)^#include .*\n", "", text.split("\n", 3)[3]).rsplit("#endif", 1)[0]
    prose = re.sub(r"(?m)^ \* ?|^/\* ", "", opening).strip()
    return f"\n## {header.removeprefix('include/')}\n\n{prose}\n\n```c\n{body.strip()}\n```\n"


def c_interface() -> str:
    page = f"# The C interface\n\n{NOTICE}[Exporting and embedding](../embedding.md) says how to build against it.\n"
    return page + "".join(map(header_section, LIBRARY_HEADERS))


def installed_headers() -> list[str]:
    """The engine's, as install.mk lists them."""
    make = ["make", "-s", "--no-print-directory", "-f", "install.mk", "--eval=show:;@echo $(ENGINE_HEADERS)", "show"]
    alone = {key: value for key, value in os.environ.items() if not key.startswith(("MAKE", "MFLAGS"))}
    return subprocess.run(make, cwd=HERE.parent, env=alone, capture_output=True, text=True, check=True).stdout.split()


def header_page(title: str, introduction: str, folders: tuple[str, ...]) -> str:
    found = [header for header in installed_headers() if header not in FORMER_NAMES]
    first = {header: place for place, header in enumerate(READ_FIRST)}
    headers = [h for folder in folders for h in sorted(found) if h.startswith(f"{folder}/")]
    headers.sort(key=lambda header: first.get(header, len(first)))
    links = ", ".join(f"[{header}](#{re.sub(r'[/.]', '', header)})" for header in headers)
    return f"# {title}\n\n{NOTICE}{introduction}\n\n{links}\n" + "".join(map(header_section, headers))


def engine() -> str:
    introduction = "These are the tensors, ops, layers and optimisers that [a model](../models.md) is made of."
    return header_page("The engine", introduction, ("nn", "kernels"))


def plugins() -> str:
    introduction = "Beside [the engine](engine.md), these are the headers that [a plug-in](../models.md) can use."
    return header_page("Models, data and utilities", introduction, ("models", "data", "eval", "sphere", "dsp", "base"))


def main() -> None:
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else HERE.parent / "docs/reference"
    folder.mkdir(exist_ok=True)
    pages = {"commands": commands, "config": config_keys, "c": c_interface, "engine": engine, "plugins": plugins}
    for name, page in pages.items():
        write_own(folder / f"{name}.md", page().encode(), lambda found: NOTICE.encode() in found)


if __name__ == "__main__":
    main()
