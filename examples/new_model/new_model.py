"""The attention upsampler of new_model.c, in Python. It has the same config, checkpoints and losses.

train --plugin new_model.py --config new_model.ini --data FOLDER
"""

from typing import Annotated

import auricle.nn as nn
from auricle.nn import Tensor
from auricle.nn import functional as F

DB_UNIT = 10  # log-magnitudes enter and leave the layers in these
SHARPNESS = 16  # a head's first bias is this times the cosine between two directions


class Attention(nn.Upsampler):
    def __init__(
        self,
        channels: Annotated[int, "Channels of the hidden layers"] = 64,
        heads: Annotated[int, "Heads; they must divide the channels, and twice the bins"] = 8,
    ) -> None:
        self.heads = heads
        width = 2 * self.bins
        self.embedding0 = nn.Linear(3, channels)
        self.embedding1 = nn.Linear(channels, channels)
        self.embedding_norm = nn.LayerNorm(channels)
        self.mean = nn.Linear(channels, width)
        self.query = nn.Linear(channels, channels)
        self.key = nn.Linear(channels, channels)
        self.sharpness = nn.Parameter(nn.zeros(heads, 1, 1))
        self.hidden = nn.Linear(width, channels)
        self.correction = nn.Linear(channels, width)
        for parameter in (*self.mean.parameters(), *self.correction.parameters()):
            nn.init.zeros_(parameter)

    def embed(self, directions: Tensor) -> Tensor:
        """[batch, count, 3] -> [batch, count, channels]"""
        x = (4 * self.embedding0(directions)).sin()
        return self.embedding_norm(F.gelu(self.embedding1(x)))

    def forward(self, known_directions: Tensor, known_db: Tensor, directions: Tensor) -> Tensor:
        known, wanted = self.embed(known_directions), self.embed(directions)
        residuals = known_db / DB_UNIT - self.mean(known)
        cosines = (directions @ known_directions.mT).unsqueeze(1)  # [batch, 1, wanted, known]
        bias = cosines * (SHARPNESS * self.sharpness.exp())
        y = F.attention(self.query(wanted), self.key(known), residuals, self.heads, bias)
        y = y + self.correction(F.gelu(self.hidden(y) + wanted))
        return (y + self.mean(wanted)) * DB_UNIT
