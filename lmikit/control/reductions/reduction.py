"""What a reduction gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

from lmikit.control.request import Request, Run
from lmikit.control.steps import Findings, Offer
from lmikit.support.matrices import Matrix


@dataclass(frozen=True)
class Simpler:
    """A simpler request, gains to start from there, and the way ``back`` from what its plan has found."""

    request: Request
    back: Callable[[Findings, Run], Offer]
    starts: tuple[Matrix, ...] = ()


class Reduction(ABC):
    """Its ``title`` says what the simpler request is."""

    title: ClassVar[str]

    def __str__(self) -> str:
        return self.title

    @abstractmethod
    def outline(self, request: Request) -> Request:
        """Give the goals and the controller of the simpler request, so that it can be planned. Compute nothing."""

    @abstractmethod
    def apply(self, findings: Findings) -> Simpler | None:
        """Compute the simpler request, unless it turns out to be of no use."""


def carried(request: Request, inner: Findings) -> Offer:
    """Offer all that was found for a request which asks the same as this one."""
    best = replace(inner.best, request=request)
    shared = {name: getattr(inner, name) for name in ("lower_bound", "remarks", "nearest")}
    return replace(inner.leading, result=best, starts=(), is_start=False, is_searched=False, **shared)


class Afresh(Reduction):
    """The same request, without what has been found for it so far."""

    title = "a design without the given start"

    def outline(self, request: Request) -> Request:
        return request

    def apply(self, findings: Findings) -> Simpler:
        return Simpler(findings.request, lambda inner, _: carried(findings.request, inner))
