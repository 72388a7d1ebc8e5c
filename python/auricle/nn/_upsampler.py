"""The base of the models that Auricle's own loop trains."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from . import _plugin
from . import functional as F
from ._module import Module
from ._tensor import Tensor

ITD_WEIGHT = 10  # dB for each millisecond, in the default loss


@dataclass(frozen=True)
class Listener:
    """A training listener as the network sees one, but with every direction and no augmentation."""

    path: str
    directions: NDArray[np.float32]  # [n, 3], unit vectors
    magnitude_db: NDArray[np.float32]  # [n, 2 bins], with the listener's broadband level taken off
    itd_ms: NDArray[np.float32] | None  # [n], for a model that reads or predicts ITDs


class Upsampler(Module):
    """A network that reads log-magnitudes at some directions, and predicts them at any others.

    Define `forward(self, known_directions, known_db, directions)`, for

        known_directions  [batch, known, 3]       unit vectors: x to the front, y to the left, z up
        known_db          [batch, known, 2 bins]  the left ear's bins and then the right's, around 0 dB
        directions        [batch, wanted, 3]
        the result        [batch, wanted, 2 bins]

    It also gets these if it has arguments of their names:

        known_itd         [batch, known]          the milliseconds by which the left ear is later
        listener          [batch]                 the index among `prepare`'s listeners; -1 outside training

    Each argument of `__init__` whose default is a number, a flag or a text is a config key in the model's section.
    Annotated[int, "..."] gives it a help text. Defining the class is enough for `auricle.Model` to open its runs.
    """

    name: ClassVar[str]  # model.name, and the section of its keys; by default the class's name in lower case

    # The defaults of config keys. In `__init__` they have the config's values.
    known: int = 20  # random directions of a training listener that the network reads
    wanted: int = 128  # random directions that it then predicts
    layout: str = "cube20"  # the known directions in validation
    bins: int = 128  # for each ear; bin k is at (k + 1) × sample_rate / (2 × bins)
    sample_rate: int = 48000

    predicts_itd: ClassVar[bool] = False  # then `forward` returns (magnitude_db, itd_ms: [batch, wanted])
    interpolate_residuals: bool = False  # add what the network misses at the known directions, interpolated

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" not in vars(cls):
            cls.name = cls.__name__.lower()
        if hasattr(cls, "forward"):
            _plugin.register(cls)

    def loss(self, prediction: Any, target: Any) -> Tensor:  # noqa: ANN401
        """What training minimises. Both are as `forward`'s result. This one is the LSD, plus any error of the ITD."""
        if not self.predicts_itd:
            return F.lsd_loss(prediction, target)
        return F.lsd_loss(prediction[0], target[0]) + ITD_WEIGHT * F.l1_loss(prediction[1], target[1])

    def prepare(self, listeners: list[Listener]) -> None:
        """Fills buffers from the training listeners, once before a run's first update. Checkpoints then keep them."""

    def parameter_groups(self) -> dict[str, float]:
        """Factors on the learning rate, for the parameters whose names begin with each prefix."""
        return {}
