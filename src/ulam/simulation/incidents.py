"""The replicates that failed or warned, counted."""

import re
import sys
from collections import Counter
from dataclasses import dataclass, field

from ulam._util.errors import ResultWarning, UlamError
from ulam._util.json_codec import storable
from ulam.results.estimate import Failure

# Beyond these, failures and kinds of warning are only counted, so that memory stays flat.
_MOST_FAILURES, _MOST_KINDS = 100_000, 32
_LONGEST_MESSAGE = 300
_NUMBERS = re.compile(r"0x\w+|[-+]?\d[\d.,e+-]*")


@storable("Incident")
@dataclass(frozen=True)
class Incident:
    """What one replicate raised and warned. Texts may differ between processes, as addresses do."""

    failure: str | None = field(compare=False)
    warnings: list[str] = field(compare=False)


def message_of(error: Exception) -> str:
    kind = "" if isinstance(error, UlamError) else f"{type(error).__name__}: "
    return f"{kind}{error}".removesuffix(": ")[:_LONGEST_MESSAGE]


@storable("Incidents")
@dataclass
class Incidents:
    """Those of one simulation.

    Attributes:
        replicates, messages: of the first failures.
        warned: for each warning less its numbers, how many replicates issued it, and a text.
    """

    failed: int = 0
    replicates: list[int] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    warned: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, index: int, incident: Incident) -> None:
        if incident.failure is not None:
            self.failed += 1
            if self.failed <= _MOST_FAILURES:
                self.replicates.append(index)
                self.messages.append(sys.intern(incident.failure))
        texts = (text[:_LONGEST_MESSAGE] for text in reversed(incident.warnings))
        for kind, text in {_NUMBERS.sub("", text): text for text in texts}.items():
            if kind not in self.warned and len(self.warned) >= _MOST_KINDS:
                kind = text = "others"
            count, first = self.warned.get(kind, (0, text))
            self.warned[kind] = count + 1, first

    def failures(self) -> tuple[Failure, ...]:
        return tuple(map(Failure, self.replicates, self.messages))

    def diagnostics(self) -> dict[str, object]:
        counts = {"failed": self.failed, "warned": {text: n for n, text in self.warned.values()}}
        return {name: each for name, each in counts.items() if each}

    def warnings(self, total: int) -> list[ResultWarning]:
        found = []
        if self.failed:
            kinds = [_NUMBERS.sub("", message) for message in self.messages]
            at = kinds.index(Counter(kinds).most_common(1)[0][0])
            message = (
                f"{self.failed:,} of {total:,} replicates failed and were left out, which may bias "
                f"the answer, as failures are seldom random. Most were like replicate "
                f"{self.replicates[at]}: {self.messages[at]}. See failures"
            )
            found.append(ResultWarning("replicates_failed", message))
        if self.warned:
            commonest = sorted(self.warned.values(), key=lambda each: -each[0])[:3]
            parts = (
                f"{count:,} of {total:,} replicates issued {text}" for count, text in commonest
            )
            found.append(ResultWarning("function_warned", "; ".join(parts)))
        return found
