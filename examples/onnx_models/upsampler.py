"""Any model on the stock callbacks of models/upsampler.h: the HRTF field, and plug-ins such as examples/new_model."""

import sys

import numpy as np

from .common import Array, Graph, Measurements, decibels, process_weights
from .papers import delay_of

INPUTS = ["known_directions", "known_db", "directions"]


def is_stock(graph: Graph) -> bool:
    return [port.name for port in graph.session.get_inputs()] == INPUTS and "broadband_bins" in graph.metadata


def interpolates_residuals(graph: Graph) -> bool:
    """Version 0.3.0 wrote that only into the field's config."""
    if "interpolate_residuals" in graph.metadata:
        return bool(graph["interpolate_residuals"])
    if graph.metadata["model"] != "field":
        print("warning: the graph does not say whether to interpolate its residuals; export it again", file=sys.stderr)
    return graph.config.getboolean("field", "interpolate_residuals", fallback=False)


def run(graph: Graph, known: Array, rows: Array, wanted: Array) -> Array:
    """For one listener. A fixed batch is filled with copies, and a fixed number of wanted directions goes in turns."""
    (batch, known_count, _), _, (_, turn, _) = (port.shape for port in graph.session.get_inputs())
    if isinstance(known_count, int) and known_count != len(known):
        sys.exit(f"error: the graph takes exactly {known_count} known directions, and there are {len(known)}")
    turn = turn if isinstance(turn, int) else len(wanted)
    padded = np.resize(wanted, (-(-len(wanted) // turn) * turn, 3))
    copies = batch if isinstance(batch, int) else 1
    parts = [
        graph.run(*(np.stack([x] * copies) for x in (known, rows, part)))[0] for part in padded.reshape(-1, turn, 3)
    ]
    return np.array(np.concatenate(parts)[: len(wanted)])


def stock(graph: Graph, sparse: Measurements, wanted: Array) -> dict[str, Array]:
    """Gives `levels_db`: [wanted, 2 ears, bins], and `itd_ms`: [wanted] if the model predicts it."""
    given = decibels(sparse.spectra(graph["frequencies_hz"]))
    level, width = graph.broadband_level(given), given[0].size
    rows = given.reshape(len(given), width) - level
    if graph.metadata.get("reads_itd") == "true":
        left, right = np.apply_along_axis(delay_of, 2, sparse.responses).T
        rows = np.column_stack([rows, 1000 * (left - right) / sparse.rate])
    output = run(graph, sparse.directions, rows, wanted)
    levels = output[:, :width] + level
    if interpolates_residuals(graph):
        residuals = rows[:, :width] - run(graph, sparse.directions, rows, sparse.directions)[:, :width]
        levels += process_weights(sparse.directions, wanted)[0] @ residuals
    itd = {"itd_ms": output[:, width]} if output.shape[1] > width else {}
    return {"levels_db": levels.reshape(len(wanted), 2, -1)} | itd
