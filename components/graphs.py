"""The walk that blocks, states and junctions have in common."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def reachable(starts: Iterable[Vertex], following: Callable[[Vertex], Iterable[Vertex]]) -> list[Vertex]:
    """The `starts`, and then all that they lead to: each once, the nearest first."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for vertex in found:
        for other in following(vertex):
            if other not in seen:
                seen.add(other)
                found.append(other)
    return found
