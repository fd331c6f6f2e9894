"""A reader's corrections to a record, kept apart from its signal."""

from dataclasses import dataclass, replace
from typing import Any, Self

from services.signal.beats import SAME_BEAT_S
from services.signal.waves.boundaries import BOUNDARY_NAMES


@dataclass(frozen=True)
class Edits:
    """Beats by their time in the record, and boundaries as (name, seconds from the median beat's fiducial point).

    A boundary of None says that the wave is not there.
    """

    added_s: tuple[float, ...] = ()
    deleted_s: tuple[float, ...] = ()
    boundaries: tuple[tuple[str, float | None], ...] = ()
    arms_swapped: bool = False

    def __bool__(self) -> bool:
        return bool(self.added_s or self.deleted_s or self.boundaries or self.arms_swapped)

    def add_beat(self, time_s: float) -> Self:
        """Put a beat here. It takes the place of any other within `SAME_BEAT_S`."""
        return replace(self, added_s=_insert(self.added_s, time_s))

    def delete_beat(self, time_s: float) -> Self:
        """Take away the beat here, whether it was detected or added."""
        return replace(self, added_s=_without(self.added_s, time_s), deleted_s=_insert(self.deleted_s, time_s))

    def restore_beat(self, time_s: float) -> Self:
        """Take back the deletion of the beat that was detected here."""
        return replace(self, deleted_s=_without(self.deleted_s, time_s))

    def move_boundary(self, name: str, time_s: float | None) -> Self:
        if name not in BOUNDARY_NAMES:
            raise ValueError(f"name must be one of {', '.join(BOUNDARY_NAMES)}, not {name!r}.")
        moved = dict(self.boundaries) | {name: None if time_s is None else round(float(time_s), 4)}
        return replace(self, boundaries=tuple(sorted(moved.items())))

    def swap_arms(self) -> Self:
        """Correct for exchanged arm electrodes, or take that correction back."""
        return replace(self, arms_swapped=not self.arms_swapped)

    def window(self, start_s: float, end_s: float) -> Self:
        """The edits between two times, on a clock restarted at zero."""
        added, deleted = (
            tuple(time - start_s for time in times if start_s <= time < end_s)
            for times in (self.added_s, self.deleted_s)
        )
        return replace(self, added_s=added, deleted_s=deleted)

    def shift_boundaries(self, by_s: float) -> Self:
        shifted = tuple((name, None if time is None else time + by_s) for name, time in self.boundaries)
        return replace(self, boundaries=shifted)

    def to_json(self) -> dict[str, Any]:
        return {
            "added_s": list(self.added_s),
            "deleted_s": list(self.deleted_s),
            "boundaries": dict(self.boundaries),
            "arms_swapped": self.arms_swapped,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return cls(
            added_s=tuple(data.get("added_s", ())),
            deleted_s=tuple(data.get("deleted_s", ())),
            boundaries=tuple(sorted(data.get("boundaries", {}).items())),
            arms_swapped=data.get("arms_swapped", False),
        )


def _without(times_s: tuple[float, ...], time_s: float) -> tuple[float, ...]:
    return tuple(other for other in times_s if abs(other - time_s) >= SAME_BEAT_S)


def _insert(times_s: tuple[float, ...], time_s: float) -> tuple[float, ...]:
    return tuple(sorted((*_without(times_s, time_s), round(float(time_s), 4))))
