"""The questions about a file, in an order in which each answer narrows the next."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from beamhaul.inputs.channels.axes import COMPLEX, INDEXED
from beamhaul.inputs.channels.from_file import read_network
from beamhaul.inputs.channels.variable_names import imaginary_twin
from beamhaul.inputs.formats.container import Container
from beamhaul.inputs.scenario.files import load_scenario
from beamhaul.inspection.evidence import Reading
from beamhaul.inspection.quantities import QuantityQuestions
from beamhaul.inspection.questions import Choice, Question, comment, scenario_lines
from beamhaul.inspection.readings import Readings
from beamhaul.inspection.variables import variable_question
from protocol.errors import InputError

Ask = Callable[[Question], Choice | None]
"""Puts a question to the user, who may leave it open."""


def suggest_scenario(
    path: Path, file: Container, variable: str | None = None, ask: Ask | None = None
) -> list[str]:
    """Lines that are right or do not run; none if nothing in the file could be channels."""
    questionnaire = _Questionnaire(file, ask)
    if variable is not None:
        file.readable(variable)
    first = (
        Question.settled("variable", variable, "as asked") if variable else variable_question(file)
    )
    if first is None:
        return []
    questionnaire.fill_in(first)
    return scenario_lines(path, questionnaire.questions) + questionnaire.trial()


class _Questionnaire:
    def __init__(self, file: Container, ask: Ask | None) -> None:
        self.questions: list[Question] = []
        self._file = file
        self._ask = ask

    def fill_in(self, which_variable: Question) -> None:
        chosen = self._put(which_variable)
        variable = (chosen or which_variable.choices[0]).value
        try:
            readings = Readings(self._file, variable)
        except InputError as error:
            self._put(Question("axes", str(error), []))
            return
        about_axes = readings.question
        if chosen is None:
            # What holds for the likeliest variable proves nothing of the one that is picked.
            text = f"{about_axes.text} For another variable, add --variable NAME to the command."
            about_axes = replace(about_axes, text=text, answer=None)
        answer = self._put(about_axes)
        possible = [each for each in readings.offered if answer in (None, each.choice)]
        for question in self._about_values(variable, possible):
            self._put(question if chosen else _unproven(question))
        for question in _about_indices(possible):
            self._put(question)
        self._put(_about_convention(possible if answer else [], readings))
        lengths = [reading.lengths for reading in possible]
        for question in QuantityQuestions(self._file, variable, lengths).questions():
            self._put(question)

    def trial(self) -> list[str]:
        """If nothing is left open, why a run would stop all the same."""
        if any(question.is_required and not question.answer for question in self.questions):
            return []
        table = {q.answer.key: q.answer.value for q in self.questions if q.answer}
        try:
            read_network(self._file, load_scenario({"channels": table}).channels)
        except InputError as error:
            return ["", comment(f"A run would stop: {error}")]
        return []

    def _put(self, question: Question) -> Choice | None:
        if question.answer is None and question.choices and self._ask:
            question = replace(question, answer=self._ask(question))
        self.questions.append(question)
        return question.answer

    def _about_values(self, variable: str, readings: list[Reading]) -> Iterator[Question]:
        if self._file.find(variable).is_complex:
            return
        if twin := imaginary_twin(self._file, variable):
            yield Question.settled("imaginary", twin, "the other part of each coefficient")
            return
        values = self._file.load(variable)
        choices = [Choice("values", "amplitude", "coefficients h")]
        if not readings or any(reading.lengths.get("antenna", 1) == 1 for reading in readings):
            if not (values < 0).any():
                choices.append(Choice("values", "power", "gains |h|², for single antennas"))
            choices.append(Choice("values", "power_db", "gains in dB, for single antennas"))
        if not readings or COMPLEX not in readings[0].lengths:
            yield Question("values", f"{variable} is real. What does it hold?", choices)


def _unproven(question: Question) -> Question:
    choices = [question.answer] if question.answer else question.choices
    text = question.text or "Is its imaginary part kept apart?"
    return Question(question.key, text, choices, is_required=False)


def _about_indices(readings: list[Reading]) -> Iterator[Question]:
    """Index 0 suits every reading, so that one uncommented line is enough."""
    for axis in INDEXED:
        lengths = {reading.lengths.get(axis, 1) for reading in readings}
        if axis != "draw" and max(lengths, default=1) > 1:
            which = f" of {max(lengths):,}" if len(lengths) == 1 else ", if there are several"
            yield Question.settled(axis, 0, f"the first{which}")


def _about_convention(chosen: list[Reading], readings: Readings) -> Question:
    if chosen and chosen[0].key == "layout":
        return Question.settled("convention", "plain", "in this layout a user receives h·w")
    if chosen and readings.proven and readings.proven is readings.native:
        return Question.settled("convention", "hermitian", "in this layout a user receives hᴴw")
    choices = [
        Choice("convention", "hermitian", "hᴴw; the default with axes"),
        Choice("convention", "plain", "h·w; the default with a layout"),
    ]
    text = "What does a user receive? The wrong choice gives beams that are conjugated."
    return Question("convention", text, choices, is_required=False)
