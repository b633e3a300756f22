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
    if variable is not None:
        file.readable(variable)
    first = (
        Question.settled("variable", variable, "as asked") if variable else variable_question(file)
    )
    if first is None:
        return []
    questions: list[Question] = []

    def put(question: Question) -> Choice | None:
        if question.answer is None and question.choices and ask:
            question = replace(question, answer=ask(question))
        questions.append(question)
        return question.answer

    _put_in_turn(file, first, put)
    return scenario_lines(path, questions) + _what_a_run_would_say(file, questions)


def _put_in_turn(file: Container, which_variable: Question, put: Ask) -> None:
    chosen = put(which_variable)
    variable = (chosen or which_variable.choices[0]).value
    try:
        readings = Readings(file, variable)
    except InputError as error:
        put(Question("axes", str(error), []))
        return
    about_axes = readings.question
    if chosen is None:
        # What holds for the likeliest variable proves nothing of the one that is picked.
        text = f"{about_axes.text} For another variable, add --variable NAME to the command."
        about_axes = replace(about_axes, text=text, answer=None)
    answer = put(about_axes)
    possible = [each for each in readings.offered if answer in (None, each.choice)]
    if about_values := _about_values(file, variable, possible):
        put(about_values if chosen else _unproven(about_values))
    for question in _about_indices(possible):
        put(question)
    put(_about_convention(possible if answer else [], readings))
    lengths = [reading.lengths for reading in possible]
    for question in QuantityQuestions(file, variable, lengths).questions():
        put(question)


def _what_a_run_would_say(file: Container, questions: list[Question]) -> list[str]:
    """Only if nothing is left open."""
    if any(question.is_required and not question.answer for question in questions):
        return []
    table = {q.answer.key: q.answer.value for q in questions if q.answer}
    try:
        network = read_network(file, load_scenario({"channels": table}).channels)
    except InputError as error:
        return ["", comment(f"A run would stop: {error}")]
    cautions = network.cautions if "layout" in table else ()
    return [line for caution in cautions for line in ("", comment(f"Caution: {caution}"))]


def _about_values(file: Container, variable: str, readings: list[Reading]) -> Question | None:
    if file.find(variable).is_complex or (readings and COMPLEX in readings[0].lengths):
        return None
    if twin := imaginary_twin(file, variable):
        return Question.settled("imaginary", twin, "the other part of each coefficient")
    choices = [Choice("values", "amplitude", "coefficients h")]
    if not readings or any(reading.lengths.get("antenna", 1) == 1 for reading in readings):
        if not (file.load(variable) < 0).any():
            choices.append(Choice("values", "power", "gains |h|², for single antennas"))
        choices.append(Choice("values", "power_db", "gains in dB, for single antennas"))
    return Question("values", f"{variable} is real. What does it hold?", choices)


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
            if axis == "time":
                text = "To follow the time axis: how many ms apart are the snapshots?"
                example = Choice("interval_ms", 1, "an example: the file does not store it")
                yield Question(example.key, text, [example], is_required=False, takes_a_number=True)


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
