import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestra.campaign.expressions import ExpressionError
from orchestra.campaign.parser import parse, parse_comparisons

VALUES = {"a": 2.0, "b": -3.5, "lambda": 4, "é": 0.5}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-a ** 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("1 + a^2", 5),
        ("2 ** -1", 0.5),
        ("7 // 2 + 7 % 2", 4),
        ("lambda * é", 2),
        ("max(a, b, 1e1) + abs(b) + min(a)", 15.5),
        ("cos(pi)", -1),
    ],
)
def test_arithmetic_has_the_usual_meaning(text, value):
    assert parse(text).evaluate(VALUES) == value


sums = st.recursive(
    st.sampled_from(["a", "b"]) | st.floats(0.001, 1e3).map(repr),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", " / "]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("abs({})".format),
    ),
)


@given(sums)
def test_any_expression_agrees_with_python(text):
    try:
        expected = eval(text, dict(VALUES))
    except ZeroDivisionError:
        with pytest.raises(ExpressionError, match="divides by zero"):
            parse(text).evaluate(VALUES)
    else:
        assert parse(text).evaluate(VALUES) == expected


@given(st.text() | st.lists(st.sampled_from([*"ab()+-*/^,.<= 19e", "sqrt(", "log(", "1e308"])).map("".join))
def test_any_text_gives_a_finite_number_or_an_expression_error(text):
    try:
        value = parse(text).evaluate(VALUES)
    except ExpressionError as error:
        assert str(error)
    else:
        assert math.isfinite(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("a.real", "there is no output 'a.real'"),
        ("a.b.real", "found '.' at column 4"),
        ("[1][0]", "found '['"),
        ("a if b else 1", "found 'if'"),
        ("2 a", "expected an operator"),
        ("sqr(a)", "did you mean 'sqrt'?"),
        ("atan2(1)", "give it 2"),
        ("(" * 5000, "nested more than 100 deep"),
        ("-" * 5000 + "1", "nested more than 100 deep"),
        ("1+" * 10**6, "longer than 10,000 characters"),
        ("9 ** 9 ** 9 ** 9", "is not finite"),
        ("sqrt(b)", "is undefined at b = -3.5"),
        ("b ** 0.5", "is undefined"),
        ("aa", "did you mean 'a'?"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_finite_arithmetic_is_refused(text, message):
    with pytest.raises(ExpressionError, match=re.escape(message)):
        parse(text).evaluate(VALUES)


def test_a_long_sum_and_deep_nesting_work_within_the_limits():
    assert parse("+".join("a" * 4000)).evaluate(VALUES) == 8000
    assert parse("abs(" * 98 + "b" + ")" * 98).evaluate(VALUES) == 3.5


def test_a_chain_of_comparisons_is_one_per_link():
    assert [link.text for link in parse_comparisons("1<=a+1 < 3")] == ["1 <= a+1", "a+1 < 3"]
