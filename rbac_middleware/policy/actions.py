"""Actions as bits, so that a set of them is one integer."""

from collections.abc import Mapping, Sequence

BUILT_IN = ("create", "read", "update", "delete", "grant")
CREATE, READ, UPDATE, DELETE, GRANT = (1 << place for place in range(len(BUILT_IN)))


class Actions:
    """The actions of one policy, and what each action word stands for."""

    def __init__(self, implies: Mapping[str, Sequence[str]]) -> None:
        """`implies` gives each declared action the action words that it implies directly."""
        self.bits = {name: 1 << place for place, name in enumerate(dict.fromkeys((*BUILT_IN, *implies)))}
        self.all = (1 << len(self.bits)) - 1
        self._named = {"write": CREATE | UPDATE | DELETE, "all": self.all, "full": self.all, "none": 0, **self.bits}
        words = dict(self._named)
        for name, implied in implies.items():
            for word in implied:
                words[name] |= words[word]
        for name in implies:  # Warshall's transitive closure, on rows of bits
            for word, mask in words.items():
                if mask & self.bits[name]:
                    words[word] = mask | words[name]
        self.words = words

    def named_by(self, word: str) -> int:
        """The actions of a word, without those that they imply."""
        return self._named[word]

    def denied_by(self, word: str) -> int:
        """What `deny WORD` denies: all that WORD allows, and every action that implies any of it."""
        return sum(bit for name, bit in self.bits.items() if self.words[name] & self.words[word])

    def names(self, mask: int) -> list[str]:
        return [name for name, bit in self.bits.items() if bit & mask]
