"""Reorders outcomes, which arrive as runs finish, into proposal order, for determinism."""

from collections.abc import Sequence

from rea_sim.search.base import Floats, Outcomes, Proposals, join_outcomes


class ReorderBuffer:
    """Numbers a search's proposals, and buffers each outcome until all earlier ones have been released.

    An eager search uses ``release_all`` instead, which keeps the order of arrival.
    """

    def __init__(self) -> None:
        self.asked = 0
        self._outstanding: set[int] = set()
        self._buffered: dict[int, tuple[Outcomes, int]] = {}  # by number: the batch of outcomes and the row

    @property
    def outstanding(self) -> int:
        """The number of proposals that have not been released, including those with buffered outcomes."""
        return len(self._outstanding)

    def number_proposals(self, x: Floats) -> Proposals:
        """Assign the next proposal numbers to the designs ``x``."""
        first = self.asked
        self.asked += len(x)
        self._outstanding.update(range(first, self.asked))
        return Proposals(range(first, self.asked), x)

    def add_outcomes(self, numbers: Sequence[int], outcomes: Outcomes) -> None:
        if len(numbers) != len(outcomes.x):
            raise ValueError(f"tell() received {len(outcomes.x)} outcomes for {len(numbers)} proposals")
        for row, number in enumerate(numbers):
            if not 0 <= number < self.asked:
                raise ValueError(f"proposal {number} was not returned by ask()")
            if number not in self._outstanding or number in self._buffered:
                raise ValueError(f"proposal {number} was passed to tell() twice")
            self._buffered[number] = outcomes, row

    def release_oldest(self, count: int) -> Outcomes | None:
        """Return the outcomes of the ``count`` oldest outstanding proposals, or None if any is missing."""
        oldest = self.asked - self.outstanding
        numbers = range(oldest, oldest + count)
        if len(self._buffered) < count or any(number not in self._buffered for number in numbers):
            return None
        self._outstanding.difference_update(numbers)
        buffered = [self._buffered.pop(number) for number in numbers]
        first = buffered[0][0]
        if buffered == [(first, row) for row in range(len(first.x))]:  # one complete batch, already in order
            return first
        return join_outcomes([batch.select_rows(slice(row, row + 1)) for batch, row in buffered])

    def release_all(self) -> list[tuple[int, Outcomes]]:
        """Return every buffered outcome with its proposal number, in the order of arrival."""
        buffered, self._buffered = self._buffered, {}
        self._outstanding.difference_update(buffered)
        return [(number, batch.select_rows(slice(i, i + 1))) for number, (batch, i) in buffered.items()]
