"""x[index], with PyTorch's meaning. The result is a copy."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._library import Error
from . import _tensor
from ._tape import thread

HostIndices = NDArray[np.int64]


def checked(indices: Any, size: int, wraps: bool) -> "_tensor.Tensor | HostIndices":  # noqa: ANN401
    """Inside a model's forward a tensor's values stay on the tape, where an index out of range gives NaN."""
    if isinstance(indices, _tensor.Tensor) and thread.step:
        return indices + (indices < 0) * size if wraps else indices
    values = indices.numpy() if isinstance(indices, _tensor.Tensor) else np.asarray(indices)
    if values.dtype.kind not in "iuf" or (values != np.round(values)).any():
        raise IndexError("indices must be whole numbers")
    outside = values[(values >= size) | (values < (-size if wraps else 0))]
    if outside.size:
        raise IndexError(f"the index {outside.flat[0]:.0f} is out of range for an axis of {size}")
    return np.asarray(values.astype(np.int64) % size)


def is_array(part: object) -> bool:
    return isinstance(part, _tensor.Tensor | list | tuple | range) or (isinstance(part, np.ndarray) and part.ndim > 0)


def spell_out(index: object, shape: tuple[int, ...]) -> list[Any]:
    """One part for each axis, among any Nones. A mask becomes its indices."""
    parts: list[Any] = []
    masked: list[tuple[int, tuple[int, ...]]] = []  # where each mask begins among the parts, and its shape
    for part in index if isinstance(index, tuple) else (index,):
        if isinstance(part, bool | np.bool_):
            raise IndexError("True and False are no indices")
        if isinstance(part, _tensor.Mask) or (is_array(part) and not isinstance(part, _tensor.Tensor)):
            part = np.asarray(part)
        if isinstance(part, np.ndarray) and part.dtype == bool:
            if not part.any():
                raise Error("that mask is false everywhere, and a tensor cannot be empty; nn.where keeps the shape")
            masked.append((len(parts), part.shape))
            parts += part.nonzero()
        else:
            parts.append(part)
    missing = len(shape) - sum(part is not None and part is not Ellipsis for part in parts)
    dots = [i for i, part in enumerate(parts) if part is Ellipsis] or [len(parts)]
    if missing < 0 or len(dots) > 1:
        raise IndexError(f"too many indices for a tensor of the shape {list(shape)}")
    for start, sizes in masked:
        axis = sum(part is not None and part is not Ellipsis for part in parts[:start]) + missing * (dots[0] < start)
        if shape[axis : axis + len(sizes)] != sizes:
            raise IndexError(f"a mask of the shape {list(sizes)} does not fit a tensor of the shape {list(shape)}")
    parts[dots[0] : dots[0] + 1] = [slice(None)] * missing
    return parts


def take_slice(x: "_tensor.Tensor", axis: int, part: slice) -> "_tensor.Tensor":
    if part == slice(None):
        return x
    picks = range(x.shape[axis])[part]
    if not picks:
        raise Error(f"that slice of an axis of {x.shape[axis]} is empty, and a tensor cannot be")
    return x.narrow(axis, picks.start, len(picks)) if picks.step == 1 else x.index_select(axis, np.array(picks))


def take_arrays(x: "_tensor.Tensor", arrays: dict[int, Any]) -> "_tensor.Tensor":
    """The indexed axes become one. It stays in their place if they were neighbours, and otherwise comes first."""
    axes = list(arrays)
    sizes = [x.shape[axis] for axis in axes]
    flat: Any = 0
    for axis, size in zip(axes, sizes, strict=True):
        indices = checked(arrays[axis], size, True)
        if len(axes) > 1 and isinstance(indices, _tensor.Tensor):
            indices = indices.masked_fill((indices < 0) | (indices >= size), math.nan)
        flat = flat * size + indices if axis != axes[0] else indices
    first = axes[0]
    if axes[-1] - first >= len(axes):
        x = x.permute(*axes, *(axis for axis in range(x.ndim) if axis not in axes))
        first = 0
    before, after = x.shape[:first], x.shape[first + len(axes) :]
    x = x.reshape(*before, math.prod(sizes), *after) if len(axes) > 1 else x
    return x.index_select(first, flat.reshape(-1)).reshape(*before, *flat.shape, *after)


def take(x: "_tensor.Tensor", index: object) -> "_tensor.Tensor":
    shape: list[int] = []
    arrays = {}
    axis = 0
    for part in spell_out(index, x.shape):
        if part is None:
            shape.append(1)
            continue
        if is_array(part):
            arrays[len(shape)] = part
            shape.append(x.shape[axis])
        elif isinstance(part, slice):
            x = take_slice(x, axis, part)
            shape.append(x.shape[axis])
        else:
            size = x.shape[axis]
            if not -size <= operator.index(part) < size:
                raise IndexError(f"the index {part} is out of range for an axis of {size}")
            x = x.narrow(axis, part % size, 1)
        axis += 1
    x = x if tuple(shape) == x.shape else x.reshape(shape)
    return take_arrays(x, arrays) if arrays else x
