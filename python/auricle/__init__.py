"""Upsample head-related transfer functions, render binaural audio, and train the networks that do so.

A thin layer over libauricle. Its errors are raised as `auricle.Error`, its warnings are `auricle.AuricleWarning`, and
its notes go to the logger "auricle". Calls release the GIL, and run one at a time.
"""

from . import nn
from ._library import AuricleWarning, Error
from .features import cubed_sphere, sh_pairs
from .hrtf import Hrtf, inspect, read
from .model import Model, load_plugin
from .processing import convert, evaluate, extract, measure, render, sample, subsample, suggest, upsample
from .training import Run, check, train

__all__ = [
    "AuricleWarning",
    "Error",
    "Hrtf",
    "Model",
    "Run",
    "check",
    "convert",
    "cubed_sphere",
    "evaluate",
    "extract",
    "inspect",
    "load_plugin",
    "measure",
    "nn",
    "read",
    "render",
    "sample",
    "sh_pairs",
    "subsample",
    "suggest",
    "train",
    "upsample",
]
