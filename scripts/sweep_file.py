"""Reads a sweep's INI file. docs/sweeps.md describes it."""

import configparser
import difflib
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

CHOICES = {"sampler": ("tpe", "random", "grid"), "pruner": ("median", "none")}
NUMBERS = {"trials": 20, "parallel": 1, "threads": 0, "seed": 1, "warmup_epochs": 0}
COUNTS = ("trials", "parallel", "threads")  # those of them that must be 1 or more, if they are given
TEXTS = ("config", "data", "val", "plugin", "out", "metric", "gpus", "storage")


class SweepError(Exception):
    """Something that the user can put right."""


@dataclass
class Range:
    """`kind` is choice, uniform, log or int."""

    kind: str
    values: list[str]


@dataclass
class Sweep:
    texts: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, int] = field(default_factory=dict)
    fixed: dict[str, str] = field(default_factory=dict)
    search: dict[str, Range] = field(default_factory=dict)


def decode(raw: bytes) -> str:
    if b"\0" in raw:
        marked = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        text = raw.decode("utf-16" if marked else "utf-16-le" if raw[0] else "utf-16-be")
    else:
        text = raw.decode("utf-8", "surrogateescape")
    plain = str.maketrans("\u00a0\u201c\u201d\u2018\u2019\u2212", " \"\"''-", "\ufeff\u200b\x1a")
    return "\n".join(line.strip() for line in text.translate(plain).splitlines())


def unquote(text: str) -> str:
    text = text.strip()
    return (
        text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" and text[0] not in text[1:-1] else text
    )


def parse_range(text: str) -> Range:
    kind, *bounds = text.lower().split() or [""]
    if kind not in ("uniform", "log", "int"):
        parts = [part.strip() for part in re.split(r',\s(?=(?:[^"]*"[^"]*")*[^"]*$)', text.rstrip(","))]
        values = [unquote(part) for part in parts]
        if any("," in part and part == unquote(part) for part in parts) or not all(values):
            raise ValueError("values parted by a comma and a space, with points as decimal marks")
        return Range("choice", list(dict.fromkeys(values)))
    try:
        low, high = map(int if kind == "int" else float, bounds)
    except ValueError:
        raise ValueError(f"{kind} LOW HIGH, with points as decimal marks") from None
    if not (math.isfinite(high - low) and low < high and (low > 0 or kind != "log")):
        raise ValueError("LOW below HIGH, and above 0 for log")
    return Range(kind, bounds)


def store(sweep: Sweep, section: str, key: str, value: str) -> None:
    if re.search("[\udc80-\udcff]", value):  # what decode() makes of another code page; comments may hold it
        raise ValueError("UTF-8 or UTF-16 text; save the file as UTF-8")
    if section == "search":
        sweep.search[key] = parse_range(value)
    elif section == "fixed":
        sweep.fixed[key] = value
    elif key in NUMBERS:
        if not value.isdecimal() or (key in COUNTS and int(value) < 1):
            raise ValueError("a positive whole number")
        sweep.numbers[key] = int(value)
    elif key in CHOICES:
        if value.lower() not in CHOICES[key]:
            raise ValueError("one of " + ", ".join(CHOICES[key]))
        sweep.texts[key] = value.lower()
    elif key in TEXTS:
        sweep.texts[key] = value
    else:
        raise ValueError(
            f"a known key; the nearest is {difflib.get_close_matches(key, [*CHOICES, *NUMBERS, *TEXTS], 1, 0)[0]}"
        )


def read_sweep(path: Path) -> Sweep:
    parser = configparser.ConfigParser(interpolation=None, inline_comment_prefixes=("#", ";"))
    try:
        parser.read_string(decode(path.read_bytes()), str(path))
    except (OSError, UnicodeError, configparser.Error) as error:
        raise SweepError(f"{path}: {error}") from None
    sweep = Sweep({key: options[0] for key, options in CHOICES.items()})
    for name in parser.sections():
        section = name.strip().lower()
        if section not in ("sweep", "search", "fixed"):
            raise SweepError(f"{path}: found [{name}], expected [sweep], [search] or [fixed]")
        for key, value in parser[name].items():
            try:
                store(sweep, section, key, unquote(value))
            except ValueError as error:
                raise SweepError(f"{path}: found {key} = {value}, expected {error}") from None
    if "config" not in sweep.texts or not sweep.search:
        raise SweepError(f"{path}: expected a config in [sweep], and at least one key in [search]")
    for key, values in sweep.search.items():
        if sweep.texts["sampler"] == "grid" and values.kind in ("uniform", "log"):
            raise SweepError(f"{path}: a grid needs a list of values for {key}, not a {values.kind} range")
    return sweep
