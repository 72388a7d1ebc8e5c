"""examples/python_model/model.py in PyTorch, with the same names of tensors."""

import torch
from torch import Tensor, nn
from torch.nn import functional

DB_UNIT, PATCH, POINTS, HEADS, NOBODY, ITD_WEIGHT = 10, 4, 192, 8, -2, 10


class Ranf(nn.Module):  # type: ignore[misc]
    def __init__(self, bins: int = 128, channels: int = 64, memory: int = 48, retrieved: int = 6) -> None:
        super().__init__()
        self.retrieved = retrieved
        self.register_buffer("points", 40 * functional.normalize(torch.randn(3, POINTS), dim=0))
        self.register_buffer("memory", torch.randn(memory, POINTS, 2 * bins + 1))
        self.register_buffer("outlines", torch.randn(POINTS, memory * 2 * bins // PATCH))
        self.register_buffer("owners", torch.arange(float(memory)))
        self.fourier = nn.Linear(3, channels)
        self.embedding = nn.Sequential(nn.Linear(channels, channels), nn.GELU(), nn.LayerNorm(channels))
        self.query, self.key = nn.Linear(channels, channels), nn.Linear(channels, channels)
        self.sharpness = nn.Parameter(torch.full((HEADS, 1, 1), 5.0))
        self.encoder = nn.Linear(5 * 2 * PATCH, channels)
        self.position = nn.Parameter(torch.zeros(bins // PATCH, channels))
        self.film = nn.Linear(channels, 2 * channels)
        self.lstm = nn.LSTM(channels, channels // 2, batch_first=True, bidirectional=True)
        self.decoder = nn.Linear(channels, 2 * PATCH)
        self.itd_hidden, self.itd_head = nn.Linear(channels + 4, channels), nn.Linear(channels, 1)

    def read_points(self, directions: Tensor) -> Tensor:
        return (directions @ self.points).softmax(-1)

    def retrieve(self, at_known: Tensor, measured: Tensor, listener: Tensor) -> Tensor:
        candidates = (at_known @ self.outlines).unflatten(-1, (len(self.owners), -1))
        misses = candidates - measured[..., :-1].unflatten(-1, (-1, PATCH)).mean(-1).unsqueeze(2)
        distances = (misses - misses.mean(1, keepdim=True)).square().mean((1, 3))
        allowed = (self.owners != NOBODY) & (self.owners != listener[:, None])
        scores = torch.where(allowed, -distances, -1e4)
        nearest = allowed & (scores >= scores.topk(self.retrieved).values[:, -1:])
        shares = torch.stack([allowed, nearest], 1).float()
        shares = shares / shares.sum(-1, keepdim=True).clamp(min=1)
        return (shares @ self.memory.flatten(1)).unflatten(-1, (POINTS, -1))

    def forward(
        self, known_directions: Tensor, known_db: Tensor, directions: Tensor, known_itd: Tensor, listener: Tensor
    ) -> tuple[Tensor, Tensor]:
        batch, wanted, _ = directions.shape
        measured = torch.cat([known_db / DB_UNIT, known_itd[..., None]], -1)
        at_known = self.read_points(known_directions)
        blends = self.retrieve(at_known, measured, listener)
        priors = self.read_points(directions)[:, None] @ blends
        residuals = measured[:, None] - at_known[:, None] @ blends
        offsets = residuals.mean(2, keepdim=True)

        known, code = (self.embedding((4 * self.fourier(each)).sin()) for each in (known_directions, directions))
        keys = self.key(known).unflatten(-1, (HEADS, -1)).permute(0, 2, 3, 1)
        logits = self.query(code).unflatten(-1, (HEADS, -1)).transpose(1, 2) @ keys / 4
        weights = (logits + self.sharpness * (directions @ known_directions.mT)[:, None]).softmax(-1)
        bands = (residuals - offsets)[..., :-1].unflatten(-1, (HEADS, -1)).permute(0, 3, 2, 1, 4).flatten(3)
        local = (weights @ bands).unflatten(-1, (2, -1)).permute(0, 3, 2, 1, 4).flatten(3)

        guesses = priors[..., :-1] + offsets[..., :-1]
        features = torch.cat([guesses, local, priors[:, :1, :, :-1]], 1).reshape(batch, 5, wanted, 2, -1, PATCH)
        x = self.encoder(features.permute(0, 2, 4, 1, 3, 5).flatten(3)) + self.position
        scale, shift = self.film(code)[:, :, None].chunk(2, -1)
        x = functional.gelu(x * (1 + scale) + shift)
        x = x + self.lstm(x.flatten(0, 1))[0].reshape(x.shape)
        correction = self.decoder(x).unflatten(-1, (2, PATCH)).transpose(2, 3).flatten(2)
        magnitude_db = DB_UNIT * ((guesses + 0.5 * local).mean(1) + correction)

        itds = priors[..., -1].transpose(1, 2)
        misfits = (residuals[..., -1] * known_directions[:, None, :, 1]).mean(-1)[:, None] * directions[..., 1:2]
        hidden = functional.gelu(self.itd_hidden(torch.cat([code, itds, 30 * misfits], -1)))
        return magnitude_db, (itds + 2 * misfits).mean(-1) + 0.1 * self.itd_head(hidden)[..., 0]


def loss_of(prediction: tuple[Tensor, Tensor], target_db: Tensor, target_itd: Tensor) -> Tensor:
    lsd = (prediction[0] - target_db).square().mean(-1).sqrt().mean()
    return lsd + ITD_WEIGHT * functional.l1_loss(prediction[1], target_itd)


class RanfStep:
    """One update at the sizes of model.ini, on a batch that is ready."""

    def __init__(self, batch: int = 4, known: int = 19, wanted: int = 64, bins: int = 128) -> None:
        self.model = Ranf(bins)
        self.optimiser = torch.optim.AdamW(self.model.parameters(), 5e-3, weight_decay=0.05, fused=True)
        given, asked = (functional.normalize(torch.randn(batch, count, 3), dim=-1) for count in (known, wanted))
        self.inputs = given, torch.randn(batch, known, 2 * bins), asked, torch.randn(batch, known), torch.arange(batch)
        self.targets = torch.randn(batch, wanted, 2 * bins), torch.randn(batch, wanted)

    def compile(self) -> None:
        self.model.compile()

    def __call__(self) -> None:
        self.optimiser.zero_grad()
        loss_of(self.model(*self.inputs), *self.targets).backward()
        self.optimiser.step()
