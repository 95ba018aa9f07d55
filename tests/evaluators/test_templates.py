import pytest

from orchestra.errors import InputError
from tests.evaluators.rig import job, sh


async def rendered(rig, content, **keys):
    rig.write("deck", content)
    outcome = await rig.once(command="echo 1", templates=["deck"], **keys)
    assert outcome.status == "ok", outcome.error
    return (rig.work / "1" / "deck").read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
async def test_every_byte_outside_a_placeholder_stays(rig, encoding):
    deck = "* 5 µm\t \r\nR {{ x }}\nold mac\r\x0c\r\n\r\n"
    assert await rendered(rig, deck.encode(encoding)) == deck.replace("{{ x }}", "1.5").encode(encoding)


async def test_bytes_of_no_known_encoding_stay_too(rig):
    assert await rendered(rig, b"\x81\x90\xff {{ x }}") == b"\x81\x90\xff 1.5"


@pytest.mark.parametrize(
    "own",
    [
        "${#list[@]} ${#}",
        "{#1}",
        'printf("{%d}")',
        "{% 10 }",
        "{rload*2} $&edge ${name}",
        "{\\bf a}}",
        "{ # x",
    ],
)
async def test_a_decks_own_braces_are_left_alone(rig, own):
    assert await rendered(rig, f"{own}\n{{{{ x }}}}\n{own}") == f"{own}\n1.5\n{own}".encode()


@pytest.mark.parametrize(
    ("deck", "result"),
    [
        ("{{{ x }}*2}", "{1.5*2}"),
        ("{% for i in range(2) -%}\r\n{{ i * x }}\r\n{% endfor %}{# note #}", "0.0\r\n1.5\r\n"),
        ("{# R {{ old }}\n#}{#gone#}a", "a"),
        ("{% raw %}{{ y }}{% endraw %}", "{{ y }}"),
        ("{{ '%6.2f' | format(x) }} {{ sqrt(x * 6) }}", "  1.50 3.0"),
        ("{{ -x / 7e5 }}", "-2.1428571428571e-06"),
        ("{% if x > 1 %}{% set y = 2 %}{% endif %}{{ y }}", "2"),
    ],
)
async def test_templates_are_jinja(rig, deck, result):
    assert await rendered(rig, deck) == result.encode()


async def test_an_integer_has_no_decimal_point(rig):
    parameters = {"n": {"low": 1, "high": 30, "integer": True}, "range": 7}
    space = rig.campaign(parameters=parameters, command="echo").space
    at = space.values(space.key({"n": 21.0}))
    assert await rendered(rig, "{{ n }} {{ range }}", parameters=parameters, at=at) == b"21 7"


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("a\n{% if x > 99 %}{{ xx }}{% endif %}", "deck: line 2: unknown name 'xx'; did you mean 'x'"),
        ("a\r\n{{ x \r\n", "deck: line 2"),
        ("{{ x | fromat }}", "fromat"),
        ("{{ x.__class__ }}", "unsafe"),
        ("{{ 9 ** (9 ** 12) }}", "range error"),
        ("{% include 'other' %}", "deck"),
        ("{{ " + "(" * 500 + "x" + ")" * 500 + " }}", "nested too deeply"),
    ],
    ids=range(7),
)
async def test_a_faulty_template_is_refused_before_any_launch(rig, deck, message):
    rig.write("deck", deck)
    with pytest.raises(InputError, match=message):
        rig.make(command="echo 1", templates=["deck"])
    assert not rig.work.exists()


@pytest.mark.parametrize("placeholder", ["1 / (x - 1.5)", "x * 1e308 * 10", "(1 - x) ** 0.5"])
async def test_a_placeholder_with_no_finite_value_fails_without_a_launch(rig, placeholder):
    rig.write("deck", f"{{{{ {placeholder} }}}}")
    outcome = await rig.once(command=["touch", "{{ campaign_dir }}/ran"], templates=["deck"])
    assert outcome.status == "failed" and "deck" in outcome.error
    assert not (rig.folder / "ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
async def test_a_simulator_that_rejects_a_windows_file_gets_plain_text_from_then_on(rig, encoding):
    rig.write("deck", "y={{ x }}\r\n".encode(encoding))
    strict = 'echo >> "$HERE/launches"; grep -ax "y=[0-9.]*" deck'
    evaluator = await rig.open(command=sh(strict), templates=["deck"])
    assert [(await evaluator.evaluate(job(n, n))).outputs for n in (1, 2)] == [{"value": 1}, {"value": 2}]
    assert len(rig.lines("launches")) == 3


async def test_where_computes_only_the_value_that_it_chooses(rig):
    command = ["echo", "{{ 2 * where(x > 2, sqrt(x - 2), -x) }}"]
    assert (await rig.once(command=command, at={"x": 6.0})).outputs == {"value": 4}
    assert (await rig.once(command=command, at={"x": 1.5})).outputs == {"value": -3}
    with pytest.raises(InputError, match="where takes 3 arguments"):
        rig.make(command=["echo", "{{ where(x, 1) }}"])
