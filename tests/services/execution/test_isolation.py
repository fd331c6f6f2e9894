import math
import time

import pytest

from services.errors import UnreadableFileError
from services.execution.isolation import call_isolated
from services.formats import read_record


def test_a_result_and_a_refusal_come_back(tmp_path):
    assert call_isolated(math.sqrt, 9, 60) == 3
    (tmp_path / "empty.csv").touch()
    with pytest.raises(UnreadableFileError) as caught:
        call_isolated(read_record, tmp_path / "empty.csv", 60)
    assert caught.value.code == "file_empty"


@pytest.mark.parametrize(("work", "item", "limit_s"), [(time.sleep, 600, 0.1), (math.sqrt, -1, 60)])
def test_work_that_overruns_or_fails_ends_only_its_own_process(work, item, limit_s):
    with pytest.raises(ChildProcessError):
        call_isolated(work, item, limit_s)
