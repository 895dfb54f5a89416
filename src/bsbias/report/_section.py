"""A part of the report: its figures and tables, or the reasons that they are missing."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bsbias._summary import Summary
from bsbias._tables._table import JournalTable
from bsbias.exceptions import BSBiasError
from bsbias.report._exhibit import Exhibit

Made = TypeVar("Made")


def once(make: Callable[[], Made]) -> Callable[[], Made]:
    """As `functools.cache`, but a failure is remembered too."""
    found: list[Made | Exception] = []

    def get() -> Made:
        if not found:
            try:
                found.append(make())
            except Exception as error:
                found.append(error)
        if isinstance(found[0], Exception):
            raise found[0]
        return found[0]

    return get


@dataclass
class Section:
    """``figures`` pairs a description with a PNG, and ``details`` are shown on request.

    ``reasons`` say why any part is missing, and ``unanswered`` why an exhibit is.
    """

    title: str
    introduction: str
    folded: bool = False
    figures: list[tuple[str, str]] = field(default_factory=list)
    exhibits: list[Exhibit] = field(default_factory=list)
    details: list[tuple[str, Summary | JournalTable]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    unanswered: list[str] = field(default_factory=list)

    @property
    def anchor(self) -> str:
        return "-".join(self.title.lower().replace("'", "").rstrip("?").split())

    def attempt(self, make: Callable[[], Made], *, asked: bool = False) -> Made | None:
        """What ``make`` returns, or None once the reason is noted."""
        try:
            return make()
        except BSBiasError as error:
            reason = str(error)
        except Exception as error:  # one study's fault must not cost the reader the others
            reason = f"An unexpected error stopped this part ({type(error).__name__}: {error})."
        for reasons in [self.reasons, *[self.unanswered] * asked]:
            reasons += [reason] * (reason not in reasons)
        return None

    def show(self, make: Callable[[], Exhibit | None]) -> None:
        self.exhibits += filter(None, [self.attempt(make, asked=True)])

    def fold(self, title: str, make: Callable[[], Summary | JournalTable]) -> None:
        if detail := self.attempt(make):
            self.details.append((title, detail))

    def say(self, make: Callable[[], list[str]]) -> None:
        self.remarks += self.attempt(make) or []

    def draw(self, plot: Callable[..., Any], *descriptions: str, height: float = 4.0) -> None:
        """A figure for each description, so that several can stack on a phone."""

        def images() -> list[tuple[str, str]]:
            figures = [Figure((5.6, height), layout="constrained") for _ in descriptions]
            axes = [figure.subplots() for figure in figures]
            plot(axes if len(axes) > 1 else axes[0])
            return list(zip(descriptions, map(_png, figures), strict=True))

        self.figures += self.attempt(images) or []


def thin_dates(ax: Axes) -> None:
    """Fewer ticks, for a plot through time that shares its width with a legend."""
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _png(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=150, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()
