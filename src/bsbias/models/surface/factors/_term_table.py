"""A table whose rows have long names, as a formula's terms do."""

from __future__ import annotations

import textwrap
from dataclasses import replace

from bsbias._summary import WIDTH, Table


class TermTable(Table):
    """As text, a name that would crowd out a column goes on a line above its numbers."""

    def as_text(self) -> str:
        names, *columns = zip(*self.rows(), strict=True)
        room = WIDTH - sum(max(map(len, column)) + 2 for column in columns)
        if room < 0 or self.frame.empty:
            return super().as_text()
        short = [name if len(name) <= room else "" for name in names[1:]]
        lines = Table.as_text(replace(self, frame=self.frame.set_axis(short))).splitlines()
        text = lines[: -len(short)]
        for name, kept, line in zip(names[1:], short, lines[-len(short) :], strict=True):
            text += [*([] if kept else textwrap.wrap(name, WIDTH)), line]
        return "\n".join(text)
