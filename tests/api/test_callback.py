import asyncio

import numpy as np
import pytest

import orchestra

BOUNDS = [(0, 1), (3, 3), (0, 1)]


def total(x):
    return x.sum() if x[0] < 0.8 else None


def search(budget, **settings):
    return orchestra.minimize(total, BOUNDS, "random", budget, 1, x0=[0.9, 3, 0], **settings)


def test_it_sees_the_best_point_after_each_evaluation_once_there_is_one():
    results, points = [], []
    result = search(30, callback=lambda intermediate_result: results.append(intermediate_result))
    search(30, callback=points.append)
    first = result.records[0][0]
    assert first > 1
    assert [each.nfev for each in results] == list(range(first, 31))
    assert [each.fun for each in results] == [
        min(value for count, value in result.records if count <= nfev) for nfev in range(first, 31)
    ]
    assert [total(x) for x in points] == [total(each.x) for each in results] == [each.fun for each in results]
    assert np.array_equal(points[-1], result.x)


def stops(intermediate_result):
    if asyncio.run(asyncio.sleep(0, intermediate_result.nfev)) >= 7:
        raise StopIteration


@pytest.mark.parametrize("callback", [stops, lambda intermediate_result: intermediate_result.nfev >= 7])
def test_it_ends_the_search_and_the_log_resumes(callback, tmp_path):
    stopped = search(30, callback=callback, log=tmp_path / "a.db")
    assert (stopped.nfev, stopped.success, stopped.status) == (7, False, 99)
    assert (stopped.fun, stopped.message) == (search(7).fun, "the callback ended the search")
    seen = []
    resumed = search(30, callback=seen.append, log=tmp_path / "a.db")
    assert (resumed.success, resumed.fun, len(seen), total(seen[0])) == (
        True,
        search(30).fun,
        23,
        search(8).fun,
    )


def test_its_exception_reaches_the_caller_and_no_evaluation_is_lost(tmp_path):
    def f(x):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
        return x[0]

    with pytest.raises(ZeroDivisionError):
        orchestra.minimize(
            f, BOUNDS, "random", 30, workers=2, log=tmp_path / "a.db", callback=lambda x: 1 / 0
        )
    results = orchestra.load(tmp_path / "a.db")
    assert results.state == "interrupted"
    assert len(results) == len((tmp_path / "calls").read_text()) < 30
