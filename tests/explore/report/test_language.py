import ast
from pathlib import Path
from string import Formatter

import yaml

from components.text import Text
from explore.report.language import catalogue, translate
from explore.report.numbers import number

ROOT = Path(__file__).parents[3]


def templates():
    for path in [*ROOT.glob("explore/**/*.py"), *ROOT.glob("components/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Text":
                assert isinstance(node.args[0], ast.Constant), f"{path}:{node.lineno}: the template must be a literal"
                yield node.args[0].value


def fields(template):
    return {name for _, name, _, _ in Formatter().parse(template) if name}


def has_words(template):
    return any(letter.isalpha() for literal, *_ in Formatter().parse(template) for letter in literal)


def test_every_sentence_has_its_russian_and_no_more():
    used = set(templates())
    assert {template for template in used if has_words(template)} - catalogue("ru").keys() == set()
    assert catalogue("ru").keys() - used == set()


def test_translations_keep_their_fields():
    assert [english for english, russian in catalogue("ru").items() if fields(english) != fields(russian)] == []


def test_each_sentence_is_translated_once():
    nodes = (yaml.compose(path.read_text(encoding="utf-8")) for path in ROOT.glob("explore/report/ru/*.yaml"))
    keys = [key.value for node in nodes for key, _ in node.value]
    assert [key for key in set(keys) if keys.count(key) > 1] == []


def test_figures_get_a_decimal_comma_and_names_are_kept():
    assert translate(Text("{value} kg", value=number(1.5)), "ru") == "1,5 кг"
    assert translate(Text("{names}.", names="Mass {x} 1.5"), "ru") == "Mass {x} 1.5."
    assert translate("Mass", "ru") == "Mass"
