"""JSON that reads well: one measure, or one row of a table, to a line."""

import json
from typing import Any

from explore.studies.result import plain

_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def to_json(data: Any) -> str:
    return _spread(data, "") + "\n"


def _spread(data: Any, margin: str) -> str:
    values = data.values() if isinstance(data, dict) else data if isinstance(data, list | tuple) else ()
    if not values or (margin and not any(map(_holds_mappings, values))):
        try:
            return _encode(data)
        except (TypeError, ValueError):  # an infinity, or a type of NumPy's
            return _encode(plain(data))
    inner = f"{margin}  "
    if isinstance(data, dict):
        lines, ends = [f"{_encode(str(key))}: {_spread(value, inner)}" for key, value in data.items()], "{}"
    else:
        lines, ends = [_spread(value, inner) for value in data], "[]"
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{margin}{ends[1]}"


def _holds_mappings(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list | tuple) and any(isinstance(v, dict) for v in value[:1]))
