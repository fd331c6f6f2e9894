"""MATLAB files as SciPy writes them, and NumPy's own."""

import io
import random
import struct

import numpy as np
import pytest
import scipy.io

from services.errors import MissingRateError, SeveralPartsError, UnreadableFileError
from services.formats import limits, read_record
from services.formats.channel_names import BEAT_TABLE
from services.formats.options import ReadOptions
from services.leads import TWELVE_LEADS
from tests.refusals import refused
from tests.synthetic import synthetic_record

ECG = synthetic_record(rate_hz=250, duration_s=2.4)
II = ECG.trace("II")
NAMES = np.array(TWELVE_LEADS)
WRITERS = {
    "v4.mat": lambda file, variables: scipy.io.savemat(file, variables, format="4"),
    "v6.mat": scipy.io.savemat,
    "v7.mat": lambda file, variables: scipy.io.savemat(file, variables, do_compression=True),
    "plain.npz": lambda file, variables: np.savez(file, **variables),
    "packed.npz": lambda file, variables: np.savez_compressed(file, **variables),
}
LAYOUTS = {
    "leads in rows": {"data": ECG.samples_mv, "fs": 250},
    "leads in columns": {"signal": ECG.samples_mv.T.astype(np.float32), "Fs": 250.0},
    "names in another order": {"x": ECG.samples_mv[::-1], "leads": NAMES[::-1].copy(), "sampling_rate": 250},
    "a vector for each lead": {"V1": ECG.trace("V1"), "lead_II": II, "t": ECG.times_s},
    "time in the first column": {"M": np.c_[ECG.times_s, II]},
    "microvolts": {"ecg": np.rint(1000 * II).astype(np.int16), "units": "uV", "dt": 0.004},
    "among other things": {"ecg": II, "resp": II[::-1], "peaks": np.arange(30) * 20, "b": II[:31], "sfreq": 250},
}


def write(form, variables):
    WRITERS[form](file := io.BytesIO(), variables)
    return file.getvalue()


def write_npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read_(name, content, **options):
        (tmp_path / name).write_bytes(content)
        return read_record(tmp_path / name, ReadOptions(**options))

    return read_


def assert_ii(record, expected=II):
    assert (record.rate_hz, record.calibrated) == (250, True)
    np.testing.assert_allclose(record.trace(record.default_lead), expected, atol=6e-4)


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_variables_give_the_recording(read, form, layout):
    assert_ii(read(form, write(form, LAYOUTS[layout])))


def test_a_structure_with_a_cell_of_names_and_a_patient(read):
    fields = {"data": ECG.samples_mv[[6, 1]], "labels": np.array(["V1", "II"], object), "fs": 250, "name": "Quixote"}
    record = read("a.mat", write("v7.mat", {"ECG": fields | {"sex": "Female", "age": 63}}))
    assert_ii(record)
    assert (record.leads, record.sex, record.age_years) == (("II", "V1"), "female", 63)


def test_a_big_endian_file_written_by_hand(read):
    def element(kind, data):
        return struct.pack(">2I", kind, len(data)) + data + bytes(-len(data) % 8)

    parts = [
        (6, struct.pack(">2I", 6, 0)),
        (5, struct.pack(">2i", 1, len(II))),
        (1, b"ecg"),
        (9, II.astype(">f8").tobytes()),
    ]
    content = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI" + element(14, b"".join(element(*x) for x in parts))
    assert_ii(read("a.mat", content, rate_hz=250))


@pytest.mark.parametrize("array", [II, II[None, :, None], np.asfortranarray(ECG.samples_mv), II.astype(">f4")])
def test_a_bare_array_needs_only_its_rate(read, array):
    with pytest.raises(MissingRateError):
        read("a.npy", write_npy(array))
    assert_ii(read("a.npy", write_npy(array), rate_hz=250))


def test_named_fields_are_leads(read):
    assert_ii(read("a.npy", write_npy(np.rec.fromarrays([ECG.times_s, ECG.trace("V2"), II], names="time,V2,II"))))


def test_physionets_val_is_counts_unless_its_unit_is_given(read):
    content = write("v4.mat", {"val": np.rint(1000 * II).astype(np.int16)})
    with refused("mat_without_header", MissingRateError):
        read("a.mat", content)
    assert not read("a.mat", content, rate_hz=250).calibrated
    assert_ii(read("a.mat", content, rate_hz=250, unit="uV"))


@pytest.mark.parametrize("form", ["v7.mat", "plain.npz"])
def test_two_signals_are_asked_about(read, form):
    content = write(form, {"Quixote": II, "filtered": -II, "fs": 250})
    with refused("several_variables", SeveralPartsError, parts=["1: 1 channel", "2: filtered, 1 channel"]):
        read(form, content)
    assert read(form, content, part="1").leads == ("ECG",)
    assert_ii(read(form, content, part="2"), -II)
    assert_ii(read(form, content, part="filtered"), -II)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


@pytest.mark.parametrize(
    ("name", "content", "code", "values"),
    [
        ("a.npy", write_npy(np.array([Trap()] * 600)), "numpy_no_samples", {}),
        ("a.npz", write("plain.npz", {"ecg": np.array(Trap())}), "numpy_no_samples", {}),
        ("a.npy", write_npy(np.ones((1000, 187))), "array_not_continuous", {"kind": BEAT_TABLE}),
        ("a.npy", write_npy(np.ones((10, 187))), "array_not_continuous", {"kind": BEAT_TABLE}),
        ("a.npy", write_npy(np.ones((3, 600, 12))), "array_not_continuous", {"shape": (3, 600, 12)}),
        ("a.npy", write_npy(II).replace(b"(600,), }" + b" " * 9, b"(600000000000,), }"), "numpy_truncated", {}),
        (
            "a.mat",
            write("v4.mat", {"x": II}).replace(struct.pack("i", 600), struct.pack("i", 2**30)),
            "matlab_damaged",
            {},
        ),
        (
            "a.mat",
            write("v6.mat", {"x": II}).replace(struct.pack("i", 600), struct.pack("i", 2**30)),
            "matlab_damaged",
            {},
        ),
        ("a.mat", write("v6.mat", {"note": "no samples"}), "matlab_no_samples", {}),
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(384) + b"\x89HDF", "hdf5_damaged", {}),
    ],
    ids=range(10),
)
def test_what_is_no_recording_is_refused(read, name, content, code, values):
    with refused(code, **values):
        read(name, content, rate_hz=250)


@pytest.mark.parametrize("form", ["v7.mat", "packed.npz"])
def test_an_array_that_expands_hugely_is_refused(read, monkeypatch, form):
    monkeypatch.setattr(limits, "SMALL_BYTES", 1_000_000)
    with refused("expands_too_much"):
        read(form, write(form, {"ecg": np.zeros(500_000)}))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", WRITERS)
def test_a_damaged_file_gives_a_record_or_a_message(read, form):
    variables = {"fs": 250, "leads": NAMES[:2], "t": ECG.times_s[:150], "ecg": ECG.samples_mv[:2, :150].T}
    whole = write(form, {"s": variables} if form in ("v6.mat", "v7.mat") else variables)
    refusals = 0
    for seed in range(80):
        rng, content = random.Random(seed), bytearray(whole)
        for _ in range(rng.randint(1, 4)):
            content[rng.randrange(rng.choice([700, len(content)]))] = rng.choice(
                [0, 1, 14, 127, 255, rng.randrange(256)]
            )
        try:
            assert read(form, bytes(content[: rng.choice([None, None, rng.randrange(len(content))])])).sample_count
        except UnreadableFileError:
            refusals += 1
    assert refusals
