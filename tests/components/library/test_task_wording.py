import pytest

from components.wording import describe_task
from services.execution.tasks import TaskState


@pytest.mark.parametrize(
    ("counts", "sentence"),
    [
        ({}, "Storing…"),
        ({"total": 1}, "Storing: 0 of 1 record"),
        ({"done": 1200, "total": 2000, "left_s": 400}, "Storing: 1,200 of 2,000 records, about 7 min left"),
        ({"total": 2, "left_s": 6200}, "Storing: 0 of 2 records, about 1.7 h left"),
    ],
)
def test_a_running_task_gives_its_count_and_the_time_left(counts, sentence):
    assert describe_task(TaskState(stage="running", step="Storing", **counts)) == sentence
