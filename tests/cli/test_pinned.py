"""Every model's output and score on a fixed input, against what a release gave for the same weights.

fixtures/released/pin.py wrote the weights and the values, with that release's program.
"""

import json

import numpy as np
import pytest
from fixtures.released.pin import CASES, RELEASED, measure

PINNED = json.loads((RELEASED / "pinned.json").read_text())
pytestmark = pytest.mark.quick


@pytest.mark.parametrize("case", CASES)
def test_output_and_score_are_the_released_ones(case, tmp_path):
    found = measure(case, tmp_path)
    assert found.keys() == PINNED[case].keys()
    for name, expected in PINNED[case].items():
        tolerance = 1e-3 * np.abs(expected).max()
        np.testing.assert_allclose(found[name], expected, rtol=0, atol=tolerance, equal_nan=False, err_msg=name)
