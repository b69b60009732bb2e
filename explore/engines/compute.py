"""Where independent pieces of work run: here, or on a dask cluster."""

from collections.abc import Callable, Generator, Iterable
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


class Pool:
    """Runs tasks one after another in this process."""

    workers = 1
    remote = False

    def map(self, work: Callable[[Task], Outcome], tasks: Iterable[Task]) -> Generator[Outcome, None, None]:
        """The outcomes, in the order of the tasks. `tasks` may be endless: close the generator to stop."""
        for task in tasks:
            yield work(task)
