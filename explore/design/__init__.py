"""Reading a design: compose, validate, expand.

A file is decoded and read (`decoding`, `reading`), composed with its config groups (`composing`, `defaults`),
overridden (`overrides`, `editing`), resolved (`references`), validated (`schema`, `values`, `validation`) and expanded
into the core model (`outline`, `instances`, `elements`, `expansion`). `building` runs these steps.
"""

from explore.design.design import Design
from explore.design.loading import group_options, has_key, load, shipped_designs, standalone, vary
from explore.design.overrides import split_sweep
from explore.design.problems import DesignError
from explore.design.validation import json_schema
from explore.design.writing import to_yaml

__all__ = [
    "Design",
    "DesignError",
    "group_options",
    "has_key",
    "json_schema",
    "load",
    "shipped_designs",
    "split_sweep",
    "standalone",
    "to_yaml",
    "vary",
]
