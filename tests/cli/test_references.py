"""The command against values from independent solvers. references/ holds the cases."""

import json

import numpy as np
import pytest
from helpers import REFERENCES, complex_array, run_json

SLOW = ("chessboard_gap-3", "chessboard_gap-4", "chessboard_modulus", "patchwork")
CHECKS = [
    pytest.param(
        path.with_suffix(".toml"),
        check,
        id=(name := f"{path.stem}-{number}"),
        marks=[pytest.mark.slow] * name.startswith(SLOW),
    )
    for path in sorted(REFERENCES.glob("*.json"))
    for number, check in enumerate(json.loads(path.read_text()))
]


def flat(*values):
    return np.concatenate(
        [np.ravel(complex_array(v) if isinstance(v, dict) else v) for v in values]
    )


def assert_near(got, wanted, tolerance, scale=0):
    np.testing.assert_allclose(
        got, wanted, rtol=0, atol=tolerance * max(np.abs(wanted).max(), scale)
    )


@pytest.mark.parametrize(("path", "check"), CHECKS)
def test_reference_values(path, check):
    (command, *options), tol, wanted = check["args"], check["tol"], check["expect"]
    got = run_json(command, path, *options, "--tol", tol)
    accuracy = check.get("accuracy", 0)
    if "omega" in wanted:
        assert got["error_estimate"] <= tol
        np.testing.assert_allclose(
            got["omega"], wanted["omega"], rtol=got["error_estimate"] + accuracy
        )
    if "eigenvalues" in wanted:
        assert_near(got["eigenvalues"], wanted["eigenvalues"], 2 * (tol + accuracy))
    for name in ("rho0", "mu0", "rho1", "mu1", "rho2", "mu2") if "mu0" in wanted else ():
        assert_near(got[name], wanted[name], 100 * tol, np.abs(wanted[f"{name[:-1]}0"]).max() / 100)
    if "probe" in wanted:
        probe = got["probes"][0]
        sign = np.sign(probe["phi"]["re"])
        for found, name, slack in ((got["source"], "source", 100), (probe, "probe", 1000)):
            assert_near(
                sign * flat(*(found[key] for key in wanted[name])),
                flat(*wanted[name].values()),
                slack * tol,
            )
    if "slopes" in wanted:
        found = got["directions"][0]
        assert_near(
            flat(found["slopes"], found["curvatures"]),
            flat(wanted["slopes"], wanted["curvatures"]),
            100 * tol,
        )
    if "taylor" in wanted:
        assert_near(got["directions"][0]["taylor"], wanted["taylor"], 1e-8)
    if "predicted" in wanted:
        limit = 1.1 * check["model_error"]["second_order"] + 2 * tol
        np.testing.assert_allclose(got["offsets"][0]["predicted"], wanted["predicted"], rtol=limit)
    if "u" in wanted:
        assert_near(flat(got["u"]), flat(wanted["u"]), tol + accuracy)
