"""What is said about one explanation, before it is joined with others."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Words:
    clause: str
    """The claim as it reads in the middle of a sentence, so that alternatives can be joined."""
    advice: str
    evidence: str = ""
    estimates: dict[str, float] = field(default_factory=dict)
    alone: str = ""
    """The claim as a sentence of its own, if that is more than the clause with a capital."""

    @property
    def sentence(self) -> str:
        return self.alone or f"{self.clause[0].upper()}{self.clause[1:]}."


def join_words(words: Sequence[str], last: str = "and") -> str:
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def join_sentences(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
