"""Makes a subclass of Upsampler a model type of the library, and answers the library's calls into it."""

import contextlib
import ctypes
import inspect
import os
import random
import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._library import Error, call, copy_of, last_error, one_at_a_time, report_failure
from . import _native
from ._creation import cat
from ._parameter import UNALLOCATED, Initial, Parameter, Weights
from ._tape import Step, c_shape, thread
from ._tensor import Tensor, wrap

if TYPE_CHECKING:
    from ._upsampler import Listener, Upsampler

Result = TypeVar("Result")
LONGEST_NAME = 127  # of a tensor
KEY_TYPES = {bool: _native.FLAG_KEY, int: _native.INT_KEY, float: _native.REAL_KEY, str: _native.TEXT_KEY}
EXTRA_INPUTS = ("known_itd", "listener")


@dataclass(frozen=True)
class Key:
    name: str
    kind: type
    default: object
    help: str
    low: float = -(2**31)
    high: float = 2**31 - 1

    def for_c(self) -> _native.Key:
        default = str(self.default).lower() if self.kind is bool else str(self.default)
        return _native.Key(
            self.name.encode(), KEY_TYPES[self.kind], default.encode(), self.help.encode(), self.low, self.high
        )


def stock_keys(cls: type["Upsampler"]) -> dict[str, Key]:
    """By the attribute that each sets."""
    return {
        "known": Key(
            f"{cls.name}.known", int, cls.known, "Random directions of a training listener that it reads", 1, 10000
        ),
        "wanted": Key(f"{cls.name}.wanted", int, cls.wanted, "Random directions that it then predicts", 1, 10000),
        "layout": Key(f"{cls.name}.layout", str, cls.layout, "The known directions in validation"),
        "sample_rate": Key("data.sample_rate", int, cls.sample_rate, "Rate of the features, in Hz", 8000, 192000),
        "bins": Key("data.bins", int, cls.bins, "Frequency bins for each ear", 8, 2048),
    }


AUGMENTATION_KEYS = (
    Key("data.mirror", bool, False, "Swap left and right in half of the examples"),
    Key(
        "data.frequency_scaling",
        float,
        0,
        "Scale each example's frequencies by up to this fraction, either way",
        0,
        0.5,
    ),
)


def argument_keys(cls: type["Upsampler"]) -> dict[str, Key]:
    """By the argument of __init__ that each sets. One with the name of a stock key gives that its default."""
    try:
        hints = typing.get_type_hints(cls.__init__, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    keys, stock = {}, stock_keys(cls)
    for name, argument in inspect.signature(cls.__init__).parameters.items():
        hint, default = hints.get(name), argument.default
        default = default.item() if isinstance(default, np.generic) else default
        if isinstance(default, str) and (default != default.strip() or set(default) & set("#\n")):
            raise Error(f"{cls.__name__}: a config cannot hold {default!r}, the default of {name}")
        kind, *notes = typing.get_args(hint) if typing.get_origin(hint) is typing.Annotated else (hint,)
        if type(default) not in KEY_TYPES:
            if name in stock:
                keys[name] = stock[name]
        elif name in stock:
            keys[name] = Key(**vars(stock[name]) | {"default": default})
        else:
            kind = kind if kind in KEY_TYPES else type(default)
            text = next((note for note in notes if isinstance(note, str)), f"The argument {name} of {cls.__name__}")
            keys[name] = Key(f"{cls.name}.{name.lower()}", kind, default, text, *[-1e30, 1e30] * (kind is float))
    return keys


@dataclass
class Definition:
    cls: type["Upsampler"]
    attributes: dict[str, Key]
    arguments: dict[str, Key]
    extra_inputs: list[str]
    for_c: list[object] = field(default_factory=list)  # what the library points to


@dataclass
class Built:
    """A model that the library has open."""

    definition: Definition
    module: "Upsampler"
    make_another: Callable[[], "Upsampler"]
    weights: Weights
    parameters: list[int]


definitions: dict[str, Definition] = {}
every_definition: list[Definition] = []
built: dict[int, Built] = {}  # by the address of its au_model


def register(cls: type["Upsampler"]) -> None:
    """A later class of the same name takes its place, as when a notebook's cell is run again."""
    if cls.name in definitions and definitions[cls.name].cls is cls:
        return
    arguments = argument_keys(cls)
    attributes = {name: arguments.get(name, key) for name, key in stock_keys(cls).items()}
    extra_inputs = [name for name in EXTRA_INPUTS if name in inspect.signature(cls.forward).parameters]
    keys = [key.for_c() for key in (*(arguments | attributes).values(), *AUGMENTATION_KEYS)]
    has_own_loss = cls.predicts_itd or cls.loss.__module__ != f"{__package__}._upsampler"
    losses = (ctypes.c_char_p * 2)(b"train_loss" if has_own_loss else b"train_lsd_db")
    for_c = [cls.name.encode(), (_native.Key * (len(keys) + 1))(*keys), losses]
    every_definition.append(Definition(cls, attributes, arguments, extra_inputs, [*for_c, keys]))
    with one_at_a_time():
        try:
            call("au_py_register", *for_c, CALLBACKS)
        except Error as error:
            raise Error(f'{cls.__name__}: {error}; `name = "..."` in the class gives it another name') from None
        definitions[cls.name] = every_definition[-1]


def setting(model: int, key: Key) -> Any:  # noqa: ANN401
    number = ctypes.c_double()
    text = _native.setting(model, key.name.encode(), number)
    return os.fsdecode(text) if key.kind is str else key.kind(number.value)


def construct(cls: type["Upsampler"], attributes: dict[str, Any], arguments: dict[str, Any], seed: int) -> "Upsampler":
    outer = thread.generator, thread.step
    thread.generator, thread.step = random.Random(seed), None
    try:
        module = cls.__new__(cls)
        vars(module).update(attributes)
        module.__init__(**arguments)  # type: ignore[misc]
    finally:
        thread.generator, thread.step = outer
    changed = [name for name, value in attributes.items() if getattr(module, name) != value]
    if changed:
        raise Error(f"__init__ sets self.{changed[0]}, which is the config's to set; give its default in the class")
    return module


def declare_tensors(model: int, module: "Upsampler", weights: Weights) -> list[int]:
    """Returns the parameters' addresses."""
    parameters = []
    for name, stored in module._stored():
        if len(name.encode()) > LONGEST_NAME:
            raise Error(f"{name}: a tensor's name has at most {LONGEST_NAME} letters")
        if isinstance(stored._place, Weights):
            raise Error(f"{name} belongs to another model too; make each layer inside __init__")
        is_lazy = stored._place is UNALLOCATED
        learns = isinstance(stored, Parameter) and (stored._learns if is_lazy else stored.requires_grad)
        initial = stored._initial if is_lazy else Initial(_native.GIVEN, 0, stored.numpy())
        address = _native.declare_tensor(
            model, name.replace(".", "/").encode(), c_shape(stored.shape), initial.for_c(), not learns
        )
        if not address:
            raise Error(last_error())
        stored._move_to(weights, address)
        parameters += [address] * isinstance(stored, Parameter)
    if not parameters:
        raise Error(f"{type(module).__name__} has no parameters; assign its layers to attributes in __init__")
    return parameters


def build(model: int, name: bytes) -> int:
    definition = definitions[name.decode()]
    attributes = {name: setting(model, key) for name, key in definition.attributes.items()}
    arguments = {name: setting(model, key) for name, key in definition.arguments.items()}
    seed = setting(model, Key("train.seed", int, 0, ""))
    module = construct(definition.cls, attributes, arguments, seed)
    differing = module._unsaved_values() ^ construct(definition.cls, attributes, arguments, seed)._unsaved_values()
    if differing:
        raise Error(
            f"__init__ gives {min(differing)[0]} other values each time, and no checkpoint keeps them; "
            "make it an nn.Buffer, or draw it with nn.randn or the like"
        )
    _native.configure(
        model,
        *(module.sample_rate, module.bins, module.known, module.wanted, definition.attributes["layout"].name.encode()),
        *(module.interpolate_residuals, "known_itd" in definition.extra_inputs, module.predicts_itd),
    )
    weights = Weights()
    parameters = declare_tensors(model, module, weights)
    built[model] = Built(
        definition, module, lambda: construct(definition.cls, attributes, arguments, seed), weights, parameters
    )
    return 0


@contextlib.contextmanager
def stepping(own: Built, mode: _native.Mode) -> Iterator[Step]:
    """Within it, this thread's ops go to the model's tape."""
    step = Step(mode, own.weights)
    outer = thread.step, thread.grad_enabled
    thread.step, thread.grad_enabled = step, True
    failed = True
    try:
        yield step
        failed = False
    finally:
        thread.step, thread.grad_enabled = outer
        step.close(failed)


def training_listeners(model: int, bins: int) -> list["Listener"]:
    from ._upsampler import Listener

    listeners: list[Listener] = []
    found = _native.TrainingListener()
    while _native.training_listener(model, len(listeners), found):
        listeners.append(
            Listener(
                os.fsdecode(found.path),
                copy_of(found.directions, np.float32, found.count, 3),
                copy_of(found.magnitude_db, np.float32, found.count, 2 * bins) - np.float32(found.level_db),
                copy_of(found.itd_ms, np.float32, found.count) if found.itd_ms else None,
            )
        )
    return listeners


def prepare(model: int, mode: Any, fresh: bool) -> int:  # noqa: ANN401
    own = built[model]
    rate = setting(model, Key("optimiser.learning_rate", float, 0, ""))
    for prefix, factor in own.module.parameter_groups().items():
        if _native.add_optimiser(model, prefix.replace(".", "/").encode(), factor * rate):
            raise Error(last_error().replace("au_model_add_optimiser", "parameter_groups"))
    if fresh and type(own.module).prepare.__module__ != f"{__package__}._upsampler":
        with stepping(own, mode.contents) as step:
            thread.grad_enabled = False
            step.is_preparing = True
            step.read_only = frozenset(address for address in own.parameters if _native.inherited(model, address))
            before = own.module._unsaved_values()
            own.module.eval().prepare(training_listeners(model, own.module.bins))
            changed = before ^ own.module._unsaved_values()
        if changed:
            raise Error(f"prepare changes {min(changed)[0]}, which no checkpoint keeps; make it an nn.Buffer")
    return 0


def split_itd(x: Tensor) -> tuple[Tensor, Tensor]:
    magnitude_db, itd = x.split([x.shape[-1] - 1, 1], -1)
    return magnitude_db, itd.squeeze(-1)


def check_result(module: "Upsampler", result: object, batch: int, wanted: int) -> None:
    expected = [[batch, wanted, 2 * module.bins], [batch, wanted]][: 1 + module.predicts_itd]
    parts = result if isinstance(result, tuple | list) else [result]
    found = [list(part.shape) if isinstance(part, Tensor) else type(part).__name__ for part in parts]
    if found != expected or isinstance(result, Tensor) == module.predicts_itd:
        hint = "" if len(found) == len(expected) else "; predicts_itd says whether it returns the ITD too"
        raise Error(
            f"{type(module).__name__}.forward returned {' and '.join(map(str, found))}, expected "
            f"{' and '.join(map(str, expected))}, which is [batch, wanted, 2 bins]{hint}"
        )


def run_network(model: int, own: Built, step: Step, inputs: Any) -> Tensor:  # noqa: ANN401
    module = own.module
    step.outermost = run_network.__code__
    known_directions, known_db, directions, *target = (wrap(Tensor, step, at) for at in inputs[:4] if at)
    extras = {}
    if "listener" in own.definition.extra_inputs:
        address = _native.upsampler_listeners(model, inputs)
        if not address:
            raise step.fail()
        extras["listener"] = wrap(Tensor, step, address)
    if "known_itd" in own.definition.extra_inputs:
        known_db, extras["known_itd"] = split_itd(known_db)
    result = module(known_directions, known_db, directions, **extras)
    check_result(module, result, *directions.shape[:2])
    if not target:
        return cat([result[0], result[1].unsqueeze(-1)], -1) if module.predicts_itd else result
    loss = module.loss(result, split_itd(target[0]) if module.predicts_itd else target[0])
    if not isinstance(loss, Tensor) or loss.numel() != 1:
        found = list(loss.shape) if isinstance(loss, Tensor) else type(loss).__name__
        raise Error(f"{type(module).__name__}.loss returned {found}, expected a tensor of one element, such as a mean")
    return loss


def forward(model: int, mode: Any, inputs: Any) -> int:  # noqa: ANN401
    own = built[model]
    if own.module.training != mode.contents.training:
        own.module.train(mode.contents.training)
    with stepping(own, mode.contents) as step:
        return step.address_of(run_network(model, own, step, inputs))


def close(model: int) -> None:
    built.pop(model, None)


def guarded(function: Callable[..., Result], failure: Result) -> Callable[..., Result]:
    """No exception can pass through C, so it waits for the call that Python made into the library."""

    def run(*arguments: object) -> Result:
        try:
            return function(*arguments)
        except BaseException as error:
            report_failure(error)
            return failure

    return run


CALLBACKS = _native.Callbacks(
    _native.Build(guarded(build, 1)),
    _native.Prepare(guarded(prepare, 1)),
    _native.Forward(guarded(forward, None)),
    _native.Close(close),
)


def class_of(trained: ctypes.c_void_p) -> type["Upsampler"] | None:
    own = built.get(_native.model_of(trained))
    return own.definition.cls if own else None


def copy_of_module(trained: ctypes.c_void_p) -> "Upsampler | None":
    model = _native.model_of(trained)
    if model not in built:
        return None
    with one_at_a_time(), stepping(built[model], _native.Mode(_native.tape_of(model))):
        state = built[model].module.state_dict()
    module = built[model].make_another()
    module.load_state_dict(state)
    return module.eval()
