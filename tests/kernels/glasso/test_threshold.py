import numpy as np
import pytest
from reference import glasso as reference

from plnetworks._kernels.glasso.threshold import Threshold, update


@pytest.mark.parametrize("real", [np.float32, np.float64])
@pytest.mark.parametrize("genes", [3, 300])
def test_a_pass_matches_a_plain_version(genes, real):
    rng = np.random.default_rng(genes)
    names = ("start", "gradient", "result", "dual", "smooth", "right")
    signed = {name: rng.normal(size=(genes, genes)) for name in names}
    positive = {name: rng.uniform(0, 2, (genes, genes)) for name in ("damping", "stiffness")}
    positive["lasso"] = rng.choice([0, 0.5, 3, np.inf], (genes, genes))
    a = Threshold(step=0.7, relaxation=1.4, **{name: m.astype(real) for name, m in (signed | positive).items()})
    plain = reference.threshold(a)
    update(a)
    for name, values in plain.items():
        np.testing.assert_allclose(getattr(a, name), values, rtol=0, atol=100 * np.finfo(real).eps, err_msg=name)
    np.testing.assert_array_equal(a.result == 0, plain["result"] == 0)
