"""The recall that `build` or `tune` measured, as an index file's note keeps it."""

from dataclasses import dataclass
from typing import Any

from faiss_vlq._index_file.notes import Note

_KEY = "measured"
_TOLERANCE = 0.02  # by which a search may miss its target


@dataclass(frozen=True)
class Measurement:
    measure: str  # such as 10-recall@10
    queries: str  # what it was measured on
    recall: float  # at the saved settings
    highest: float | None  # with everything scanned, which is what the codes allow
    asked: float | None

    def __str__(self) -> str:
        return f"{self.measure} is {self.recall:.3f} on {self.queries}"

    @classmethod
    def of(cls, note: Note) -> "Measurement | None":
        return cls(**note[_KEY]) if _KEY in note else None

    def note(self) -> Note:
        values: dict[str, Any] = vars(self)
        return {_KEY: {k: round(v, 4) if isinstance(v, float) else v for k, v in values.items()}}

    def shortfall(self, target: float | None) -> str | None:
        """What to tell a user whose searches will not reach `target`."""
        if not target or self.highest is None:
            return None
        if self.highest < target:
            build = "a factory string that ends in ,RFlat"
            if self.asked is None or target > self.asked:
                build = f"--recall {target:g}, or with {build}"
            return (
                f"{self.measure} is only {self.highest:.3f} on {self.queries}, as the codes cannot "
                f"reach the target of {target:g}; for more, run faiss-vlq build with {build}"
            )
        if target == self.asked and self.recall < target - _TOLERANCE:
            return (
                f"{self.measure} is only {self.recall:.3f} on {self.queries}, although the codes "
                f"allow {self.highest:.3f}; search with a higher --recall than {target:g}"
            )
        return None
