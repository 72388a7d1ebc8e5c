"""Tensors, layers and optimisers on Auricle's engine, with PyTorch's names and meanings, and channels last.

It stands for both `torch` and `torch.nn`. docs/python_models.md lists the differences.
"""

from math import pi

from . import functional, init, optim
from ._creation import (
    arange,
    cat,
    cdist,
    detect_anomaly,
    einsum,
    enable_grad,
    eye,
    full,
    full_like,
    is_grad_enabled,
    linspace,
    manual_seed,
    no_grad,
    ones,
    ones_like,
    rand,
    rand_like,
    randint,
    randn,
    randn_like,
    randperm,
    set_default_device,
    set_grad_enabled,
    stack,
    tensor,
    where,
    zeros,
    zeros_like,
)
from ._layers import (
    ELU,
    GELU,
    GLU,
    AvgPool1d,
    AvgPool2d,
    BatchNorm,
    BatchNorm1d,
    BatchNorm2d,
    BCEWithLogitsLoss,
    Conv1d,
    Conv2d,
    ConvTranspose1d,
    ConvTranspose2d,
    CrossEntropyLoss,
    CubeConv,
    Dropout,
    Embedding,
    Flatten,
    GroupNorm,
    Identity,
    L1Loss,
    LayerNorm,
    LeakyReLU,
    Linear,
    LogSoftmax,
    MaxPool1d,
    MaxPool2d,
    MSELoss,
    PixelShuffle,
    PReLU,
    ReLU,
    Sigmoid,
    SiLU,
    SmoothL1Loss,
    Softmax,
    Softplus,
    Tanh,
)
from ._module import Module, ModuleList, Sequential
from ._parameter import Buffer, Parameter
from ._sequences import GRU, LSTM, MultiheadAttention
from ._tensor import Tensor
from ._upsampler import Listener, Upsampler
from .optim import SGD, Adam, AdamW, Muon, clip_grad_norm_

# Methods that PyTorch has as functions too.
abs = Tensor.abs
acos = Tensor.acos
argmax = Tensor.argmax
argsort = Tensor.argsort
asin = Tensor.asin
atan2 = Tensor.atan2
bmm = Tensor.bmm
chunk = Tensor.chunk
clamp = Tensor.clamp
cos = Tensor.cos
cross = Tensor.cross
cumsum = Tensor.cumsum
diff = Tensor.diff
exp = Tensor.exp
flatten = Tensor.flatten
flip = Tensor.flip
gather = Tensor.gather
index_select = Tensor.index_select
isfinite = Tensor.isfinite
isnan = Tensor.isnan
log = Tensor.log
log10 = Tensor.log10
logsumexp = Tensor.logsumexp
matmul = Tensor.matmul
max = Tensor.max
maximum = Tensor.maximum
mean = Tensor.mean
min = Tensor.min
minimum = Tensor.minimum
norm = Tensor.norm
permute = Tensor.permute
pow = Tensor.pow
relu = Tensor.relu
reshape = Tensor.reshape
roll = Tensor.roll
sigmoid = Tensor.sigmoid
sin = Tensor.sin
softmax = Tensor.softmax
sort = Tensor.sort
split = Tensor.split
sqrt = Tensor.sqrt
square = Tensor.square
squeeze = Tensor.squeeze
std = Tensor.std
sum = Tensor.sum
take_along_dim = Tensor.take_along_dim
tanh = Tensor.tanh
topk = Tensor.topk
transpose = Tensor.transpose
tril = Tensor.tril
triu = Tensor.triu
unsqueeze = Tensor.unsqueeze
var = Tensor.var

__all__ = [
    "Adam",
    "AdamW",
    "AvgPool1d",
    "AvgPool2d",
    "BCEWithLogitsLoss",
    "BatchNorm",
    "BatchNorm1d",
    "BatchNorm2d",
    "Buffer",
    "Conv1d",
    "Conv2d",
    "ConvTranspose1d",
    "ConvTranspose2d",
    "CrossEntropyLoss",
    "CubeConv",
    "Dropout",
    "ELU",
    "Embedding",
    "Flatten",
    "GELU",
    "GLU",
    "GRU",
    "GroupNorm",
    "Identity",
    "L1Loss",
    "LSTM",
    "LayerNorm",
    "LeakyReLU",
    "Linear",
    "Listener",
    "LogSoftmax",
    "MSELoss",
    "MaxPool1d",
    "MaxPool2d",
    "Module",
    "ModuleList",
    "MultiheadAttention",
    "Muon",
    "PReLU",
    "Parameter",
    "PixelShuffle",
    "ReLU",
    "SGD",
    "Sequential",
    "SiLU",
    "Sigmoid",
    "SmoothL1Loss",
    "Softmax",
    "Softplus",
    "Tanh",
    "Tensor",
    "Upsampler",
    "abs",
    "acos",
    "arange",
    "argmax",
    "argsort",
    "asin",
    "atan2",
    "bmm",
    "cat",
    "cdist",
    "chunk",
    "clamp",
    "clip_grad_norm_",
    "cos",
    "cross",
    "cumsum",
    "detect_anomaly",
    "diff",
    "einsum",
    "enable_grad",
    "exp",
    "eye",
    "flatten",
    "flip",
    "full",
    "full_like",
    "functional",
    "gather",
    "index_select",
    "init",
    "is_grad_enabled",
    "isfinite",
    "isnan",
    "linspace",
    "log",
    "log10",
    "logsumexp",
    "manual_seed",
    "matmul",
    "max",
    "maximum",
    "mean",
    "min",
    "minimum",
    "no_grad",
    "norm",
    "ones",
    "ones_like",
    "optim",
    "permute",
    "pi",
    "pow",
    "rand",
    "rand_like",
    "randint",
    "randn",
    "randn_like",
    "randperm",
    "relu",
    "reshape",
    "roll",
    "set_default_device",
    "set_grad_enabled",
    "sigmoid",
    "sin",
    "softmax",
    "sort",
    "split",
    "sqrt",
    "square",
    "squeeze",
    "stack",
    "std",
    "sum",
    "take_along_dim",
    "tanh",
    "tensor",
    "topk",
    "transpose",
    "tril",
    "triu",
    "unsqueeze",
    "var",
    "where",
    "zeros",
    "zeros_like",
]
