"""Seeded random graphs, each written once, run through auricle.nn and through NumPy with finite differences."""

import auricle.nn as nn
import numpy as np
import pytest

pytestmark = pytest.mark.quick


class Array(np.ndarray):
    """float64, with PyTorch's names."""

    def _reduce(self, function, dim, keepdim, **options):
        return array(function(np.asarray(self), axis=dim, keepdims=keepdim, **options))

    def __getattr__(self, name):
        if name in ("tanh", "sin", "cos", "exp", "log", "sqrt", "square", "abs"):
            return lambda: getattr(np, name)(self)
        raise AttributeError(name)

    def sum(self, dim=None, keepdim=False):
        return self._reduce(np.sum, dim, keepdim)

    def mean(self, dim=None, keepdim=False):
        return self._reduce(np.mean, dim, keepdim)

    def amax(self, dim=None, keepdim=False):
        return self._reduce(np.max, dim, keepdim)

    def std(self, dim=None, keepdim=False):
        return self._reduce(np.std, dim, keepdim, ddof=1)

    def softmax(self, dim):
        return self.exp() / self.exp().sum(dim, True)

    def sigmoid(self):
        return 1 / (1 + (-self).exp())

    def transpose(self, first, second):
        return self.swapaxes(first, second)

    def where(self, condition, other):
        return array(np.where(condition, self, other))

    def flip(self, dim):
        return np.flip(self, dim)

    def chunk(self, count, dim):
        return np.split(self, count, dim)

    def gather(self, dim, index):
        return np.take_along_axis(self, index, dim)


def array(values):
    return np.asarray(values, np.float64).view(Array)


class NumPy:
    tensor = staticmethod(array)

    @staticmethod
    def cat(tensors, dim):
        return array(np.concatenate(tensors, dim))

    @staticmethod
    def stack(tensors, dim):
        return array(np.stack(tensors, dim))

    @staticmethod
    def einsum(equation, *operands):
        return array(np.einsum(equation, *map(np.asarray, operands)))


PICKS = np.random.default_rng(0).integers(0, 4, (3, 4, 4))

# Each takes the library and two tensors of [3, 4, 4], and gives another.
STEPS = [
    lambda m, a, b: a + b,
    lambda m, a, b: 2 - a * b / 3,
    lambda m, a, b: a / (1 + b**2),
    lambda m, a, b: (a @ b).tanh(),
    lambda m, a, b: a.sin() - b.cos()[0],
    lambda m, a, b: (1 + a.square()).log() * b[:, :1],
    lambda m, a, b: (1 + a * a).sqrt() ** 1.5 - 2 ** b.sigmoid(),
    lambda m, a, b: a.tanh() ** 3 + (2 + b.sin()) ** -2,
    lambda m, a, b: a.softmax(1) * b.sum(-1, True),
    lambda m, a, b: a - b.mean((0, 2), True) + b.mean(),
    lambda m, a, b: a.transpose(1, 2) + b.reshape(4, 3, 4).transpose(0, 1),
    lambda m, a, b: m.cat([a[..., 1:], b[..., -1, None]], -1),
    lambda m, a, b: m.stack([a[0], b[1], a[2] * b[0]], 0),
    lambda m, a, b: a[[2, 0, 2]] * b[:, ::-1],
    lambda m, a, b: a[:, [0, 1, 3, 1], [3, 3, 0, -1]][:, None] + b.flip(0),
    lambda m, a, b: m.cat(a.chunk(2, 1)[::-1], 1) * b[:, ::2].sum(1, True),
    lambda m, a, b: a.gather(2, PICKS) - b.sum(),
    lambda m, a, b: m.einsum("bij,bjk,bkl->bli", a, b, a).tanh(),
    lambda m, a, b: a.where(m.tensor(PICKS) > 1, b),
    lambda m, a, b: a / (1 + (b + m.tensor(PICKS)).std(1, keepdim=True)),
    lambda m, a, b: a + (b.tanh() + 3 * m.tensor(np.arange(4))).amax(2, True) / 10,
    lambda m, a, b: a * (a[0, 0] @ b)[:, None].tanh(),
]


def graph(library, seed, leaves):
    """Results feed several later steps, or none, and most are dropped before the backward pass."""
    rng = np.random.default_rng(seed)
    tensors = list(leaves)
    for _ in range(rng.integers(3, 12)):
        a, b = (tensors[i] for i in rng.integers(max(len(tensors) - 5, 0), len(tensors), 2))
        tensors.append(STEPS[rng.integers(len(STEPS))](library, a, b))
    return (tensors[-1] * rng.normal(size=(3, 4, 4))).sum() + tensors[-2].sin().mean()


@pytest.mark.parametrize("seeds", [range(first, first + 40) for first in range(0, 200, 40)])
def test_values_and_gradients_match_numpys(seeds):
    for seed in seeds:
        rng = np.random.default_rng([seed, 1])
        values = rng.uniform(-1, 1, (3, 3, 4, 4)).astype(np.float32)
        leaves = [nn.tensor(each, requires_grad=True) for each in values]
        loss = graph(nn, seed, leaves)
        loss.backward()
        assert loss.item() == pytest.approx(float(graph(NumPy, seed, map(array, values))), rel=1e-4, abs=1e-4), seed
        gradients = np.array([np.zeros(leaf.shape) if leaf.grad is None else leaf.grad.numpy() for leaf in leaves])
        for direction in rng.normal(size=(3, *values.shape)):
            above, below = (graph(NumPy, seed, map(array, values + step * direction)) for step in (1e-6, -1e-6))
            slope = float(above - below) / 2e-6
            assert abs((gradients * direction).sum() - slope) <= 1e-4 * (1 + np.linalg.norm(gradients)), seed


def test_indexing_is_numpys():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 5, 3, 6)).astype(np.float32)
    x = nn.tensor(values)
    basic = [0, -1, 2, slice(None), slice(1, None), slice(None, -1), slice(None, None, 2), slice(None, None, -1), None]
    arrays = [slice(None), slice(1, 3), [0, 2], np.array([[1], [-1]]), None]
    for parts in (basic, arrays):
        for _ in range(300):
            index = [parts[i] for i in rng.integers(len(parts), size=rng.integers(1, 4))]
            index = tuple([...] * int(rng.integers(2)) + index)
            if values[index].ndim <= 6 and sum(part is None for part in index) < 3:
                assert np.array_equal(x[index].numpy(), values[index]), index
    assert np.array_equal(x[x > 1].numpy(), values[values > 1])
    assert np.array_equal(x[:, values[0, :, :, 0] > 0, 1:].numpy(), values[:, values[0, :, :, 0] > 0, 1:])
    assert np.array_equal(x[..., nn.tensor([5, 0])].numpy(), values[..., [5, 0]])
    for index in (4, (0, -6), (0, 0, 0, 0, 0), [0, 9], [0.5], nn.tensor([7]), np.ones(5, bool), (..., 0, ...), True):
        with pytest.raises(IndexError):
            x[index]
