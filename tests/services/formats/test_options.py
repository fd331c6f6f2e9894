"""A remedy names the way that its reader has of giving an option: a flag or an argument."""

import io
import pickle

import numpy as np
import pytest
import scipy.io

from app.commands.shared import explain
from services.errors import LatidoError, OpenQuestionError, UnreadableFileError
from services.formats.options import name_arguments, parse_leads, parse_rate, parse_unit
from tests.synthetic import synthetic_record

II = synthetic_record(duration_s=4).trace("II")


def column(values, head=""):
    return (head + "".join(f"{x:.3f}\n" for x in values)).encode()


def matlab(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


# By the error's code: a file, and the argument that answers it.
QUESTIONS = {
    "rate_missing": (column(II), "rate_hz"),
    "rate_impossible": (column(II, "fs: 5\n"), "rate_hz"),
    "mat_without_header": (matlab(val=II), "rate_hz"),
    "several_variables": (matlab(a=II, b=-II), "part"),
}


def ask(read_bytes, code):
    with pytest.raises(OpenQuestionError) as asked:
        read_bytes(QUESTIONS[code][0])
    assert asked.value.code == code
    return asked.value


def assert_names_only(message, argument):
    reworded = name_arguments(message)
    assert reworded.code == message.code
    assert f"{argument}=" in reworded
    assert not any(other in reworded for other in ("--", "Edit details"))


@pytest.mark.parametrize("code", QUESTIONS)
def test_a_question_names_the_argument_that_answers_it(read_bytes, code):
    assert_names_only(ask(read_bytes, code).message, QUESTIONS[code][1])


@pytest.mark.parametrize("code", QUESTIONS)
def test_the_command_line_names_the_flag_that_answers_a_question(read_bytes, code):
    error = ask(read_bytes, code)
    assert explain(error) == f"{error.message[:-1]} with {error.flag}."


@pytest.mark.parametrize("code", QUESTIONS)
def test_a_question_survives_pickling(read_bytes, code):
    error = ask(read_bytes, code)
    again = pickle.loads(pickle.dumps(error))
    assert (type(again), again.code, again.message.values) == (type(error), code, error.message.values)
    assert again.preview
    assert_names_only(again.message, QUESTIONS[code][1])


def test_warnings_and_a_refusal_name_their_arguments(read_bytes):
    unnamed, too_tall = read_bytes(column(1000 * II), rate_hz=500, unit="mV").warnings
    assert_names_only(unnamed, "leads")
    assert_names_only(too_tall, "unit")
    with pytest.raises(UnreadableFileError) as caught:
        read_bytes(column(np.random.default_rng(0).normal(800, 30, 300)))
    assert_names_only(caught.value.message, "unit")


@pytest.mark.parametrize(
    ("parse", "text", "code"),
    [
        (parse_rate, "5", "rate_out_of_range"),
        (parse_unit, "{mmHg}", "unknown_unit"),
        (parse_leads, "II, ii", "lead_listed_twice"),
    ],
)
def test_a_wrong_option_is_quoted_back(parse, text, code):
    with pytest.raises(LatidoError) as caught:
        parse(text)
    assert (caught.value.code, caught.value.message.values["text"]) == (code, text)
