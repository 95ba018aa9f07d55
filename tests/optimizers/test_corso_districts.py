"""CoRSO's tree and its tabu layer, which the benchmark functions hardly exercise."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from orchestra.optimizers.shakers._districts import Cell, District, Tree
from orchestra.optimizers.shakers._minima import Minima
from orchestra.optimizers.shakers._tabu import Prohibitions
from orchestra.optimizers.shakers.corso import Corso, CorsoOptions, restart_probability
from tests.optimizers.shaking import bowl, trace


def cell(*strings):
    return Cell(len(strings[0]), tuple(int(bits, 2) for bits in strings))


def split_down_to(tree, leaf):
    for depth in range(1, leaf.depth):
        tree.split.add(Cell(depth, tuple(index >> (leaf.depth - depth) for index in leaf.indices)))


def test_neighbours_become_enclosing_or_enclosed_leaves_as_in_the_papers_example():
    tree, rng, current = Tree(1e-3), np.random.default_rng(0), cell("1010", "1011")
    split_down_to(tree, current)
    split_down_to(tree, cell("10100", "00111"))
    flipped = {current.flipped(move) for move in current.moves()}
    assert len(flipped) == 8
    assert {cell("0010", "1011"), cell("1010", "0011"), cell("1011", "1011")} <= flipped
    assert tree.leaf_for(cell("0010", "1011"), rng).cell == cell("0", "1")
    assert tree.leaf_for(cell("1011", "1011"), rng).cell == cell("1011", "1011")
    enclosed = {tree.leaf_for(cell("1010", "0011"), rng).cell for _ in range(50)}
    assert enclosed == {cell("1010" + a, "0011" + b) for a in "01" for b in "01"}


def test_an_enclosed_leaf_is_chosen_in_proportion_to_its_volume():
    tree, rng = Tree(1e-3), np.random.default_rng(0)
    split_down_to(tree, cell("000"))
    counts = Counter(tree.leaf_for(cell("0"), rng).cell for _ in range(2000))
    shares = [counts[cell(bits)] / 2000 for bits in ("01", "000", "001")]
    assert shares == pytest.approx([0.5, 0.25, 0.25], abs=0.04)


def test_a_second_minimum_splits_a_district_just_until_the_two_are_apart():
    tree, a, b = Tree(1e-3), np.array([0.01, 0.7]), np.array([0.1, 0.7])
    assert tree.add_minimum(a)
    assert not tree.add_minimum(a + 5e-4)
    assert not tree.split
    assert tree.add_minimum(b)
    assert tree.split == {cell("0", "1"), cell("00", "10"), cell("000", "101")}
    assert tree.leaf_at(a).minimum is a
    assert tree.leaf_at(b).minimum is b


def test_every_minimum_keeps_a_leaf_of_its_own_and_the_leaves_tile_the_cube():
    tree = Tree(1e-9)
    points = [*np.random.default_rng(0).random((40, 2)), np.ones(2), np.zeros(2)]
    assert all(tree.add_minimum(x) for x in points)
    assert all(tree.leaf_at(x).minimum is x and tree.leaf_at(x).cell.distance(x) == 0 for x in points)
    leaves = {
        child
        for depth, (i, j) in [(0, (0, 0)), *tree.split]
        for a, b in itertools.product((0, 1), repeat=2)
        if (child := Cell(depth + 1, (2 * i + a, 2 * j + b))) not in tree.split
    }
    assert set(tree.leaves) <= leaves
    assert sum(0.25**leaf.depth for leaf in leaves) == 1


def test_splitting_in_a_hundred_dimensions_makes_only_the_leaves_it_needs():
    tree = Tree(1e-3)
    tree.add_minimum(np.full(100, 0.001))
    tree.add_minimum(np.full(100, 0.003))
    assert (len(tree.split), len(tree.leaves)) == (8, 2)


def test_a_flipped_bit_is_prohibited_for_exactly_the_period():
    tabu, here = Prohibitions(2), cell("101", "011")
    assert tabu.period(6) == 3
    first, *others = here.moves()
    tabu.use(first)
    for move in others[:3]:
        assert first not in tabu.admissible(here)
        tabu.use(move)
    assert tabu.admissible(here) == [first, *others[3:]]


@pytest.mark.parametrize(("dimension", "depth", "free"), [(1, 1, 1), (2, 1, 1), (3, 1, 2), (4, 3, 2)])
def test_the_longest_period_still_leaves_a_move(dimension, depth, free):
    tabu, here = Prohibitions(dimension), Cell(depth, (0,) * dimension)
    tabu.fraction = 1
    for _ in range(30):
        tabu.use(tabu.admissible(here)[0])
    assert len(tabu.admissible(here)) == free


def test_repetitions_lengthen_the_period_and_then_force_an_escape():
    tabu = Prohibitions(4)
    cycle = [District(Cell(4, (i, 0, 0, 0))) for i in range(3)]
    rounds = [([tabu.visit(district) for district in cycle][-1], tabu.fraction) for _ in range(8)]
    flips, fractions = zip(*rounds, strict=True)
    assert fractions == pytest.approx([0.25] * 3 + [0.25 / 0.7, 0.25 / 0.7**2, 0.25 / 0.7**3, 1, 0.25])
    assert flips == (0,) * 7 + (4,)


def test_a_long_walk_without_repetitions_shortens_the_period():
    tabu = Prohibitions(2)
    for i in range(170):
        assert tabu.fraction == (0.5 if i <= 161 else 0.35)
        assert tabu.visit(District(Cell(8, (i, 0)))) == 0
        tabu.use((0, 0))


def test_the_restart_rule_is_equation_1_with_a_floor():
    assert [restart_probability(r, 1) for r in (1, 2)] == [1, 1]
    assert restart_probability(3, 2) == 1
    assert restart_probability(3, 1) == pytest.approx(1 / 3)
    assert restart_probability(5, 2) == pytest.approx(0.3)
    assert restart_probability(1000, 1) == 0.05


def searcher_after(function, dimension, limit, **options):
    made = []

    def method(search):
        made.append(Corso(search, CorsoOptions(**options), Minima(search, 1e-3)))
        return made[0].run()

    return trace(method, function, dimension, limit), made[0]


def test_the_walk_is_not_trapped_by_the_best_district(monkeypatch):
    monkeypatch.setattr(Corso, "_worth_exploring", lambda *_: False)

    def visited():
        return sum(leaf.visits > 0 for leaf in searcher_after(bowl, 5, 1500)[1].tree.leaves.values())

    assert visited() >= 26
    monkeypatch.setattr(Prohibitions, "visit", lambda _, district: setattr(district, "visits", 1))
    assert visited() < 20


def test_a_run_splits_districts_until_each_minimum_has_its_own():
    run, searcher = searcher_after(lambda x: math.cos(12 * math.pi * x[0]), 1, 6000)
    found = [minimum.x for minimum in run.reports["minima"]]
    assert np.sort(np.ravel(found)) == pytest.approx(np.arange(1, 12, 2) / 12, abs=1e-5)
    assert len({searcher.tree.leaf_at(x).cell for x in found}) == 6


def test_a_local_search_that_leaves_the_border_of_its_district_is_dropped():
    def slope_from(depth):
        home = District(Cell(depth, (0,)))

        async def method(search):
            await Corso(search, CorsoOptions(box=0.02), Minima(search, 1e-3))._explore(np.zeros(1), home)

        return trace(method, lambda x: -x[0], 1, 500).reports, home.leaks

    assert slope_from(4) == ({}, True)
    reports, leaks = slope_from(1)
    assert (reports["minima"][0].value, leaks) == (-1, True)


def test_without_local_search_the_tree_grows_deep_at_the_minimum_and_claims_no_minima():
    run, searcher = searcher_after(bowl, 2, 3000, local_search=False)
    assert searcher.tree.leaf_at(np.full(2, 0.3)).cell.depth >= 5
    assert searcher.tree.leaf_at(np.full(2, 0.9)).cell.depth <= 2
    assert run.values.min() < 1e-4
    assert "minima" not in run.reports
