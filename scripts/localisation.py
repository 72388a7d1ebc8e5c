#!/usr/bin/env python3
"""How well a listener would localise with an estimate of their own HRTF, by Barumerli et al.'s Bayesian model.

The model's template comes from the reference. The reference's own scores are given too, as the best to hope for.
It calls `auricle eval --bayesian`.
"""

import argparse
import contextlib
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from support import auricle, require

# Each score, with its name in the authors' package.
METRICS = {
    "polar_accuracy_deg": "accP_cutoff",
    "polar_rms_deg": "rmsPmedianlocal",
    "quadrant_error_percent": "querrMiddlebrooks",
}


def localise(options: argparse.Namespace) -> list[dict[str, float]]:
    """The reference's scores, and then each estimate's."""
    flags = ["--bayesian", "--repetitions", options.repetitions, "--seed", options.seed, "--json"]
    found = [auricle("eval", options.reference, estimate, *flags) for estimate in options.estimates]
    own = {name: found[0][f"reference_bayesian_{name}"] for name in METRICS}
    return [own, *({name: scores[f"bayesian_{name}"] for name in METRICS} for scores in found)]


def localise_with_package(options: argparse.Namespace, folder: Path) -> list[dict[str, float]]:
    """The same by the authors' package, which takes minutes."""
    from bayesian_listener import BayesianListener
    from bayesian_listener.metrics import localization_error

    def listener_of(path: str, copy: Path) -> Any:  # noqa: ANN401  (the package has no types)
        """Through a copy that Auricle writes, since the package reads only tidy files."""
        auricle("upsample", path, "--method", "nearest", "--grid", options.reference, "-o", copy)
        return BayesianListener(str(copy))

    for estimate in options.estimates:
        auricle("eval", options.reference, estimate)  # refuses files that do not belong together
    listener = listener_of(options.reference, folder / "reference.sofa")
    listener.compute_template(use_cache=False)
    scores = []
    for path in (options.reference, *options.estimates):
        heard = listener_of(path, folder / "heard.sofa")
        heard.compute_target(use_cache=False)
        listener.target = heard.target
        posterior = listener.infer(repetitions=options.repetitions, seed=options.seed)
        answers = listener.estimate(posterior, seed=options.seed)
        errors = {
            k: localization_error(heard.target.coords, answers, metric=m, degrees=True) for k, m in METRICS.items()
        }
        scores.append({name: float(value) for name, value in errors.items()})
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="example: localisation.py listener.sofa dense.sofa")
    parser.add_argument("reference")
    parser.add_argument("estimates", nargs="+", metavar="estimate", help="several share one template")
    parser.add_argument("--repetitions", type=int, default=20, help="simulated answers for each direction")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--package", action="store_true", help="use the authors' Python package, to check Auricle")
    options = parser.parse_args()
    if options.package:
        require("bayesian-listener")
    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(sys.stderr):
            reference, *estimates = (
                localise_with_package(options, Path(folder)) if options.package else localise(options)
            )
    except (RuntimeError, ValueError) as error:
        sys.exit(f"error: {error}")
    if options.json:
        print(json.dumps(estimates[0] | {"reference": reference, "estimates": estimates}))
        return
    print(f"{'':24}" + f"{'estimate':>10}" * len(estimates) + f"{'reference':>11}")
    for name in METRICS:
        print(f"{name:24}" + "".join(f"{scores[name]:10.1f}" for scores in estimates) + f"{reference[name]:11.1f}")


if __name__ == "__main__":
    main()
