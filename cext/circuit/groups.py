"""Which nodes are joined to which."""

from collections.abc import Iterable


class Groups:
    """Disjoint sets of nodes. A node that was never joined is alone in its own."""

    def __init__(self, links: Iterable[tuple[str, str]] = ()) -> None:
        self._parents: dict[str, str] = {}
        for first, second in links:
            self.join(first, second)

    def root(self, node: str) -> str:
        """One node that stands for all of its group."""
        while node in self._parents:
            node = self._parents[node]
        return node

    def joined(self, first: str, second: str) -> bool:
        return self.root(first) == self.root(second)

    def join(self, first: str, second: str) -> bool:
        """False if they were joined already, so that this link closes a loop."""
        first, second = self.root(first), self.root(second)
        if first != second:
            self._parents[second] = first
        return first != second
