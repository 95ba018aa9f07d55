"""CLPSO and differential evolution."""

import numpy as np
import pytest

from orchestra.optimizers.baselines.clpso import choose_exemplars, learning_probabilities
from orchestra.optimizers.baselines.differential_evolution import partners
from tests.optimizers.shaking import NEEDLE, bowl, bowl_with_needle, observed, trace

both = pytest.mark.parametrize("method", ["clpso", "differential-evolution"])


@pytest.mark.parametrize(
    ("method", "options"),
    [("clpso", {}), ("differential-evolution", {}), ("differential-evolution", {"base": "random"})],
)
def test_whole_generations_go_out_together_and_converge(method, options):
    run = trace(method, bowl, 3, 2400, search={"budget": 2400}, population=12, **options)
    assert set(run.batches) == {12}
    assert run.values.min() < 1e-9


@both
def test_the_start_is_the_first_member(method):
    assert list(trace(method, bowl, 2, 1, search={"start": np.array(NEEDLE)}).points[0]) == list(NEEDLE)


@both
def test_the_best_of_the_history_join_without_being_evaluated_again(method):
    history = [observed(bowl, (x, 0.3)) for x in np.linspace(0, 1, 11)]
    run = trace(method, bowl, 2, 20, search={"history": history, "start": history[3].x}, population=10)
    assert run.batches[:2] == [5, 10]
    assert run.values[:5].min() > 0


@both
def test_a_suggestion_joins_the_population(method):
    def closest(suggestions):
        points = trace(method, bowl_with_needle, 2, 800, suggestions=suggestions, population=8).points
        return np.abs(points[100:] - NEEDLE).max(axis=1).min()

    assert closest({90: NEEDLE}) < 0.1 < closest({})


@both
def test_a_converged_population_is_drawn_again_or_ends_the_run(method):
    def coarse(x):
        return round(bowl(x), 2)

    once = trace(method, coarse, 2, 2000, population=8, restarts=False)
    assert once.message == "converged"
    again = trace(method, coarse, 2, len(once.values) + 8, population=8)
    assert again.values[-8:].mean() > 0.05


def test_a_members_partners_are_distinct_and_any_can_be_drawn():
    rng = np.random.default_rng(0)
    columns = np.hstack([np.vstack([np.arange(5), partners(rng, 5)]) for _ in range(300)]).T
    assert all(len(set(column)) == 4 for column in columns)
    assert len(set(map(tuple, columns))) == 5 * 4 * 3 * 2


def test_crossover_always_takes_one_coordinate_from_the_mutant():
    points = trace("differential-evolution", bowl, 5, 20, population=10, crossover=0).points
    assert list((points[10:] != points[:10]).sum(axis=1)) == [1] * 10


def test_exemplars_are_tournament_winners_drawn_at_each_particles_own_rate():
    rng, own, pc = np.random.default_rng(0), np.arange(10), learning_probabilities(10)
    exemplars = choose_exemplars(rng, own, own * 1.0, pc, 2000)
    others = exemplars != own[:, None]
    assert others.mean(axis=1)[[0, -1]] == pytest.approx([0.05, 0.5], abs=0.03)
    wins = np.bincount(exemplars[others])
    assert wins[0] > 5 * wins[8]
    assert (choose_exemplars(rng, own, own * 1.0, pc, 1)[:, 0] != own).all()
