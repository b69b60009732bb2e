"""Translation of `Text`, from the catalogues in the folder named for each language."""

from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

import yaml

from components.text import Text
from explore.design.options import Language
from explore.report.numbers import Figure


@cache
def catalogue(lang: Language) -> dict[str, str]:
    """Each English template with its translation."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    entries: dict[str, str] = {}
    for path in sorted((Path(__file__).parent / lang).glob("*.yaml")):
        entries |= yaml.load(path.read_text(encoding="utf-8"), loader)
    return entries


def translate(text: str, lang: Language) -> str:
    """`Text` in the language asked for, figures with its decimal mark, and any other string as it is."""
    if lang == "en":
        return str(text)
    if isinstance(text, Figure):
        return text.replace(".", ",")
    if isinstance(text, Text):
        return _Translator(lang).vformat(catalogue(lang).get(text.template, text.template), (), text.values)
    return text


class _Translator(Formatter):
    def __init__(self, lang: Language) -> None:
        self.lang = lang

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, float):
            value, format_spec = Figure(format(value, format_spec)), ""
        elif isinstance(value, int) and "," in format_spec:  # a comma between thousands would read as a decimal mark
            return format(value, format_spec).replace(",", "\N{NO-BREAK SPACE}")
        return format(translate(value, self.lang) if isinstance(value, str) else value, format_spec)
