"""What stands beside an array, in MATLAB and HDF5 files."""

import io

import h5py
import numpy as np
import pytest
import scipy.io

from services.errors import MissingRateError, SeveralPartsError
from services.formats import read_record
from services.formats.arrays import hdf5
from services.formats.discovery import find_recordings
from tests.device_files import COUNTS, RATE_HZ, in_mv
from tests.refusals import list_codes, refused

ONE, TWO = in_mv(COUNTS["I"]), in_mv(COUNTS["II"])
BREATH = np.sin(np.arange(len(TWO)) / 100)
N = len(TWO)
LABCHART = {
    "data": np.r_[ONE, TWO, BREATH[::2]] / 1000,
    "datastart": [[1], [N + 1], [2 * N + 1], [-1]],
    "dataend": [[N], [2 * N], [2.5 * N], [-1]],
    "samplerate": [[RATE_HZ], [RATE_HZ], [RATE_HZ / 2], [0]],
    "titles": ["Lead I", "Lead II", "Flow", "Channel 4"],
    "unittext": ["L/s", "V"],
    "unittextmap": [[2], [2], [1], [-1]],
}
LAYOUTS = {
    "labchart": LABCHART,
    "labchart in 16 bits": LABCHART
    | {
        "data": np.r_[COUNTS["I"], COUNTS["II"], COUNTS["I"]].astype("i2") - 7,
        "scaleunits": [[5e-6]] * 4,
        "scaleoffset": [[7]] * 4,
    },
    "labchart simple": {
        "data_block1": np.array([TWO, ONE]),
        "titles_block1": ["Lead II", "Lead I"],
        "units_block1": ["mV", "mV"],
        "ticktimes_block1": np.arange(N) / RATE_HZ,
    },
    "biopac": {
        "data": np.c_[BREATH, TWO / 1000],
        "isi": 4,
        "isi_units": "ms",
        "labels": ["RSP100C", "Lead II"],
        "units": ["Volts", "Volts"],
    },
    "header": {
        "signal": np.c_[np.rint(90 * BREATH), COUNTS["II"] + 1024],
        "header": {
            "desc": ["ABP", "II"],
            "freq": RATE_HZ,
            "gain": [9, 200],
            "adczero": [0, 1024],
            "units": ["mmHg", "mV"],
        },
    },
    "counts in a unit": {"II": COUNTS["II"], "fs": RATE_HZ, "gain": 200, "units": "mV"},
    "units in a count": {"II": COUNTS["II"], "fs": RATE_HZ, "gain": 0.005, "units": "mV"},
    "converted already": {"II": TWO, "fs": RATE_HZ, "adc_gain": 200, "units": "mV"},
    "a structure for each signal": {
        "belt": {"resp": BREATH, "fs": 50, "unit": "V"},
        "heart": {"II": TWO, "fs": RATE_HZ, "unit": "mV"},
    },
}


def write_v7(variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def write_hdf5(fill, **options):
    with h5py.File(content := io.BytesIO(), "w", **options) as file:
        fill(file)
    return content.getvalue()


def put_matlab(group, name, value):
    """As MATLAB does: transposed, text as 16-bit codes, and a tuple as a cell."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, inner in value.items():
            put_matlab(item, field, inner)
    elif isinstance(value, tuple):
        cells = [put_matlab(group.file.require_group("#refs#"), f"{name}{k}", x).ref for k, x in enumerate(value)]
        item, kind = group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype), "cell"
    elif (array := np.atleast_1d(value)).dtype.kind == "U":
        codes = [[ord(x) for x in text.ljust(max(map(len, array)))] for text in array]
        item, kind = group.create_dataset(name, data=np.array(codes, "u2").T), "char"
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip"), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def write_v73(variables):
    content = write_hdf5(lambda file: [put_matlab(file, *x) for x in variables.items()], userblock_size=512)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + content[128:]


def assert_right(record):
    assert (record.rate_hz, record.calibrated, set(list_codes(record)) - {"channels_left_out"}) == (
        RATE_HZ,
        True,
        set(),
    )
    np.testing.assert_allclose(record.trace("II"), TWO, atol=1e-9)


@pytest.mark.parametrize(
    ("write", "layout"), [*((write_v7, x) for x in LAYOUTS), (write_v73, "labchart"), (write_v73, "header")]
)
def test_what_stands_beside_an_array_is_used(read_bytes, write, layout):
    assert_right(read_bytes(write(LAYOUTS[layout])))


def test_a_gain_that_could_mean_anything_is_not_applied_in_silence(read_bytes):
    record = read_bytes(write_v7({"II": 5 * COUNTS["II"], "fs": RATE_HZ, "gain": 6, "units": "uV"}))
    assert list_codes(record) == ["array_gain_unused"]
    np.testing.assert_allclose(record.trace("II"), TWO)


def test_labchart_blocks_are_parts(read_bytes):
    blocks = {"datastart": [[1, N + 1]], "dataend": [[N, 2 * N]], "samplerate": [[500, RATE_HZ]], "titles": "II"}
    content = write_v7(LABCHART | blocks | {"unittextmap": [[2, 2]]})
    with pytest.raises(SeveralPartsError):
        read_bytes(content)
    assert_right(read_bytes(content, part="2"))
    with refused("labchart_mat_damaged"):
        read_bytes(write_v7(LABCHART | {"data": ONE}))


def test_matlab_73_cells_name_leads(read_bytes):
    assert_right(read_bytes(write_v73({"x": np.c_[TWO, ONE], "leads": ("II", "I"), "fs": RATE_HZ, "unit": "mV"})))


def test_hdf5_attributes_belong_to_their_own_array(tmp_path):
    def fill(file):
        file.create_dataset("acc/data", data=BREATH).attrs.update({"sampling rate": 50, "unit": "g"})
        facts = {"channel_names": ["I", "II"], "unit": "volts", "conversion": 5e-6}
        file.create_dataset("ecg/data", data=np.c_[COUNTS["I"], COUNTS["II"]]).attrs.update(facts)
        file.attrs["sampling rate"] = RATE_HZ

    (tmp_path / "a.nwb").write_bytes(write_hdf5(fill))
    (path,) = find_recordings([tmp_path], tmp_path)
    assert_right(read_record(path))


def test_another_signals_rate_is_not_borrowed(read_bytes):
    with pytest.raises(MissingRateError):
        read_bytes(write_v7({"ecg": TWO, "resp": {"values": BREATH, "fs": 50}}))


def test_hdf5_reaches_no_other_file(read_bytes, tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "raw"
    other.write_bytes(write_hdf5(lambda file: file.create_dataset("II", data=TWO)))
    raw.write_bytes(TWO.tobytes())

    def fill(file):
        file["I"], file["II"], file["circle"] = h5py.ExternalLink(other, "II"), h5py.SoftLink("/I"), file
        file.create_dataset("V1", (N,), float, external=[(raw, 0, TWO.nbytes)])
        layout = h5py.VirtualLayout((N,), float)
        layout[:] = h5py.VirtualSource(other, "II", (N,))
        file.create_virtual_dataset("V2", layout)

    with refused("hdf5_no_samples"):
        read_bytes(write_hdf5(fill), rate_hz=RATE_HZ)


def test_hdf5_sizes_are_checked_first(read_bytes):
    with refused("expands_too_much"):
        read_bytes(write_hdf5(lambda file: file.create_dataset("ecg", (10**9,), float, chunks=True)))
    with refused("hdf5_damaged"):
        read_bytes(write_v73({"ecg": TWO})[:-500])


def test_hdf5_that_the_library_never_finishes_is_refused(read_bytes, monkeypatch):
    monkeypatch.setattr(hdf5, "PATIENCE_S", 0.5)
    content = bytearray(write_hdf5(lambda file: file.attrs.create("unit", "mV")))
    heap = content.index(b"GCOL")
    content[heap + 48 : heap + 56] = bytes(8)  # free space of no length
    with refused("hdf5_damaged"):
        read_bytes(content)


def test_labchart_stored_as_one_named_channel_still_opens(read_bytes):
    record = read_bytes(write_v7(LABCHART), leads=("V5",), stored=True)
    assert (record.leads, list_codes(record)[0]) == (("V5",), "labchart_first_channel")
    assert_right(read_bytes(write_v7(LABCHART), leads=("II",), stored=True))
