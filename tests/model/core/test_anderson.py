import numpy as np
import pytest

from plnetworks._model.core.anderson import Anderson


@pytest.mark.parametrize("rates", [[0.98, 0.97, 0.5], [-1.2, -0.9, 0.3]], ids=["creeping", "swinging"])
def test_a_linear_iteration_gets_far_nearer_its_fixed_point(rates):
    rates, history, mixed = np.array(rates), Anderson(4), np.zeros(3)
    for _ in range(20):
        image = 1 + rates * (mixed - 1)
        mixed, twice = history.mix([image, 2 * image], image - mixed)
        np.testing.assert_allclose(twice, 2 * mixed)
    assert abs(mixed - 1).max() < abs(rates**20).max() / 20


def test_the_same_step_again_is_taken_as_it_is():
    history = Anderson(4)
    for _ in range(3):
        assert history.mix([np.ones(2)], np.zeros(2, np.float32))[0].tolist() == [1, 1]


def test_a_restart_forgets_all_but_the_last_step():
    steps, old, new = np.random.default_rng(0).normal(size=(5, 2, 6)), Anderson(4), Anderson(4)
    for image, residual in steps[:4]:
        old.mix([image], residual)
    old.restart()
    new.mix([steps[3, 0]], steps[3, 1])
    np.testing.assert_array_equal(old.mix([steps[4, 0]], steps[4, 1]), new.mix([steps[4, 0]], steps[4, 1]))
