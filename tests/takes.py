"""Simulates what a recorder hears while a kit's sounds are played."""

import numpy as np
import soundfile
from scipy.ndimage import map_coordinates
from scipy.signal import firwin, oaconvolve, resample_poly

RATE = 48000


def in_a_room(pairs, rate, seed=0):
    """[n, 2, samples] -> longer ones, with the floor after 4.3 ms, walls, and a tail of 0.3 s."""
    generator = np.random.default_rng(seed)
    count, _, samples = pairs.shape
    room = np.zeros((count, 2, samples + rate // 4))
    room[..., :samples] = pairs
    for milliseconds, gain in ((4.3, 0.35), (6.1, 0.25), (8.4, 0.2), (11.0, 0.2)):
        start = round(milliseconds * rate / 1e3)
        room[..., start : start + samples] += gain * pairs[generator.permutation(count)]
    t = np.arange(room.shape[-1]) / rate
    tail = generator.normal(size=room.shape) * 10 ** (-3 * t / 0.3) * (t > 0.015)
    return room + tail * np.sqrt(0.3 * np.sum(pairs**2) / np.sum(tail**2))


def sweep_starts(played, sweep, rate):
    return [
        start
        for start in range(0, len(played) - len(sweep) + 1, rate)
        if np.abs(played[start : start + len(sweep)] - sweep).max() < 1e-3
    ]


def distorted(sound, share):
    """With a second and a third harmonic, together that share of a sine at the sound's peak."""
    x = sound / np.abs(sound).max()
    return sound + share / np.sqrt(2) * np.abs(sound).max() * (2 * x**2 + 4 * x**3 - 3 * x)


def resampled(sound, stretch):
    """Each stretch of sound is oversampled, and then read through a spline."""
    heard = np.flatnonzero(np.abs(sound) > 1e-6)
    result = np.zeros(round(len(sound) * stretch))
    for run in np.split(heard, np.flatnonzero(np.diff(heard) > RATE // 10) + 1):
        first, end = max(run[0] - 100, 0), run[-1] + 100
        fine = resample_poly(sound[first:end], 4, 1, window=firwin(801, 0.24, window=("kaiser", 9)))
        at = np.arange(np.ceil(first * stretch), min(end * stretch, len(result))).astype(int)
        result[at] = map_coordinates(fine, [4 * (at / stretch - first)], order=5)
    return result


def record(kit, pairs, path, *, rate=RATE, ppm=100, noise_db=-40, distortion=0.03, skipped=None):
    """pairs: the responses at the kit's directions, at `rate`. `skipped` is a sweep that is not heard."""
    played, sweep = (soundfile.read(kit / name)[0] for name in ("play.wav", "sweep.wav"))
    starts = sweep_starts(played, sweep, RATE)
    assert len(starts) == len(pairs)
    if skipped is not None:
        played[starts[skipped] : starts[skipped] + len(sweep)] = 0
    played = distorted(played, distortion)
    ends = [start + len(sweep) + RATE // 2 for start in starts[:-1]] + [len(played)]
    stretch = rate / RATE * (1 + 1e-6 * ppm)
    take = np.zeros((round(len(played) * stretch) + 2 * rate, 2))
    for first, end, pair in zip([0, *ends], ends, pairs, strict=False):
        part = resampled(played[first:end], stretch)
        at = rate // 3 + round(first * stretch)
        take[at : at + len(part) + pair.shape[-1] - 1] += oaconvolve(part[:, None], pair.T, axes=0)
    level = np.sqrt(np.sum(take**2) / (2 * len(pairs) * len(sweep) * stretch))
    take += level * 10 ** (noise_db / 20) * np.random.default_rng(0).normal(size=take.shape)
    gain = 0.7 / np.abs(take).max()
    soundfile.write(path, gain * take, rate, "PCM_24")
    return gain


def record_headphones(kit, path, response=(1.0,)):
    played = soundfile.read(kit / "play_on_headphones.wav")[0]
    heard = oaconvolve(played, np.array(response)[:, None], axes=0)
    soundfile.write(path, heard + 1e-5 * np.random.default_rng(0).normal(size=heard.shape), RATE, "PCM_24")
