"""A question about a file, its possible answers, and both as the lines of a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

_COMMENT_COLUMN = 40


@dataclass(frozen=True)
class Choice:
    key: str
    value: Any
    meaning: str
    """What it would mean, and the evidence for it."""

    @property
    def assignment(self) -> str:
        return tomli_w.dumps({self.key: self.value}).rstrip()


@dataclass(frozen=True)
class Question:
    key: str
    """The key of `[channels]` that it is about."""
    text: str
    choices: Sequence[Choice]
    """The likeliest first."""
    answer: Choice | None = None
    is_required: bool = True
    """Whether a run without an answer could give wrong numbers."""
    takes_a_number: bool = False
    """Its one choice is only an example."""

    @classmethod
    def settled(cls, key: str, value: Any, why: str) -> "Question":
        return cls(key, "", (), Choice(key, value, why))


def scenario_lines(path: Path, questions: Sequence[Question]) -> list[str]:
    """Answers as settings, and the other choices as comments that keep it from running."""
    lines = ["[channels]", Choice("file", str(path), "").assignment]
    lines += [_line(question.answer) for question in questions if question.answer]
    unanswered = [question for question in questions if question.answer is None]
    if required := [f'"{question.key}"' for question in unanswered if question.is_required]:
        assignment = f"required = [{', '.join(required)}]"
        lines.append(_commented(assignment, "nothing runs until each of these is set"))
    for question in unanswered:
        lines.append("")
        if not question.choices:
            lines.append(comment(question.text))
            continue
        how = "Uncomment one line" if question.is_required else "You may uncomment one line"
        if question.takes_a_number:
            how = "Put it into this line, and uncomment that"
        lines.append(comment(f"{question.text} {how}:"))
        lines += [f"# {_line(choice)}" for choice in question.choices]
    return lines


def comment(text: str) -> str:
    """A line break in a variable's name must not end the comment."""
    return f"# {' '.join(text.split())}"


def _line(choice: Choice) -> str:
    return _commented(choice.assignment, choice.meaning)


def _commented(assignment: str, text: str) -> str:
    return f"{assignment:{_COMMENT_COLUMN}}  {comment(text)}"
