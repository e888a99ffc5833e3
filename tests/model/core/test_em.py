"""The loop, on scripted rounds."""

import numpy as np

from plnetworks._model.core import em


def play(rounds, pools=1):
    asked = []

    def step(running, plain):
        asked.append((running.tolist(), plain.tolist()))
        return rounds[len(asked) - 1]

    return em.run(step, pools, em.Schedule(0.01, len(rounds)), "stage"), asked


def test_a_pool_ends_after_two_small_changes_in_a_row_and_the_others_go_on():
    changes = [[0.005, 1], [0.005, 0.005], [1, 0.5], [1, 0.015], [1, 0.005], [1, 1]]
    run, asked = play([em.Round(np.array(change)) for change in changes], 2)
    assert run.converged.all()
    assert [running for running, _ in asked] == [[True, True]] * 2 + [[False, True]] * 3
    assert run.trace.groupby("pool")["round"].max().tolist() == [2, 5]


def test_a_fall_cannot_end_a_fit_and_is_followed_by_one_plain_step():
    run, asked = play([em.Round(np.array([0.005]), objective, 0.1) for objective in (5, 3, 4, 3.5, 4.95, 6)])
    assert [plain for _, [plain] in asked] == [False, False, True, False, True]
    assert run.trace["objective"].tolist() == [5, 5]
    assert run.converged.all()


def test_a_pool_that_breaks_down_stops_alone():
    run, asked = play([em.Round(np.array([np.nan, 1]), failed={0: "a"})] + [em.Round(np.zeros(2))] * 3, 2)
    assert (run.failed, run.converged.tolist()) == ({0: "a"}, [False, True])
    assert asked[1][0] == [False, True]


def test_one_small_step_is_not_enough():
    assert not play([em.Round(np.array([0.005]))])[0].converged.any()
