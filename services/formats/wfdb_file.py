"""PhysioNet's WFDB records: a .hea header beside its signal file."""

import re
from pathlib import Path

import numpy as np

from services.errors import LatidoError, UnreadableFileError
from services.formats.options import COUNTS, standard_unit
from services.formats.source import Source, parse_age, parse_sex
from services.record import Record

_INT16_MAX = 32767


def signal_files(header: Path) -> list[str]:
    """The names of the files that hold a header's samples, with the headers of its segments if it has any."""
    lines = _header_lines(header)
    names = [fields[0] for fields in lines[1:] if re.fullmatch(r"\w[\w.-]*", fields[0])]
    if lines and "/" in lines[0][0]:
        segments = [header.with_name(f"{name}.hea") for name in names]
        names = [x.name for x in segments] + [f[0] for x in segments if x.is_file() for f in _header_lines(x)[1:]]
    return [name for name in dict.fromkeys(names) if re.fullmatch(r"[\w-]+\.\w+", name)]


def read_wfdb(path: Path) -> Source:
    import wfdb

    for name in signal_files(path):
        if not (path.parent / name).is_file():
            raise UnreadableFileError(f"The header needs its signal file, {name}. Give the two files together.")
    try:
        stored = wfdb.rdrecord(str(path.resolve().with_suffix("")))
        values = np.ascontiguousarray(stored.p_signal.T)
    except Exception as error:  # wfdb raises whatever its parser runs into
        raise UnreadableFileError(
            "The WFDB header is damaged, or its signal file is shorter than it says. Copy both files again."
        ) from error
    notes = "\n".join(stored.comments or [])
    age, sex = (re.search(rf"<?\b{key}>?:\s*(\S+)", notes, re.IGNORECASE) for key in ("age", "sex"))
    # WFDB marks an uncalibrated signal with a gain of 0, or none, which the wfdb package replaces by 200.
    first, *signals = _header_lines(path)
    uncalibrated = "/" not in first[0] and any(len(x) < 3 or re.match(r"0(\.0*)?(?![.\d])", x[2]) for x in signals)
    return Source(
        values,
        tuple(label or "" for label in stored.sig_name),
        tuple(COUNTS if uncalibrated else standard_unit(unit or "") for unit in stored.units),
        float(stored.fs),
        parse_age(age[1]) if age else None,
        parse_sex(sex[1]) if sex else None,
    )


def write_wfdb(record: Record, path: Path) -> None:
    """A header and a 16-bit .dat file, in steps of 1 µV or, if the trace is too tall for that, the finest that fit."""
    import wfdb

    if not re.fullmatch(r"[A-Za-z0-9_-]+", path.stem):
        raise LatidoError(f"A WFDB name may hold only letters, digits, - and _, unlike {path.stem!r}. Choose another.")
    gain = min(1000.0, float(np.floor(_INT16_MAX / max(np.nanmax(np.abs(record.samples_mv)), 1e-9))) or 1e-3)
    count = len(record.leads)
    facts = {"Age": record.age_years and f"{record.age_years:g}", "Sex": record.sex and record.sex.title()}
    wfdb.wrsamp(
        path.stem,
        fs=record.rate_hz,
        units=["mV" if record.calibrated else "NU"] * count,
        sig_name=list(record.leads),
        d_signal=np.nan_to_num(np.round(record.samples_mv.T * gain), nan=-_INT16_MAX - 1).astype(np.int64),
        fmt=["16"] * count,
        adc_gain=[gain] * count,
        baseline=[0] * count,
        comments=[f"{key}: {value}" for key, value in facts.items() if value],
        write_dir=str(path.parent),
    )


def _header_lines(header: Path) -> list[list[str]]:
    return [line.split() for line in header.read_text("latin-1").splitlines() if line.strip()[:1] not in {"", "#"}]
