import io
import zipfile

import pytest

import explore
from explore.design import limits, load, split_sweep

HEAD = "mission: {time: 1}\nsystem: g0\nblocks:\n  u: {mtbf: 1}\n"


def chain(length, link):
    return "".join(f"  g{n}: {link.replace('NEXT', f'g{n + 1}' if n + 1 < length else 'u')}\n" for n in range(length))


PAST_A_LIMIT = {
    "size": "#" * (limits.FILE_BYTES + 1),
    "aliases": "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
    "long aliases": f"a: &a {'x' * 100_000}\nb: &b [{'*a, ' * 500}]\nparams: [{'*b, ' * 500}]",
    "brackets": "a: " + "[" * 100_000,
    "deep aliases": "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
    "references": "params:\n  a0: [x]\n" + "".join(f"  a{n + 1}: [{f'${{params.a{n}}}, ' * 9}]\n" for n in range(12)),
    "text": "params:\n  a0: x\n" + "".join(f"  a{n + 1}: {f'${{params.a{n}}}' * 9}\n" for n in range(12)),
    "reference chain": "params:\n" + "".join(f"  a{n}: ${{params.a{n + 1}}}\n" for n in range(2000)),
    "copies": HEAD + chain(9, "{series: {NEXT: 1000}}"),
    "shared copies": HEAD.replace("mtbf: 1", "mtbf: 1, shared: true") + chain(1, "{series: {u: 1000000000}}"),
    "groups": HEAD + chain(2000, "{series: [NEXT]}"),
    "groups in rules": HEAD + chain(200, "{logic: true, levels: {a: NEXT}}"),
    "condition": HEAD + f"  g0: {{logic: {'u or ' * 30_000}u}}",
    "condition brackets": HEAD + f"  g0: {{logic: {'(' * 2000}u{')' * 2000}}}",
    "copied conditions": HEAD + f"  g0: {{series: {{a: 1000}}}}\n  a: {{logic: {'u or ' * 1000}u}}",
    "counted copies": HEAD + f"  g0: {{series: {{u: 5000}}, levels: {{a: 'count({'u, ' * 5000}u) > 1'}}}}",
    "levels of levels": HEAD
    + chain(40, "{series: [NEXT], levels: {a: NEXT.level == a or NEXT.level == a}}").replace("u.level == a", "u"),
    "arithmetic": HEAD + f"  g0: {{mtbf: {'(' * 900}1{')' * 900}}}",
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_refusal_names_the_limit(write, refusal, name):
    assert "limit of" in refusal(load, write("d.yaml", PAST_A_LIMIT[name]))


def test_the_deepest_nesting_is_taken(write):
    assert len(load(write("d.yaml", HEAD + chain(limits.BLOCK_NESTING, "{series: [NEXT]}"))).model.groups) == 100


def test_sweeps(refusal):
    assert "limit of" in refusal(split_sweep, ["a=range(1000000000000)"])
    with pytest.raises(explore.SrnError, match="1,000,000 points, past the limit of"):
        explore.sweep("duty_cycle", {f"blocks.unit.{key}": range(100) for key in ("mass", "cost", "power")})


@pytest.mark.parametrize(("piece", "limit"), [(b"0", limits.UNPACKED_BYTES), (b"<c />", limits.VALUES)])
def test_a_workbook_that_unpacks_to_too_much(write, refusal, piece, limit):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sheet.xml", piece * (limit + 1))
    write("p.xlsx", data.getvalue())
    assert "limit of" in refusal(load, write("d.yaml", "parts: p.xlsx"))


def test_data_that_contains_itself(refusal):
    data = {}
    data["params"] = data
    assert "limit of" in refusal(load, data)


def test_reporting_stops(write, refusal):
    given = refusal(load, write("d.yaml", HEAD + chain(500, "{mtbf: -1}")))
    assert given.endswith(f"stopped after {limits.PROBLEMS} problems")
