"""The C side of auricle.nn: the ops of nn/ops.h and nn/losses.h, and the functions of binding/binding.h."""

import ctypes
from ctypes import c_bool, c_char_p, c_double, c_float, c_int, c_long, c_uint64, c_void_p
from typing import Any

from .._library import native

MAX_AXES = 6
Pair = c_int * 2


class Shape(ctypes.Structure):
    _fields_ = (("rank", c_int), ("size", c_int * MAX_AXES))


class ConvOptions(ctypes.Structure):
    _fields_ = (("stride", Pair), ("dilation", Pair), ("before", Pair), ("after", Pair), ("groups", c_int))


class PoolingOptions(ctypes.Structure):
    _fields_ = (("size", Pair), ("stride", Pair), ("padding", Pair))


class MlpSize(ctypes.Structure):
    _fields_ = (("depth", c_int), ("width", c_int))


class RecurrentLayer(ctypes.Structure):
    _fields_ = tuple((name, c_void_p) for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh"))


class NormLayer(ctypes.Structure):
    _fields_ = tuple((name, c_void_p) for name in ("scale", "shift", "running"))


CONSTANT, NORMAL, UNIFORM, GIVEN = range(4)


class Initialiser(ctypes.Structure):
    _fields_ = (("kind", c_int), ("size", c_float), ("values", c_void_p))


class AdamOptions(ctypes.Structure):
    _fields_ = (
        *((name, c_double) for name in ("rate", "beta1", "beta2", "epsilon", "weight_decay")),
        ("decoupled", c_bool),
        ("clip", c_double),
    )


class Mode(ctypes.Structure):
    _fields_ = (("tape", c_void_p), *((name, c_bool) for name in ("recording", "training", "observed", "is_gpu")))


class TrainingListener(ctypes.Structure):
    _fields_ = (
        ("path", c_char_p),
        ("count", c_int),
        ("directions", c_void_p),
        ("magnitude_db", c_void_p),
        ("itd_ms", c_void_p),
        ("level_db", c_float),
    )


INT_KEY, REAL_KEY, FLAG_KEY, CHOICE_KEY, TEXT_KEY = range(5)


class Key(ctypes.Structure):
    _fields_ = (
        ("name", c_char_p),
        ("type", c_int),
        ("initial", c_char_p),
        ("help", c_char_p),
        ("low", c_double),
        ("high", c_double),
        ("choices", c_char_p),
        ("may_change", c_bool),
    )


Build = ctypes.CFUNCTYPE(c_int, c_void_p, c_char_p)
Prepare = ctypes.CFUNCTYPE(c_int, c_void_p, ctypes.POINTER(Mode), c_bool)
Forward = ctypes.CFUNCTYPE(c_void_p, c_void_p, ctypes.POINTER(Mode), ctypes.POINTER(c_void_p))
Close = ctypes.CFUNCTYPE(None, c_void_p)


class Callbacks(ctypes.Structure):
    _fields_ = (("build", Build), ("prepare", Prepare), ("forward", Forward), ("close", Close))


# What each kind of argument is in C. "tensor?" may be None, and "address" is any pointer that the caller has made.
C_TYPES: dict[str, Any] = {
    "tensor": c_void_p,
    "tensor?": c_void_p,
    "tensors": c_void_p,
    "address": c_void_p,
    "int": c_int,
    "float": c_float,
    "bool": c_bool,
    "shape": Shape,
    "conv": ConvOptions,
    "pooling": PoolingOptions,
    "mlp": MlpSize,
    "recurrent": RecurrentLayer,
    "norm": NormLayer,
}

# The arguments after the tape, and the ops that take them. Each gives a tensor, or NULL.
_SIGNATURES = {
    "tensor": "relu tanh sigmoid softplus silu abs square smooth_l1 asin gelu log randn_like mean_all transpose "
    "cube_pad detach rms_loss py_copy_of py_gradient",
    "tensor float": "leaky_relu exp decibels sqrt dropout",
    "tensor float float": "affine sin clamp",
    "tensor tensor": "prelu add subtract multiply divide greater equal matmul py_assign",
    "tensor tensor?": "py_set_gradient",
    "tensor tensor tensor": "where swiglu",
    "tensor tensor tensor?": "linear",
    "tensor tensor tensor? tensor": "linear_add",
    "tensor bool": "py_backward",
    "tensor int": "sum mean max pixel_shuffle softmax log_softmax",
    "tensor int int": "topk topk_indices stft",
    "tensor int int int": "slice",
    "tensor int int address": "chunk",
    "tensor int int address address": "split_with_sizes",
    "tensor int tensor": "gather index_select",
    "tensor shape": "reshape expand permute",
    "tensor tensor int": "concat",
    "tensors int int": "cat",
    "tensor tensor? tensor?": "layer_norm",
    "tensor int tensor? tensor?": "group_norm",
    "tensor recurrent bool": "lstm gru",
    "tensor tensor tensor int tensor? tensor?": "attention",
    "tensor tensor tensor? conv": "conv1d conv2d conv_transpose1d conv_transpose2d",
    "tensor pooling": "max_pool1d max_pool2d avg_pool1d avg_pool2d",
    "tensor tensor tensor? int": "cube_conv",
    "tensor norm float": "batch_norm",
    "tensor norm float int": "ghost_batch_norm",
    "tensor tensor tensor mlp": "batched_mlp_forward",
    "tensor tensor tensor mlp tensor": "helmholtz_loss",
    "tensor tensor int int": "hyperconv stft_loss",
    "tensor tensor tensor tensor int int": "prelu_hyperconv",
}


def declare(name: str, result: Any, *arguments: Any) -> Any:  # noqa: ANN401
    function = native[f"au_{name}"]
    function.restype = result
    function.argtypes = arguments
    return function


OPS: dict[str, tuple[Any, list[str]]] = {
    name: (declare(name, c_void_p, c_void_p, *(C_TYPES[kind] for kind in kinds.split())), kinds.split())
    for kinds, names in _SIGNATURES.items()
    for name in names.split()
}

open_tape = declare("py_open_tape", c_void_p, c_char_p)
set_mode = declare("py_set_mode", None, c_void_p, c_bool, c_bool)
seed = declare("py_seed", None, c_void_p, c_uint64)
take_failure = declare("py_take_failure", c_char_p, c_void_p)
hold = declare("py_hold", None, c_void_p, c_int, c_int)
collect = declare("py_collect", None, c_void_p, c_bool)
begin_op = declare("py_begin_op", c_int, c_void_p)
end_op = declare("py_end_op", c_void_p, c_void_p, c_int, c_void_p, c_char_p, c_char_p, c_int)
initialise = declare("py_initialise", c_void_p, c_void_p, Shape, ctypes.POINTER(Initialiser), c_uint64)
read = declare("read", c_int, c_void_p, c_void_p, c_void_p)
peek = declare("py_peek", c_int, c_void_p, c_void_p, c_void_p)
requires_grad = declare("py_requires_grad", c_bool, c_void_p)
set_requires_grad = declare("py_set_requires_grad", None, c_void_p, c_bool)
has_gradient = declare("py_has_gradient", c_bool, c_void_p)
step = declare("py_step", c_int, c_void_p, c_int, ctypes.POINTER(AdamOptions), c_long, c_void_p, c_int)
detect_anomaly = declare("detect_anomaly", None, c_void_p, c_bool)

setting = declare("py_setting", c_char_p, c_void_p, c_char_p, ctypes.POINTER(c_double))
configure = declare("py_configure", None, c_void_p, c_double, c_int, c_int, c_int, c_char_p, c_bool, c_bool, c_bool)
declare_tensor = declare("py_declare", c_void_p, c_void_p, c_char_p, Shape, ctypes.POINTER(Initialiser), c_bool)
add_optimiser = declare("model_add_optimiser", c_int, c_void_p, c_char_p, c_double)
inherited = declare("model_inherited", c_bool, c_void_p, c_void_p)
training_listener = declare("py_training_listener", c_bool, c_void_p, c_int, ctypes.POINTER(TrainingListener))
upsampler_listeners = declare("upsampler_listeners", c_void_p, c_void_p, c_void_p)
model_of = declare("py_model_of", c_void_p, c_void_p)
tape_of = declare("py_tape_of", c_void_p, c_void_p)
