"""Repair: a known failure waits for a spare, then for its crew."""

import math
from bisect import insort
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from components.model.core import Stock, Upkeep
from components.model.laws import Law
from components.processes.clock import Alarm, Precedence
from components.processes.history import History


@dataclass(order=True, slots=True)
class RepairJob:
    """A known failure that is to be repaired. Jobs sort in the order in which they are served."""

    priority: float
    number: int  # in the order of failure, given once the state has settled
    element: int
    upkeep: Upkeep
    begin: Callable[[], None]


class Shelf:
    """One stock of spares."""

    def __init__(self, history: History, index: int, stock: Stock) -> None:
        self._history, self._index, self._stock = history, index, stock
        self.spares = stock.count
        self.queue: list[RepairJob] = []
        self.orders: list[Alarm] = []
        self.new_orders = 0  # of the event that is settling: they have no timers yet
        self.refill = Alarm(
            history.clock, stock.name, Precedence.REFILL.rank(index), partial(self._receive, stock.count)
        )

    def ask(self, job: RepairJob) -> None:
        insort(self.queue, job)
        if self.new_orders and self._stock.lead_time is not None:
            self.new_orders -= 1
            rank = Precedence.DELIVERY.rank(self._index)
            order: Alarm = Alarm(self._history.clock, self._stock.name, rank, lambda: self._deliver(order))
            order.set(self._history.clock.after(self._stock.lead_time))
            self.orders.append(order)

    def withdraw(self, job: RepairJob) -> None:
        """It waits no longer, and the latest order is cancelled."""
        self.queue = [other for other in self.queue if other is not job]
        if self.new_orders:
            self.new_orders -= 1
        elif self.orders:
            self.orders.pop().set(math.inf)

    def hand_out(self) -> list[RepairJob]:
        served, self.queue = self.queue[: self.spares], self.queue[self.spares :]
        self.spares -= len(served)
        if served and (period := self._stock.refill_every) is not None and self.refill.due == math.inf:
            self.refill.set(self._history.clock.next_tick(period, period, self.refill.rank))
        return served

    def _deliver(self, order: Alarm) -> None:
        self.orders.remove(order)
        self._receive(self.spares + 1)

    def _receive(self, spares: int) -> None:
        self.spares = spares
        self._history.note("spares", self._stock.name, spares)


class Workshop:
    """The stocks and the crews, with their queues."""

    def __init__(self, history: History) -> None:
        model = history.model
        self.shelves = [Shelf(history, index, stock) for index, stock in enumerate(model.stocks)]
        self.idle = [crew.size for crew in model.crews]
        self.queues: list[list[RepairJob]] = [[] for _ in model.crews]
        self._reported: dict[int, RepairJob] = {}  # in the event that is settling
        self._jobs: dict[int, RepairJob] = {}
        self._with_crew: set[int] = set()
        self._numbers = 0

    def report(self, element: int, upkeep: Upkeep, begin_repair: Callable[[Law], None]) -> None:
        """Its failure has become known."""
        if upkeep.repair is not None:
            job = RepairJob(upkeep.priority, 0, element, upkeep, partial(begin_repair, upkeep.repair))
            self._jobs[element] = self._reported[element] = job
            if upkeep.stock is not None:
                self.shelves[upkeep.stock].new_orders += 1

    def release(self, element: int) -> None:
        """It is up again, by repair or by a rule."""
        job = self._jobs.pop(element, None)
        if job is None:
            return
        crew, stock, new = job.upkeep.crew, job.upkeep.stock, self._reported.pop(element, None)
        if stock is not None and (new or job in self.shelves[stock].queue):
            self.shelves[stock].withdraw(job)
        if crew is not None and element in self._with_crew:
            self._with_crew.remove(element)
            self.idle[crew] += 1
        elif crew is not None and job in self.queues[crew]:
            self.queues[crew].remove(job)

    def hand_out(self) -> None:
        """Give spares and crews to those who wait, once the state has settled."""
        if not self._jobs:
            return
        for _, job in sorted(self._reported.items()):
            job.number = self._numbers = self._numbers + 1
            if job.upkeep.stock is None:
                self._to_crew(job)
            else:
                self.shelves[job.upkeep.stock].ask(job)
        self._reported.clear()
        for shelf in self.shelves:
            for job in shelf.hand_out():
                self._to_crew(job)
        for crew, queue in enumerate(self.queues):
            while queue and self.idle[crew]:
                self.idle[crew] -= 1
                self._with_crew.add(queue[0].element)
                queue.pop(0).begin()

    def _to_crew(self, job: RepairJob) -> None:
        if job.upkeep.crew is None:
            job.begin()
        else:
            insort(self.queues[job.upkeep.crew], job)
