"""Small WFDB records and label tables, laid out as the public databases are."""

import time
from functools import cache

import numpy as np

from tests.synthetic import synthetic_record

PTBXL_HEADINGS = (
    "ecg_id,patient_id,age,sex,height,nurse,recording_date,report,scp_codes,strat_fold,filename_lr,filename_hr"
)


@cache
def _samples(heart_rate_bpm):
    return np.round(1000 * synthetic_record(heart_rate_bpm=heart_rate_bpm).trace("II")[::2]).astype("<i2").tobytes()


def write_wfdb(folder, name, *comments, heart_rate_bpm=70, suffix=".dat"):
    """Ten seconds of lead II at 250 Hz. Gives the header's path."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}{suffix}").write_bytes(_samples(heart_rate_bpm))
    lines = [f"{name} 1 250 2500", f"{name}{suffix} 16 1000/mV 16 0 0 0 0 II", *(f"#{x}" for x in comments)]
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n")
    return folder / f"{name}.hea"


def ptbxl_row(ecg_id, patient_id, age, sex, scp_codes):
    files = f"records100/00000/{ecg_id:05d}_lr,records500/00000/{ecg_id:05d}_hr"
    return f'{ecg_id},{patient_id}.0,{age}.0,{sex},170.0,2.0,1984-11-09 09:17:34,"ein, text","{scp_codes}",3,{files}'


def wait_until(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def finish(library, task_id):
    wait_until(lambda: not library.tasks.state(task_id).active)
    return library.tasks.state(task_id)
