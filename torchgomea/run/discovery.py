"""What the default learns of a plain torch function, and what it does if that proves false."""

import zlib
from copy import copy
from math import inf
from time import perf_counter
from typing import Any

import torch
from torch import Tensor

from torchgomea.base.host import to_host
from torchgomea.descent.sqp.descent import SQPDescent
from torchgomea.hybrid.local import Descent, DescentSearch
from torchgomea.hybrid.portfolio import Portfolio
from torchgomea.hybrid.settings import Hybrid
from torchgomea.problem.graybox import GrayBox
from torchgomea.problem.problem import Problem
from torchgomea.problem.tracing.examination import (
    POINTS,
    Findings,
    examine_if_possible,
)
from torchgomea.problem.tracing.kept_graphs import Leaves
from torchgomea.problem.tracing.recorder import Patience
from torchgomea.problem.tracing.traced import TracedBox
from torchgomea.run.driver import SearchDriver
from torchgomea.search.algorithm import Search
from torchgomea.search.requests import Points

# Measured: with fewer, the members for black boxes do as well, and start sooner.
LEAST_VARIABLES = 64
_FEW_CALLS = 300  # of such a small function are followed, only to say what is in it
_TIME_SHARE = 0.5  # of a run's limit. A function that takes so long to follow gains most by it
# Terms are compared with their function after so many requests, and then ever more seldom.
_FIRST_REVIEW, _REVIEW_EVERY = 16, 100


class Discovery:
    """Chooses the *view* that the driver has of the problem: with terms, autograd or neither."""

    def __init__(self, driver: SearchDriver, *, is_local: bool) -> None:
        """`is_local` says whether the function is called in this thread."""
        self._driver, problem = driver, driver.problem
        self.view = problem
        self.note = problem._summary() if isinstance(problem, TracedBox) else ""
        self.was_traced = isinstance(problem, TracedBox)
        self.is_on_trial = False  # whether autograd has yet to agree with a difference
        self.due = 0  # requests, at the next review
        self._leaves, self._seconds = Leaves(), inf
        # Terms that the search does not use still show when the function changes, at no cost in
        # evaluations. That is, once they have agreed with it.
        self._witness: TracedBox | None = None
        self._has_agreed = False
        is_plain = problem.batched and not (problem.numpy or problem.noisy or problem._is_opaque)
        is_open = problem.structure or problem.differentiable is None
        applies = is_plain and is_open and not isinstance(problem, GrayBox)
        applies = applies and isinstance(driver.conditions.algorithm, Hybrid | Descent)
        self.is_waiting = applies and is_local  # for the first request
        if applies and driver.conditions.partial and not is_local:
            self.note = "not looked for, since an executor or a timeout has it called elsewhere"

    def open(self, max_seconds: float) -> None:
        """Watch the function on the first request's first point, which counts as evaluated."""
        driver, x, self._seconds = self._driver, self._first_points(), max_seconds
        if (found := self._examine(x)) is None:
            return
        try:
            self._choose_view(found, x)
        finally:
            answer = [found.outputs[0], *map(self.view._in_own_order, found.outputs[1:])]
            asked = driver.next_request()
            if asked and type(asked.request) is Points and asked.request.x[0].equal(x[0]):
                driver.add_piece(asked.id, 0, answer)
            else:
                driver.add_stray(x[:1], answer)

    def is_refuted(self) -> bool:
        """Between generations. If so, the function is not what it was, and has a new search."""
        driver, search = self._driver, self._driver.search
        if self._leaves.detach_kept():
            self.note = f"none, nor autograd, since it began to keep tensors {self._when}"
            self._witness = None
            self._see(driver.problem)
            return True
        if (
            self.is_on_trial
            and isinstance(search, Portfolio | DescentSearch)
            and search.source.kind
        ):
            self.is_on_trial = False
            if search.source.kind != "autograd":
                self._begin_without_autograd(search)
        if driver.requests < self.due or not (cause := self._compare()):
            return False
        if isinstance(driver.problem, TracedBox):
            raise ValueError(f"the function has changed since gray_box() was called: {cause}")
        terms, x = self._witness or driver.task.problem, self._far_point().repeat(POINTS, 1)
        assert isinstance(terms, TracedBox)
        driver.closing_evaluations += 1
        has_changed = terms._disagreement(x[:1])  # or else they are wrong in some places
        self.was_traced, self._witness, has_autograd = True, None, self.view._tries_autograd
        self._see(driver.problem)
        if has_changed and (found := self._examine(x)):
            driver.closing_evaluations += 1
            self._choose_view(found, x)
            self._has_agreed = self._witness is not None  # as the earlier ones had
            self.note += f"; found anew {self._when}, when {cause}"
        else:
            self._see(self._with_autograd(driver.problem) if has_autograd else driver.problem)
            self.note = f"dropped {self._when}, when {cause}"
        return True

    def needs_confirming(self) -> bool:
        """Whether any value may not be what the function gives now."""
        return self.was_traced or bool(self._has_agreed and self._testimony())

    def state(self) -> dict[str, Any]:
        view = self.view
        order = view._order if isinstance(view, TracedBox) else None
        return {
            "autograd": view._tries_autograd,
            "terms": _checksum(view),
            "order": order and torch.from_numpy(order.places),
            "note": self.note,
            "was_traced": self.was_traced,
            "is_on_trial": self.is_on_trial,
            "is_waiting": self.is_waiting,
            "due": self.due,
        }

    def resume(self, saved: dict[str, Any] | None) -> bool:
        """Take the view of a checkpoint's run. Says whether that is still to be had."""
        may_look, problem = self.is_waiting, self._driver.problem
        self.is_waiting = may_look and saved is not None and saved["is_waiting"]
        if saved is None:
            return True
        self.note, self.due, self.was_traced = saved["note"], saved["due"], saved["was_traced"]
        if saved["terms"] is not None and may_look:
            if found := self._examine(x := self._first_points()):
                self._choose_view(found, x)
            self.note, self.due = saved["note"], saved["due"]
        elif saved["autograd"] and may_look and problem.differentiable is None:
            self._see(self._with_autograd(problem))
        self.is_on_trial = saved["is_on_trial"] and self.view._tries_autograd
        if saved["terms"] is not None and not isinstance(self.view, TracedBox):
            self.note = "dropped when the run was resumed"
        return (self.view._tries_autograd, _checksum(self.view)) == (
            saved["autograd"],
            saved["terms"],
        )

    @property
    def _when(self) -> str:
        return f"after {self._driver.evaluations:,.0f} evaluations"

    def _first_points(self) -> Tensor:
        asked = self._driver.next_request()
        assert asked is not None
        assert isinstance(asked.request, Points)
        return asked.request.x[:POINTS].clone()

    def _examine(self, x: Tensor) -> Findings | None:
        problem, self.is_waiting = self._driver.problem, False
        self.note = "none, since it fails while it is watched"
        calls = Patience.calls if problem.dim >= LEAST_VARIABLES else _FEW_CALLS
        if problem.loss is not None and problem.dim < LEAST_VARIABLES:  # its residuals say it all
            problem = copy(problem)
            problem.structure = False
        patience = Patience(calls, perf_counter() + _TIME_SHARE * self._seconds)
        return examine_if_possible(problem, self._driver.task.problem._decode(x[:1]), patience)

    def _choose_view(self, found: Findings, x: Tensor) -> None:
        driver, problem, self.note = self._driver, self._driver.problem, ""
        may_try = problem.differentiable is None and not problem._tries_autograd
        against, by_sqp = found.against_autograd * may_try, SQPDescent.suits(driver.task)
        is_safe = may_try and not against
        obstacle = self._against_terms(found, x) * problem.structure
        if found.box is not None and not obstacle:
            self._see(self._with_autograd(found.box) if is_safe else found.box)
        if isinstance(self.view, TracedBox):
            self.note, self.was_traced = self.view._summary(), True
            self.due = driver.requests + _FIRST_REVIEW
        else:
            self.note = f"none, since {obstacle}" * bool(obstacle)
            self._witness = found.box and found.box._in_search_units()
            self._has_agreed, self.due = False, 0
            # A Jacobian by autograd takes a row for each constraint, and may lose to differences.
            if is_safe and not (by_sqp and problem.constraints >= problem.dim):
                self._see(self._with_autograd(problem))
                self.is_on_trial = True
        if against:
            cause = "nor autograd" if against == obstacle else f"no autograd, since {against}"
            self.note = "; ".join(filter(None, [self.note, cause]))

    def _against_terms(self, found: Findings, x: Tensor) -> str:
        if found.box is None:
            return found.obstacle
        if found.keeps:
            return "it keeps tensors that depend on x, and would miss most of the search"
        if not found.box._pays or found.box.dim < LEAST_VARIABLES:
            return f"its {found.box._summary()} would not pay"
        self._driver.closing_evaluations += len(x)
        return found.box._disagreement(self._driver.task.problem._decode(x))

    def _compare(self) -> str:
        """In words, how the function now differs from its terms."""
        driver, terms = self._driver, self._witness or self._driver.task.problem
        if not isinstance(terms, TracedBox):
            return ""
        longest = int(_REVIEW_EVERY * (1 if self._witness else max(1, terms._slowness)))
        self.due = driver.requests + min(max(_FIRST_REVIEW, driver.requests), longest)
        if self._witness is None:
            best = driver.found()
            x = torch.cat([self._far_point(), *([best.x[:1]] if best else [])])
            driver.closing_evaluations += len(x)
            return terms._disagreement(x)
        if (cause := self._testimony()) and not self._has_agreed:
            self._witness, cause = None, ""
        self._has_agreed = self._witness is not None
        return cause

    def _testimony(self) -> str:
        """The same, at the first valid point and the latest one that the function was given."""
        elite = self._driver.elite
        if self._witness is None or not elite.first or not elite.batches:
            return ""
        pairs = zip(elite.first, elite.batches[-1], strict=True)
        x, *outputs = (torch.cat([first, latest[-1:]]) for first, latest in pairs)
        return self._witness._disagreement(x, outputs) if outputs[0].isfinite().all() else ""

    def _begin_without_autograd(self, old: Search) -> None:
        """The members were chosen for cheap slopes. The opening's values are known."""
        self._see(self._driver.problem)
        if (known := self._driver.search.known) is not None and old.known is not None:
            known.load(old.known.state(), self._driver.task.device)
        self._driver.take_snapshot()

    def _far_point(self) -> Tensor:
        """`[1, dim]`, spread over the start range. A draw would change the run's random numbers."""
        low, high = self._driver.task.init
        shares = torch.arange(1, len(low) + 1, device=low.device).to(low.dtype).mul_(0.618034)
        return low.lerp(high, shares.frac_())[None]

    def _with_autograd(self, problem: Problem) -> Problem:
        if problem._tries_autograd:
            return problem
        view = copy(problem)
        view._tries_autograd, view._on_leaf = True, self._leaves.add
        return view

    def _see(self, view: Problem) -> None:
        self.view = view
        self._driver.restart(view)


def _checksum(view: Problem) -> int | None:
    """Of which variables each term reads."""
    if not isinstance(view, TracedBox):
        return None
    tables = [terms.variables for terms in view._families]
    return zlib.crc32(repr([(*t.shape, zlib.crc32(to_host(t).data)) for t in tables]).encode())
