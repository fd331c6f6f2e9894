import json
import pickle

import pytest

from services.errors import CannotAnswerError
from services.messages import N_, Message, counted, join, where_to_set

GAIN = Message(
    "gain",
    "Gain {gain:.1f} in {leads:and} {where}.",
    gain=2,
    leads=["I", "II", "V1"],
    where=where_to_set("--unit", "unit"),
)


def test_a_message_is_its_english_text_to_a_script():
    assert json.loads(json.dumps(GAIN)) == "Gain 2.0 in I, II and V1 (under Edit details, or with --unit)."


@pytest.mark.parametrize(("count", "text"), [(0, "0 beats"), (1, "1 beat"), (1200, "1,200 beats")])
def test_a_count_chooses_the_wording(count, text):
    assert counted("beats", "{count:,} beat", "{count:,} beats", count=count) == text


def test_braces_in_a_value_or_in_a_template_without_values_stay():
    assert join([N_("Sets {a, b}."), "File {x}.csv"]) == "Sets {a, b}. File {x}.csv"


def test_an_error_keeps_its_code_and_values_between_processes():
    error = pickle.loads(pickle.dumps(CannotAnswerError(GAIN)))
    assert (type(error), error.code, str(error)) == (CannotAnswerError, "gain", GAIN)
    assert error.message.values["where"].values["flag"] == "--unit"


def test_rewording_reaches_a_message_within_a_list():
    assert join([GAIN]).reword({"where_to_set": N_("({argument}=)")}) == "Gain 2.0 in I, II and V1 (unit=)."
