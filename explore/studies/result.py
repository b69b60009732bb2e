"""What the results of all studies have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from explore.engines.answers import Estimate

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


class Result(ABC):
    """The outcome of a study. Declare a subclass with `@dataclass(repr=False)` to keep this short display."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""

    @abstractmethod
    def to_frame(self) -> pd.DataFrame:
        """The main table, with numbers as numbers: the content of result.csv."""

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, float_format=_in_full, max_rows=60)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, float_format=_in_full, na_rep="", max_rows=60)


def _in_full(value: float) -> str:
    """Six significant digits would show six nines as 1."""
    return f"{value:.15g}" if 0.999 < value < 1 else f"{value:.7g}"


def frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A table from its rows. pandas is imported only now, as it takes longer than a small study."""
    import pandas as pd

    return pd.DataFrame(rows)


def plain(data: Any) -> Any:
    """Data as strict JSON takes it: an infinite value is "inf", and an undefined one is null."""
    if type(data) is str or (type(data) is float and math.isfinite(data)):  # nearly all of a large result
        return data
    match data:
        case Estimate(value, low, high, method):
            extras = {"engine": data.engine, "note": data.note, "histories": data.histories}
            present = {key: extra for key, extra in extras.items() if extra}
            return plain({"value": value, "low": low, "high": high, "method": method} | present)
        case dict():
            return {str(key): plain(value) for key, value in data.items()}
        case list() | tuple() | np.ndarray():
            return [plain(value) for value in data]
        case np.generic():
            return plain(data.item())
        case float() if not math.isfinite(data):
            return None if math.isnan(data) else str(data)
        case str():
            return str(data)
    return data
