"""Values at paths of the JSON, from independent solvers.

faults/ holds inputs that are easy to get wrong silently, and features/ a few for each physics.
"""

import json

import numpy as np
import pytest
from helpers import FAULTS, complex_array, run

SLOW = {
    "false_gaps",
    "gap_edge_discs",
    "gap_edge_ellipse",
    "elastic_anisotropic",
    "four_spheres",
    "octet",
    "packet_drift",
    "wide_guide",
    "design_touch",
    "elastic_incompressible",
    "elastic_resonant",
}
CHECKS = [
    pytest.param(
        path.with_suffix(".toml"),
        check,
        id=f"{path.stem}-{number}",
        marks=[pytest.mark.slow] * (path.stem in SLOW),
    )
    for path in sorted([*FAULTS.glob("*.json"), *FAULTS.with_name("features").glob("*.json")])
    for number, check in enumerate(json.loads(path.read_text()))
]


def at_path(record, path):
    for step in path.split("."):
        record = record[int(step) if isinstance(record, list) else step]
    if path == "gaps":
        return [[*gap["bands"], gap["lower"], gap["upper"]] for gap in record]
    return record


@pytest.mark.parametrize(("path", "check"), CHECKS)
def test_the_right_value_or_a_refusal(path, check, capsys):
    (command, *options), tol = check["args"], check["tol"]
    status, output = run(command, path, *options, "--tol", tol, "--json")
    if "refusal" in check and (status or not check["expect"]):
        message = capsys.readouterr().err.replace(str(path.with_suffix("")), "").lower()
        assert status == 2 and any(word in message for word in check["refusal"])
        return
    assert status == 0
    record = json.loads(output)
    for key, wanted in check["expect"].items():
        limit = check.get(
            "limit", 2 * tol if key == "gaps" else tol if "omega" in key else 100 * tol
        )
        limit = (record["error_estimate"] if limit == "estimate" else limit) + check.get(
            "accuracy", 0
        )
        got, wanted = (
            complex_array(v) if isinstance(v, dict) else v for v in (at_path(record, key), wanted)
        )
        assert np.shape(got) == np.shape(wanted)
        if "floor" in check or command == "waves":
            scale = max(np.abs(wanted).max(), check.get("floor", 0))
            assert np.abs(np.subtract(got, wanted)).max() <= limit * scale
            continue
        # Symmetry makes some entries of a tensor or a series vanish.
        least = 0 if key == "gaps" or "omega" in key else 0.1 * np.abs(wanted).max() * limit
        np.testing.assert_allclose(got, wanted, rtol=limit, atol=least)
