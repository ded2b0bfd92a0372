"""What a conformance check returns."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Row:
    """One check. It is skipped when it does not apply, or when an earlier fault prevents it."""

    name: str
    status: Literal["pass", "fail", "skip"]
    detail: str

    @property
    def passed(self) -> bool:
        return self.status != "fail"


@dataclass(frozen=True, repr=False)
class Report:
    """A row for each check of one sampler, generator or integrand."""

    kind: str
    name: str
    rows: tuple[Row, ...]

    @property
    def passed(self) -> bool:
        return all(row.passed for row in self.rows)

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        rows = [asdict(row) | {"passed": row.passed} for row in self.rows]
        return {"kind": self.kind, "name": self.name, "passed": self.passed, "rows": rows}

    def __str__(self) -> str:
        failed = [row.name for row in self.rows if not row.passed]
        lines = [
            f"{self.kind} {self.name}: {'FAILED ' + ', '.join(failed) if failed else 'passed'}"
        ]
        width = max(len(row.name) for row in self.rows)
        for row in self.rows:
            lead = f"  {row.status if row.passed else 'FAIL'}  {row.name:{width}}  "
            lines += textwrap.wrap(
                row.detail, 100, initial_indent=lead, subsequent_indent=" " * len(lead)
            )
        return "\n".join(lines)

    __repr__ = __str__
