import math
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestra.evaluators.inputs.templates import format_float
from orchestra.evaluators.outputs.last_number import last_number
from orchestra.formats.errors import FormatError
from orchestra.formats.numbers import parse_number
from tests.support import needs

finite = st.floats(allow_nan=False, allow_infinity=False)

READABLE = [
    ("d14.5", "8.25d2", 825),
    ("1p,d14.5", "-3.5d-9", -3.5e-9),
    ("e14.5", "7.25d-150", 7.25e-150),
    ("es14.3", "-4.5d222", -4.5e222),
    ("es16.5e3", "6.5d-200", 6.5e-200),
    ("g14.5", "3d150", 3e150),
    ("f0.2", "0.25d0", 0.25),
    ("e9.3", "-3.75d-3", -3.75e-3),
    ("f5.0", "17d0", 17),
    ("sp,f7.2", "2.25d0", 2.25),
    ("en14.3", "45678d0", 45678),
    ("g0", "2.5d-130", 2.5e-130),
    ("i6", "-321", -321),
]
REFUSED = [
    ("f6.2", "1d6"),
    ("i2", "512"),
    ("f9.2", "zero / zero"),
    ("f9.2", "1 / zero"),
    ("f4.1", "-1 / zero"),
    ("dc,f7.3", "2.25d0"),
    ("2f7.3", "111.222d0, 333.444d0"),
    ("2f7.3", "1.25d0, -22.125d0"),
    ("2es9.3", "1.25d0, 2.25d0"),
    ("f5.2,i4", "2.25d0, -150"),
    ("2f6.2", "1.25d0, 1d9"),
]


@needs("gfortran")
def test_what_fortran_prints_is_read_right_or_refused(tmp_path):
    writes = [f"print '({row[0]})', {row[1]}" for row in READABLE + REFUSED]
    (tmp_path / "p.f90").write_text("\n".join(["double precision zero", "zero = 0", *writes, "end", ""]))
    subprocess.run(["gfortran", "-o", "p", "p.f90"], cwd=tmp_path, check=True)
    lines = subprocess.check_output([tmp_path / "p"], text=True).splitlines()
    for line, row in zip(lines, READABLE + REFUSED, strict=True):
        for text in (line, last_number(f"step 3 gave {line}")):
            if row in READABLE:
                assert parse_number(text) == row[2]
            else:
                with pytest.raises(FormatError) as refusal:
                    parse_number(text)
                assert line.strip() in str(refusal.value)


@pytest.mark.parametrize(
    "text", ["", "1e", "1_000", "0x1p3", "1e999", "3*2.5", "1.5k", "١٢", "1.#INF", "-", "1 2"]
)
def test_text_that_only_starts_like_a_number_is_refused(text):
    with pytest.raises(FormatError):
        parse_number(text)


@given(finite, st.sampled_from("eEdDqQ"), st.sampled_from(["", " ", "\t"]))
def test_any_float_is_read_exactly_whatever_its_exponents_letter(number, letter, blank):
    assert parse_number(blank + f"{number:.17e}".replace("e", letter) + blank) == number
    assert parse_number(repr(number)) == number


@given(st.floats(1e100, 1e300) | st.floats(1e-300, 9e-101), st.sampled_from([-1, 1]))
def test_an_exponent_of_three_digits_needs_no_letter(size, sign):
    assert parse_number(f"{sign * size:.17E}".replace("E", "")) == sign * size


@given(finite, finite, st.sampled_from([".4f", ".5E"]))
def test_two_numbers_run_together_are_never_read_as_one(first, second, form):
    with pytest.raises(FormatError):
        parse_number(f"{first:{form}}{second:{form}}")


@given(st.text("0123456789+-.eEdD,*naif ", max_size=12) | st.text(max_size=12))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    try:
        number = parse_number(text)
    except FormatError:
        return
    assert math.isfinite(number)
    assert not set(text.strip()) - set("0123456789+-−.eEdDqQ")


@given(st.floats(-1e308, 1e308))
def test_a_float_is_written_in_twenty_characters_and_exactly_where_that_fits(number):
    text = format_float(number)
    assert len(text) <= 20
    assert float(text) == (number if len(repr(number)) <= 20 else pytest.approx(number, rel=1e-12, abs=0))


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("f=1.5", "1.5"),
        ("mass: 12 kg", "12"),
        ("the drag is 0.25.", "0.25"),
        ("[1.5, 2.5]", "2.5"),
        ("1.5,2.5", "2.5"),
        ("x1 is 3 in run_7", "3"),
        ("step 4 residual NaN", "NaN"),
        ("step 4 residual -nan(ind)", "-nan"),
        ("2 infos", "2"),
        ("cost 1,500", "1,500"),
        ("done", None),
    ],
)
def test_the_last_number_of_a_line_is_a_whole_word(line, word):
    assert last_number(line) == word


@pytest.mark.parametrize(
    ("text", "spice", "si"),
    [
        ("964.8u", 964.8e-6, 964.8e-6),
        ("4.7kOhm", 4700, 4700),
        ("-4.7n", -4.7e-9, -4.7e-9),
        ("3µF", 3e-6, 3e-6),
        ("2M", 2e-3, 2e6),
        ("2MHz", 2e-3, 2e6),
        ("1.Meg", 1e6, None),
        ("100.K", 1e5, None),
        ("1e3p", 1e-9, 1e-9),
        ("5V", 5, 5),
        ("5Pa", 5e-12, 5),
        ("2mil", 50.8e-6, None),
        ("7a", None, 7e-18),
        ("12.5", 12.5, 12.5),
        ("4k7", None, None),
        ("1.5e", None, None),
        ("1.5NaN", None, None),
        ("1e305T", None, None),
    ],
)
def test_a_suffix_scales_exactly_by_the_convention_that_was_named(text, spice, si):
    for suffixes, value in (("spice", spice), ("si", si)):
        if value is None:
            with pytest.raises(FormatError):
                parse_number(text, suffixes)
        else:
            assert parse_number(text, suffixes) == value
