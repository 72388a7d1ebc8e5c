"""auricle.nn in a loop of one's own."""

import copy
import gc
import pickle
import re
import resource
import threading
import traceback

import auricle.nn as nn
import numpy as np
import pytest
from auricle import Error
from auricle.nn import _native, _tape
from auricle.nn import functional as F
from helpers import ROOT

pytestmark = pytest.mark.quick


def leaf(*shape):
    return nn.tensor(np.random.default_rng(shape).uniform(0.1, 0.9, shape), requires_grad=True)


def mlp_inputs():
    return leaf(1, 5, 6).detach(), leaf(2, 28), [[3, 0, 1, 1], [2, 0, 1, 1]], 2, 3


# Between them, these public calls must reach every op.
CALLS = [
    *(
        lambda name=name: getattr(leaf(2, 3), name)()
        for name in ["relu", "tanh", "sigmoid", "sin", "exp", "abs", "square", "sqrt", "asin", "log"]
    ),
    *(lambda f=f: f(leaf(2, 3)) for f in (F.leaky_relu, F.softplus, F.silu, F.gelu, F.decibels, F.dropout)),
    lambda: leaf(3).clamp(0.2, 0.5) + nn.randn_like(leaf(3)) - leaf(3) * leaf(3) / (leaf(3) + 1),
    lambda: nn.where((leaf(3) > 0.5) | (leaf(3) == 1), leaf(3), 0),
    lambda: F.prelu(leaf(2, 3), leaf(1)) + F.swiglu(leaf(1, 2, 3), leaf(1, 2, 3), leaf(1, 1, 3)),
    lambda: leaf(2, 3).sum(0) + leaf(2, 3).mean(0) + leaf(2, 3).max(0).values + leaf(2).mean(),
    lambda: leaf(5).topk(2).values + leaf(5)[1:3] + leaf(4).chunk(2)[0] + leaf(5).split([2, 3])[0],
    lambda: nn.cat([nn.cat([leaf(1), leaf(1)]), leaf(1), leaf(1).expand(3)]),
    lambda: leaf(2, 3).T.gather(0, [[0, 1]]).index_select(1, [0]),
    lambda: F.pixel_shuffle(leaf(1, 2, 2, 4).transpose(1, 2), 2),
    lambda: F.cube_pad(nn.CubeConv(2, 3)(leaf(1, 5, 2, 2, 2))),
    lambda: F.linear_add(nn.Linear(3, 2)(leaf(4, 3)), leaf(2, 2), None, leaf(4, 2) @ leaf(2, 2)),
    lambda: nn.LayerNorm(4)(leaf(2, 4).softmax(1)) + nn.GroupNorm(2, 4)(leaf(2, 4).log_softmax(1)),
    lambda: nn.GRU(4, 2)(nn.LSTM(3, 2, bidirectional=True)(leaf(5, 2, 3))[0])[1],
    lambda: nn.MultiheadAttention(4, 2)(leaf(3, 2, 4), leaf(5, 2, 4), leaf(5, 2, 4))[0],
    lambda: nn.ConvTranspose1d(4, 2, 3, 2)(nn.Conv1d(2, 4, 3, padding="same")(leaf(1, 6, 2))),
    lambda: nn.ConvTranspose2d(4, 2, 3)(nn.Conv2d(2, 4, 3, groups=2)(leaf(1, 5, 5, 2))),
    lambda: nn.MaxPool1d(2)(leaf(1, 4, 2)) + nn.AvgPool1d(2)(leaf(1, 4, 2)),
    lambda: nn.MaxPool2d(2)(leaf(1, 4, 4, 2)) + nn.AvgPool2d(2)(leaf(1, 4, 4, 2)),
    lambda: F.batch_norm(nn.BatchNorm(3)(leaf(4, 3)), nn.ones(2, 3), leaf(3), leaf(3), True, parts=2),
    lambda: F.batched_mlp(*mlp_inputs()).sum() + F.helmholtz_loss(*mlp_inputs(), leaf(2, 6).detach()),
    lambda: F.prelu_hyperconv(F.hyperconv(leaf(1, 8, 2), leaf(1, 2, 5, 2), 2), leaf(1, 2, 3, 2), leaf(1), leaf(1), 2),
    lambda: F.stft(leaf(1, 32, 1), 16, 8).sum() + F.stft_loss(leaf(1, 64, 1), nn.zeros(1, 64, 1), 32, 2),
    lambda: F.smooth_l1_loss(leaf(3), [0, 1, 3]) + F.lsd_loss(leaf(3), [0, 1, 3]),
]


def test_every_op_has_a_binding_that_runs_forward_and_backward(monkeypatch):
    reached = set()
    run = _tape.Tape.run
    monkeypatch.setattr(_tape.Tape, "run", lambda self, name, *rest: (reached.add(name), run(self, name, *rest))[1])
    for call in CALLS:
        result = call()
        result.sum().backward()
        assert np.isfinite(result.numpy()).all()
    declarations = re.findall(r"(?m)^au_tensor \*au_(\w+)\(([^;]*)\);", (ROOT / "nn/ops.h").read_text())
    assert len(declarations) > 60 and {name for name, _ in declarations} - reached == set()
    assert [name for name, arguments in declarations if arguments.count(",") != len(_native.OPS[name][1])] == []


def test_a_failure_is_raised_at_its_line_and_leaves_the_graph_whole():
    w = leaf(2, 3)
    y = w * 2
    with pytest.raises(Error, match=r"matmul: found \[2, 3\] and \[2, 3\]") as raised:
        y @ w
    assert "y @ w" in [frame.line for frame in traceback.extract_tb(raised.tb)]
    y.sum().backward()
    assert (w.grad.numpy() == 2).all()
    with pytest.raises(Error, match="log: made NaN"), nn.detect_anomaly():
        (w - 1).log()


def test_the_backward_pass_has_pytorchs_rules():
    w = leaf(3)
    hidden = w.square()
    loss = hidden.sum()
    loss.backward(retain_graph=True)
    loss.backward()
    assert np.allclose(w.grad.numpy(), 4 * w.numpy()) and np.allclose(hidden.numpy(), w.numpy() ** 2)
    assert loss.shape == () and hidden.grad is None
    with pytest.raises(Error, match="retain_graph=True"):
        loss.backward()
    with pytest.raises(Error, match="one element"):
        w.square().backward()
    with nn.no_grad():
        assert not (w * 2).requires_grad and not w.reshape(1, 3).requires_grad
    stale = w.square().sum()
    with nn.no_grad():
        w -= w.grad
    with pytest.raises(Error, match="has changed since the forward pass"):
        stale.backward()
    w.grad.zero_()
    (w * w.detach()).backward(np.ones(3))
    assert np.array_equal(w.grad.numpy(), w.numpy())


def test_a_write_that_would_be_lost_is_refused():
    w = leaf(2, 3)
    for slip in (lambda: w.data[0].zero_(), lambda: (w * 1).mul_(2), lambda: w.__iadd__(1), lambda: np.asarray(w)):
        with pytest.raises(Error):
            slip()
    with pytest.raises(Error, match="not recorded"):
        nn.zeros(2, 3)[0] = w[0]
    w.data -= w
    with nn.no_grad():
        w[1, 1:] = 5
    assert w.tolist() == [[0, 0, 0], [0, 5, 5]]


def test_whole_numbers():
    values = np.array([-2.5, -1.2, -0.5, 0, 0.5, 1.5, 2.7, 2**22 + 0.5, 3e9], np.float32)
    x = nn.tensor(values)
    for ours, theirs in ((x.round(), np.round), (x.floor(), np.floor), (x.long(), np.trunc)):
        assert np.array_equal(ours.numpy(), theirs(values))


def test_random_numbers_follow_the_seed():
    def draw(seed):
        nn.manual_seed(seed)
        return np.stack([nn.rand(9000).numpy(), nn.randn(9000).numpy(), nn.Linear(9000, 1).weight.numpy()[0]])

    uniform, normal, _ = first = draw(1)
    assert np.array_equal(first, draw(1)) and (first != draw(2)).mean() > 0.99
    assert np.abs(np.sort(uniform) - np.linspace(0, 1, 9000)).max() < 0.02 and abs(normal.std() - 1) < 0.03


def reference_step(name, w, gradient, state, step):
    if name == "SGD":
        state["mean"] = 0.9 * state.get("mean", 0) + gradient + 0.1 * w
        return w - 0.01 * state["mean"]
    w, gradient = (w * (1 - 0.01 * 0.1), gradient) if name == "AdamW" else (w, gradient + 0.1 * w)
    state["mean"] = 0.9 * state.get("mean", 0) + 0.1 * gradient
    state["square"] = 0.999 * state.get("square", 0) + 0.001 * gradient**2
    return w - 0.01 * state["mean"] / (1 - 0.9**step) / (np.sqrt(state["square"] / (1 - 0.999**step)) + 1e-8)


@pytest.mark.parametrize("name", ["SGD", "Adam", "AdamW"])
def test_an_optimiser_follows_its_formula_also_through_its_state_dict(name):
    w, unused = leaf(4, 3), leaf(2)
    expected, state, saved = w.numpy().astype(np.float64), {}, None
    for step in range(1, 6):
        optimiser = getattr(nn.optim, name)(
            [w, unused], 0.01, weight_decay=0.1, **{"momentum": 0.9} if name == "SGD" else {}
        )
        if saved:
            optimiser.load_state_dict(saved)
        optimiser.zero_grad()
        (w**3).sum().backward()
        optimiser.step()
        saved = pickle.loads(pickle.dumps(optimiser.state_dict()))
        assert np.allclose(w.grad.numpy(), 3 * expected**2, 1e-4, 1e-6)
        expected = reference_step(name, expected, 3 * expected**2, state, step)
    assert np.allclose(w.numpy(), expected, 1e-5, 1e-6) and np.array_equal(unused.numpy(), leaf(2).numpy())


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = [nn.Linear(2, 32), nn.BatchNorm1d(32), nn.GELU(), nn.Linear(32, 32), nn.Dropout(0.01)]
        self.head = nn.Sequential(nn.Tanh(), nn.Linear(32, 1))
        self.register_buffer("calls", nn.zeros(1))

    def forward(self, x):
        self.calls += 1
        for layer in self.layers:
            x = layer(x)
        return self.head(x)[:, 0]


@pytest.mark.parametrize("optimiser_type", [nn.optim.Adam, nn.optim.Muon])
def test_a_loop_of_ones_own_learns_and_its_network_can_be_copied(optimiser_type):
    nn.manual_seed(0)
    network, x = Network(), nn.randn(256, 2)
    optimiser = optimiser_type(network.parameters(), lr=0.01)
    for _ in range(200):
        optimiser.zero_grad()
        F.mse_loss(network(x), (x[:, 0] * x[:, 1]).tanh()).backward()
        assert nn.clip_grad_norm_(network.parameters(), 1) > 0
        optimiser.step()
    assert network.calls.item() == 200 and "layers.1.running" in network.state_dict()
    y = network.eval()(x)
    assert F.mse_loss(y, (x[:, 0] * x[:, 1]).tanh()) < 0.02
    fresh = Network().eval()
    fresh.load_state_dict(network.state_dict())
    for twin in (copy.deepcopy(network), pickle.loads(pickle.dumps(network)), fresh):
        assert np.array_equal(twin(x).numpy(), y.numpy())
    with pytest.raises(Error, match="on ref and on cpu|on cpu and on ref"):
        fresh.to("ref")(x)
    assert np.allclose(fresh(x.to("ref")).numpy(), y.numpy(), atol=1e-4)


def test_memory_stays_level_with_or_without_a_backward_pass():
    layer, x = nn.Linear(256, 256), nn.ones(1024, 256)

    def peak_after(rounds):
        for i in range(rounds):
            y = layer(x).tanh()
            if i % 3 == 0:
                y.mean().backward()
            with nn.no_grad():
                nn.tensor(y.numpy()).reshape(-1).sum()
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    before = peak_after(10)
    assert peak_after(200) - before < 20_000  # kB, where each round's tensors take 3000


def test_threads_may_share_tensors_and_drop_them_at_any_time():
    w, shelf, wrong = leaf(8, 8), [], []

    def work(number):
        for i in range(150):
            y = w * number
            shelf.append((y[i % 8].detach(), w.numpy()[i % 8] * np.float32(number)))
            with nn.set_grad_enabled(number % 2):
                loss = (w * 1).sum()
            if number % 2:
                loss.backward()
            kept, expected = shelf.pop(0)
            if not np.array_equal(kept.numpy(), expected):
                wrong.append(i)
            if i % 50 == 0:
                gc.collect()

    threads = [threading.Thread(target=work, args=[number]) for number in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert not wrong and (w.grad.numpy() == 300).all()


def misuse(seed, calls):
    """Calls public functions with whatever comes to hand. Returns how many succeeded."""
    rng = np.random.default_rng(seed)
    hidden = {
        "cuda",
        "sort",
        "cumsum",
        "one_hot",
        "eye",
        "pad",
        "repeat",
        "repeat_interleave",
        "expand",
        "stft",
        "stft_loss",
    }
    functions = [
        value
        for space in (nn.Tensor, F)
        for name, value in vars(space).items()
        if callable(value)
        and getattr(value, "__module__", "").startswith("auricle.nn")
        and name[0] != "_"
        and name not in hidden | {"full", "Tensor", "Mask", "apply", "apply_random"}
    ]
    functions += [lambda a, b: a[b], lambda a, b: a @ b, lambda a, b: a**b, lambda a: a.sum().backward()]
    others = [-2, -1, -1, 0, 0, 1, 1, 1, 2, 2, 3, 7, 2**31 - 1, -(2**31), 2**40, 0.5, np.nan, None, (1, 2), (), "same"]
    shapes = [(), (1,), (2,), (4,), (2, 2), (2, 4), (8, 2), (2, 2, 2), (1, 4, 2), (2, 2, 2, 2), (1, 5, 2, 2, 2)]
    results, successes = [leaf(2)], 0
    for _ in range(calls):
        function = functions[rng.integers(len(functions))]
        arguments = []
        for place in range(rng.integers(1, min(function.__code__.co_argcount + 1, 7) + 1)):
            if place and rng.random() < 0.25 * place:
                arguments.append(others[rng.integers(len(others))])
            else:
                arguments.append(
                    results[rng.integers(len(results))]
                    if rng.random() < 0.4
                    else leaf(*shapes[rng.integers(len(shapes))])
                )
        try:
            result = function(*arguments)
            successes += 1
            if isinstance(result, nn.Tensor) and result.numel() < 1000:
                results = [*results[-20:], result]
                (result * leaf(1)).sum().backward(retain_graph=bool(rng.integers(2)))
        except (Error, TypeError, ValueError, IndexError, AttributeError, OverflowError, ZeroDivisionError):
            pass
    return successes


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_no_misuse_crashes():
    assert misuse(0, 10000) > 1000


def test_what_is_made_of_masks_still_selects():
    x = nn.tensor([5.0, 6, 7])
    a, b = x > 5, x < 7
    for mask, expected in [
        (a.clone(), [6, 7]),
        (a * b, [6]),
        (a + b, [5, 6, 7]),
        (a ^ b, [5, 7]),
        (nn.cat([a[:1], b[1:]]), [6]),
        (nn.stack([a, b]).amin(0), [6]),
        (nn.stack([a, a]).amax(0), [6, 7]),
        (nn.where(a, b, True), [5, 6]),
        (a.masked_fill(b, False), [7]),
        (nn.ones_like(a), [5, 6, 7]),
        ((x - 6).bool(), [5, 7]),
    ]:
        assert x[mask].tolist() == expected
    assert (a.sum().item(), (a * 3).tolist(), a.float().tolist()) == (2, [0, 3, 3], [0, 1, 1])


def test_a_write_in_place_reaches_every_name():
    w, totals = leaf(2), [nn.zeros(2)]
    w.sum().backward()
    for target in (totals[0], w.grad):
        target += 2
    w.grad.data.clamp_(max=2.5)
    assert (totals[0].tolist(), w.grad.tolist()) == ([2, 2], [2.5, 2.5])
    for slip in (totals[0].add_, totals[0].copy_, totals[0].mul_):
        with pytest.raises(Error, match="cut the gradient"):
            slip(w)
    nn.SGD([w]).zero_grad(set_to_none=False)
    assert w.grad.tolist() == [0, 0]
    nn.set_grad_enabled(False)
    recorded = (w * 2).requires_grad
    nn.set_grad_enabled(True)
    assert not recorded


def test_functions_agree_with_numpy_at_their_edges():
    a, b = (np.ravel(each) for each in np.meshgrid([-2, -0.5, 0, 1.5, 3], [-3, -0.5, 0, 1, 2]))
    x, y, m = nn.tensor(a), nn.tensor(b), a[:24].reshape(8, 3)
    with np.errstate(all="ignore"):
        pairs = [
            (x**y, a**b),
            (0**y, 0**b),
            (nn.atan2(x, y), np.arctan2(a, b)),
            (x % 2, a % 2),
            (x.diff(), np.diff(a)),
            (x.norm(0), np.linalg.norm(a, 0)),
            (y[:5].norm(-np.inf), 3),
            (nn.tensor([-np.inf, -np.inf]).logsumexp(0), -np.inf),
            (nn.cross(nn.tensor(m), nn.tensor(m[::-1])), np.cross(m, m[::-1])),
            (nn.cdist(nn.tensor(m), nn.tensor(m)), np.linalg.norm(m[:, None] - m, axis=-1)),
            (nn.tensor(m).tril(-1), np.tril(m, -1)),
            (nn.tensor(m).triu(1), np.triu(m, 1)),
            (F.pad(x, (2, 1), "reflect"), np.pad(a, (2, 1), "reflect")),
            (nn.randperm(9).sort().values, np.arange(9)),
        ]
    for found, expected in pairs:
        is_nan = np.isnan(expected)
        assert np.array_equal(np.isnan(found.numpy()), is_nan)
        assert np.allclose(np.where(is_nan, 0, found.numpy()), np.where(is_nan, 0, expected), atol=1e-5)
    assert set(nn.randint(2, 5, (200,)).tolist()) == {2, 3, 4}
    assert not F.scaled_dot_product_attention(leaf(2, 3), leaf(4, 3), leaf(4, 3), nn.zeros(2, 4) > 0).numpy().any()
    with pytest.raises(TypeError, match="by its name"):
        x.std(False)
