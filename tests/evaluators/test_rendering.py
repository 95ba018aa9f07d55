"""Formulas in templates, and the limits of rendering."""

import random

import pytest

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.parser import parse
from orchestra.errors import InputError
from orchestra.evaluators.base import Failure
from orchestra.evaluators.inputs.templates import Renderer


def formula(draw, depth):
    if not depth:
        return draw.choice(["x", "2", "3", "0.5"])
    shapes = ["-A", "(-A)", "(A)", "A**B", "A^B", "A*B", "A/B", "A+B", "A-B", "A//B", "A % B", "round(A)"]
    shape = draw.choice([*shapes, "min(A, B)", "max(A)"])
    return shape.replace("A", formula(draw, depth - 1)).replace("B", formula(draw, draw.randrange(depth)))


def test_a_formula_means_the_same_as_in_an_expression(rig):
    renderer, draw, compared = Renderer(rig.campaign(command="true")), random.Random(1), 0
    for _ in range(200):
        text = formula(draw, 3)
        try:
            expected = parse(text).evaluate({"x": 1.5})
        except ExpressionError:
            continue
        rendered = renderer.text("{{ " + text + " }}", "deck").render({"x": 1.5})
        assert float(rendered) == pytest.approx(expected), text
        compared += 1
    assert compared > 100
    assert renderer.text("a^b {{ 2**3 }} {{ 7//2*3 }} {{ '^' }}", "deck").render({}) == "a^b 8 9 ^"


@pytest.mark.parametrize(
    "source",
    [
        "{% for i in range(100000) %}{% for j in range(10000) %}{{ x }}{% endfor %}{% endfor %}",
        "{{ 'a' * 10**10 }}",
        "{{ '%9999999999d' % 1 }}",
        "{{ 'a' | center(9999999999) }}",
        "{% set n = namespace(s='a') %}{% for i in range(99) %}{% set n.s = n.s ~ n.s %}{% endfor %}",
        "{% macro f() %}{{ f() }}{% endmacro %}{{ f() }}",
    ],
)
def test_a_template_that_grows_too_large_is_refused(rig, source):
    with pytest.raises(InputError, match="limit"):
        Renderer(rig.campaign(command="true")).text(source, "deck")


def test_a_size_that_depends_on_a_parameter_fails_only_that_evaluation(rig):
    text = Renderer(rig.campaign(command="true")).text("{{ 'a' * round(x**99) }}", "deck")
    assert text.render({"x": 1.0}) == "a"
    with pytest.raises(Failure, match="limit"):
        text.render({"x": 1.3})
