#!/usr/bin/env python3
"""Trains one paper's models, scores them beside the paper's figures and the baselines, and writes DIR/index.html.

Run it again to resume. docs/reproducing.md says what FOLDER may hold, and what each page shows.
"""

import argparse
import sys
from fractions import Fraction
from pathlib import Path

from support import require

require("matplotlib", "netCDF4", "soundfile")

from reproduction import pinn, restorer, srgan, tcn
from reproduction.page import Page
from reproduction.study import Run, Study

PAPERS = {"srgan": srgan, "restorer": restorer, "pinn": pinn, "tcn": tcn}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="example: reproduce.py srgan --data datasets --out srgan"
    )
    parser.add_argument("paper", choices=PAPERS)
    parser.add_argument(
        "--data", type=Path, required=True, metavar="FOLDER", help="SOFA files, or folders of databases"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the runs, the scores and the page")
    parser.add_argument("--quick", action="store_true", help="narrow networks for a moment, to check that all works")
    parser.add_argument("--share", default="1", help="of each run's schedule, such as 1/3")
    parser.add_argument(
        "--only", nargs="*", metavar="RUN", help="train only the runs whose names begin so; * stands for any text"
    )
    parser.add_argument("--listeners", type=int, default=8, help="for the scores that are taken listener by listener")
    parser.add_argument("--no-localisation", action="store_true", help="leave out the SRGAN's Bayesian scores")
    parser.add_argument("--plan", action="store_true", help="list the runs and their times, and stop")
    parser.add_argument("--device", default="auto", help="as for train")
    parser.add_argument("--threads", type=int, help="as for train")
    options = parser.parse_args()
    try:
        options.share = float(Fraction(options.share))
    except (ValueError, ZeroDivisionError):
        parser.error(f"--share is '{options.share}', expected a number or a fraction")
    if options.share <= 0 or options.listeners < 1 or (options.threads is not None and options.threads < 1):
        parser.error("--share, --listeners and --threads must be above 0")
    return options


def open_page(page: Page, study: Study, runs: list[Run], headlines: tuple[str, ...]) -> None:
    """With the first finished run whose name begins with a headline, or else with any."""
    done = [
        run for prefix in (*headlines, "") for run in runs if run.name.startswith(prefix) and study.summary(run.name)
    ]
    caveat = "This is a --quick run of narrow networks, whose figures say nothing about the models. " * study.quick
    if done:
        page.open_with(
            f"{caveat}The run {done[0].name}, of {done[0].config}", study.folder(done[0].name) / "report.html"
        )
    else:
        page.finding("No run has finished yet, so the tables hold only the paper's figures.")


def main() -> None:
    options = parse_options()
    paper = PAPERS[options.paper]
    try:
        study = Study(options)
        bayesian = paper is srgan and not options.quick and not options.no_localisation
        pending = study.announce(paper.runs(study), srgan.LOCALISATION_MINUTES * len(study.scored) if bayesian else 2)
        if options.plan:
            return
        page = Page(paper.TITLE, study.out)
        for run in pending:
            study.train(run)
        open_page(page, study, paper.runs(study), paper.HEADLINES)
        paper.report(study, page)
        page.write()
    except (RuntimeError, OSError) as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("error: stopped; the same command goes on from here")


if __name__ == "__main__":
    main()
