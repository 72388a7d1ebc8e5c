"""A retrieval-augmented neural field, after RANF (Masuyama et al. 2025).

It keeps the training listeners in a memory, and retrieves those who are most like the measurements. Their mean and the
mean of all give two first guesses, to which it adds what each misses at the measured directions. An LSTM then runs
along frequency and corrects the guess. The wanted direction steers it through FiLM, and a second head predicts the ITD.

    train --plugin model.py --config model.ini --data FOLDER
"""

from typing import Annotated

import auricle.nn as nn
import numpy as np
from auricle.nn import Tensor
from auricle.nn import functional as F

DB_UNIT = 10  # log-magnitudes enter and leave the layers in these
PATCH = 4  # bins in one step of the LSTM
POINTS = 192  # on the sphere, at which the memory holds each listener
POINT_SHARPNESS = 40  # a direction reads the points by softmax(this × cosine)
HEADS = 8  # each interpolates one band of one ear
NOBODY = -2  # the owner of an empty place in the memory; a listener's index is -1 outside training


def spiral(count: int) -> np.ndarray:
    """Unit vectors that cover the sphere evenly: [count, 3]."""
    z = 1 - (2 * np.arange(count) + 1) / count
    turn = np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], -1)


class Ranf(nn.Upsampler):
    known, wanted, layout = 19, 64, "lap19"
    predicts_itd = True

    def __init__(
        self,
        channels: Annotated[int, "Channels of the hidden layers; a multiple of 8"] = 64,
        memory: Annotated[int, "Training listeners that it can keep"] = 48,
        retrieved: Annotated[int, "Of those, how many it blends"] = 6,
    ) -> None:
        self.retrieved = retrieved
        self.points = nn.Buffer(POINT_SHARPNESS * spiral(POINTS).T)
        self.memory = nn.Buffer(np.zeros((memory, POINTS, 2 * self.bins + 1)))  # the bins in DB_UNIT, then the ITD
        self.outlines = nn.Buffer(np.zeros((POINTS, memory * 2 * self.bins // PATCH)))  # the same by patch, to search
        self.owners = nn.Buffer(np.full(memory, NOBODY))
        self.fourier = nn.Linear(3, channels)
        self.embedding = nn.Sequential(nn.Linear(channels, channels), nn.GELU(), nn.LayerNorm(channels))
        self.query, self.key = nn.Linear(channels, channels), nn.Linear(channels, channels)
        self.sharpness = nn.Parameter(np.full((HEADS, 1, 1), 5.0))
        self.encoder = nn.Linear(5 * 2 * PATCH, channels)
        self.position = nn.Parameter(nn.zeros(self.bins // PATCH, channels))
        self.film = nn.Linear(channels, 2 * channels)
        self.lstm = nn.LSTM(channels, channels // 2, batch_first=True, bidirectional=True)
        self.decoder = nn.Linear(channels, 2 * PATCH)
        self.itd_hidden, self.itd_head = nn.Linear(channels + 4, channels), nn.Linear(channels, 1)
        for layer in (self.query, self.film, self.decoder, self.itd_head):  # so that it starts from its first guesses
            nn.init.zeros_(layer.weight)

    def read_points(self, directions: Tensor) -> Tensor:
        """[..., 3] -> the weights of the memory's points: [..., POINTS]"""
        return (directions @ self.points).softmax(-1)

    def prepare(self, listeners: list[nn.Listener]) -> None:
        """Fits each listener's values at the points by ridge regression, since every grid is different."""
        memory, owners = self.memory.numpy(), np.full(len(self.owners), NOBODY)
        for index, listener in enumerate(listeners[: len(memory)]):
            weights = self.read_points(nn.tensor(listener.directions)).numpy()
            values = np.column_stack([listener.magnitude_db / DB_UNIT, np.asarray(listener.itd_ms)])
            gram = weights.T @ weights + 1e-5 * len(weights) * np.eye(POINTS)
            memory[index] = values.mean(0) + np.linalg.solve(gram, weights.T @ (values - values.mean(0)))
            owners[index] = index
        self.memory.copy_(memory)
        self.owners.copy_(owners)
        patches = memory[..., :-1].reshape(len(memory), POINTS, -1, PATCH).mean(-1)
        self.outlines.copy_(patches.transpose(1, 0, 2).reshape(POINTS, -1))

    def retrieve(self, at_known: Tensor, measured: Tensor, listener: Tensor) -> Tensor:
        """The mean of all listeners and that of the nearest ones: [batch, 2, POINTS, 2 bins + 1]."""
        candidates = (at_known @ self.outlines).unflatten(-1, (len(self.owners), -1))  # [batch, known, memory, patches]
        misses = candidates - measured[..., :-1].unflatten(-1, (-1, PATCH)).mean(-1).unsqueeze(2)
        distances = (misses - misses.mean(1, keepdim=True)).square().mean((1, 3))  # whatever the microphones add
        allowed = (self.owners != NOBODY) & (self.owners != listener[:, None])  # nobody may retrieve themselves
        scores = nn.where(allowed, -distances, -1e4)
        nearest = allowed & (scores >= scores.topk(self.retrieved).values[:, -1:])
        shares = nn.stack([allowed, nearest], 1)
        shares = shares / shares.sum(-1, keepdim=True).clamp(min=1)
        return (shares @ self.memory.flatten(1)).unflatten(-1, (POINTS, -1))

    def forward(
        self, known_directions: Tensor, known_db: Tensor, directions: Tensor, known_itd: Tensor, listener: Tensor
    ) -> tuple[Tensor, Tensor]:
        batch, wanted, _ = directions.shape
        measured = nn.cat([known_db / DB_UNIT, known_itd[..., None]], -1)
        at_known = self.read_points(known_directions)
        blends = self.retrieve(at_known, measured, listener)
        priors = self.read_points(directions)[:, None] @ blends  # [batch, 2, wanted, 2 bins + 1]
        residuals = measured[:, None] - at_known[:, None] @ blends  # [batch, 2, known, 2 bins + 1]
        offsets = residuals.mean(2, keepdim=True)

        # Each head interpolates the residuals of its band, and leans towards the near measurements.
        known, code = (self.embedding((4 * self.fourier(each)).sin()) for each in (known_directions, directions))
        keys = self.key(known).unflatten(-1, (HEADS, -1)).permute(0, 2, 3, 1)
        logits = self.query(code).unflatten(-1, (HEADS, -1)).transpose(1, 2) @ keys / 4
        weights = (logits + self.sharpness * (directions @ known_directions.mT)[:, None]).softmax(-1)
        bands = (residuals - offsets)[..., :-1].unflatten(-1, (HEADS, -1)).permute(0, 3, 2, 1, 4).flatten(3)
        local = (weights @ bands).unflatten(-1, (2, -1)).permute(0, 3, 2, 1, 4).flatten(3)  # [batch, 2, wanted, 2 bins]

        # One sequence for each wanted direction, whose steps are patches of both ears.
        guesses = priors[..., :-1] + offsets[..., :-1]
        features = nn.cat([guesses, local, priors[:, :1, :, :-1]], 1).reshape(batch, 5, wanted, 2, -1, PATCH)
        x = self.encoder(features.permute(0, 2, 4, 1, 3, 5).flatten(3)) + self.position
        scale, shift = self.film(code)[:, :, None].chunk(2, -1)
        x = F.gelu(x * (1 + scale) + shift)
        x = x + self.lstm(x.flatten(0, 1))[0].reshape(x.shape)
        correction = self.decoder(x).unflatten(-1, (2, PATCH)).transpose(2, 3).flatten(2)
        magnitude_db = DB_UNIT * ((guesses + 0.5 * local).mean(1) + correction)

        # The ITD grows with the head, so the head's features are the priors' ITDs and their misfits towards the side.
        itds = priors[..., -1].transpose(1, 2)  # [batch, wanted, 2]
        misfits = (residuals[..., -1] * known_directions[:, None, :, 1]).mean(-1)[:, None] * directions[..., 1:2]
        hidden = F.gelu(self.itd_hidden(nn.cat([code, itds, 30 * misfits], -1)))
        return magnitude_db, (itds + 2 * misfits).mean(-1) + 0.1 * self.itd_head(hidden)[..., 0]
