import math

import numpy as np
import pytest

from experiments.m_rash import comparison
from orchestra.optimizers.shakers.m_rash import Memory, MemoryOptions, propose
from orchestra.optimizers.shakers.regression import LocalRegression
from tests.optimizers.shaking import run_quickly


def test_the_regression_agrees_with_the_papers_equations_written_out():
    rng = np.random.default_rng(0)
    x, y, queries = rng.random((25, 3)), rng.normal(size=25), rng.random((6, 3))
    model = LocalRegression(x, y, width=0.2)
    means, variances = model.predict(queries)
    assert model.mean(queries) == pytest.approx(means)
    inputs = np.column_stack([x - 0.5, np.ones(25)])
    for query, mean, variance in zip(queries, means, variances, strict=True):
        w2 = np.diag(np.exp(-((x - query) ** 2).sum(axis=1) / 0.2)) ** 2
        v = np.linalg.inv(np.eye(4) / 20**2 + inputs.T @ w2 @ inputs)
        beta = v @ inputs.T @ w2 @ y
        noise = (2 * 0.001 + (y - inputs @ beta) @ w2 @ y) / (2 * 0.8 + w2.trace())
        q = np.append(query - 0.5, 1)
        assert (mean, variance) == pytest.approx((q @ beta, q @ v @ q * noise))


def test_far_from_the_data_the_regression_falls_back_on_its_prior():
    x = np.linspace(0, 0.2, 9)[:, None]
    mean, variance = LocalRegression(x, 1 + x[:, 0], width=0.004).predict(np.array([[0.1], [0.9]]))
    assert mean == pytest.approx([1.1, 0], abs=0.01)
    assert variance[1] > 100 * variance[0]


def remembered(samples):
    memory = Memory(1)
    for start, cost in samples:
        memory.add(np.array([start]), cost)
    return memory


def test_infeasible_and_failed_outcomes_are_scored_by_their_order():
    scores = remembered(enumerate([math.inf, 2, 1e200, -1e100, 2])).scores()
    assert scores[3] < scores[1] == scores[4] < scores[2] < scores[0]
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1))


def test_a_full_memory_keeps_the_best_and_the_latest():
    memory = remembered((i / 500, i) for i in range(500))
    assert len(memory.costs) == 300
    assert {0, 100, 400, 499} <= set(memory.costs)
    assert memory.starts[:, 0] == pytest.approx(memory.costs / 500)


def test_the_proposal_follows_the_mean_and_with_exploration_the_variance():
    memory = remembered((x, abs(x - 0.2)) for x in np.linspace(0, 0.4, 21))
    assert propose(memory, 0.002, 0, MemoryOptions()) == pytest.approx([0.2], abs=0.02)
    assert propose(memory, 0.002, 0, MemoryOptions(exploration=10))[0] > 0.42


def test_a_start_that_was_tried_is_not_proposed_for_ever():
    memory = remembered([(0, 0), (0, 0), (0.03, 1), (0.06, 2)])
    assert len({propose(memory, 0.004, seed, MemoryOptions())[0] for seed in range(5)}) == 5


def test_the_model_leads_to_an_optimum_off_centre_that_random_restarts_miss():
    repeated, guided = (
        comparison.run("Schaffer", "shifted", 0.01, m, 6000, 100)[-1] for m in comparison.METHODS
    )
    assert guided < 0.01 < repeated


@pytest.mark.slow
def test_the_quick_reproduction_writes_its_tables_and_plots(tmp_path):
    text = run_quickly("m_rash", tmp_path, "--functions", "Rastrigin")
    assert "| Rastrigin | shifted | 0.01 | 1 |" in text
    assert len(list(tmp_path.glob("quick/m-rash-*.png"))) == 3
