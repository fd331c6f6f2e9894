import struct

import numpy as np
import pytest

from services.errors import UnreadableFileError
from services.formats.devices.scp import DEFAULT_TABLES, decode_huffman, parse_tables, undo_differences
from tests.device_files import COUNTS, default_huffman, in_mv, pack, scp, scp_leads, to_bytes
from tests.refusals import assert_says, refused

II = COUNTS["II"]
LEADS = {"II": II}
R_PEAKS = (126, 340, 555)  # numbered from 1, as the standard does


def zones(protected, kinds=(0, 1, 0)):
    """Section 4, for a reference beat of 600 ms whose 51st sample is its R peak."""
    listed = b"".join(struct.pack("<H3I", kind, r - 40, r, r + 89) for kind, r in zip(kinds, R_PEAKS, strict=True))
    return struct.pack("<3H", 600, 51, 3) + listed + b"".join(struct.pack("<II", *zone) for zone in protected)


def test_the_default_table_gives_the_values_of_its_codes():
    codes = {
        "0": 0,
        "100": 1,
        "101": -1,
        "1111111101": -8,
        "1111111110" + "10000000": -128,
        "1" * 10 + "0" + "1" * 15: 32767,
    }
    numbers, spare_bits = decode_huffman(to_bytes("".join(codes)), 6, parse_tables(struct.pack("<H", DEFAULT_TABLES)))
    assert (numbers.tolist(), spare_bits) == (list(codes.values()), 3)


def test_differences_start_from_whole_samples_and_wrap_in_16_bits():
    assert undo_differences(np.array([10, 12, -1, 3]), 2).tolist() == [10, 12, 13, 17]
    assert undo_differences(np.array([30000, 5536]), 1).tolist() == [30000, -30000]


@pytest.mark.parametrize("difference", [0, 1, 2])
@pytest.mark.parametrize("coded", [True, False])
def test_every_coding_gives_the_same_samples(read_bytes, difference, coded):
    rhythm = scp_leads([II], encode=default_huffman if coded else pack, difference=difference)
    record = read_bytes(scp(LEADS, sections={6: rhythm} | ({} if coded else {2: None}), first=int(coded)))
    np.testing.assert_allclose(record.trace("II"), in_mv(II))


def test_a_long_plain_lead_whose_length_overflows_its_field(read_bytes):
    long = np.tile(II, 50)
    record = read_bytes(scp({"II": long}, sections={2: None, 6: scp_leads([long], encode=pack, difference=0)}))
    np.testing.assert_allclose(record.trace("II"), in_mv(long))


def test_a_cart_s_own_tables_and_the_switches_between_them(read_bytes):
    def table(*codes):
        rows = [
            struct.pack("<BBBhI", len(x), len(x) + more, mode, value, int(x[::-1], 2)) for x, more, mode, value in codes
        ]
        return struct.pack("<H", len(codes)) + b"".join(rows)

    small, large = table(("0", 0, 1, 0), ("10", 3, 1, 0), ("110", 0, 0, 2)), table(("1", 12, 1, 0), ("01", 0, 0, 1))

    def encode(numbers):
        codes = ("0" if not x else f"10{x % 8:03b}" if -4 <= x < 4 else f"1101{x % 4096:012b}01" for x in numbers)
        return to_bytes("".join(codes))

    content = scp(LEADS, sections={2: b"\2\0" + small + large, 6: scp_leads([II], encode=encode, difference=1)})
    np.testing.assert_allclose(read_bytes(content).trace("II"), in_mv(II))


def test_the_reference_beat_is_added_back_at_its_own_scale_and_only_to_its_type(read_bytes):
    beat, residual = II[75:225], II.copy()
    for r in R_PEAKS[::2]:
        residual[r - 41 : r + 89] -= beat[10:140]
    sections = {4: zones([]), 5: scp_leads([5 * beat], step_uv=1), 6: scp_leads([residual])}
    np.testing.assert_allclose(
        read_bytes(scp(LEADS, sections=sections, subtracted=True)).trace("II"), in_mv(II), atol=1e-9
    )


def thin(protected):
    stored, done = [], 0
    for first, last in [*protected, (len(II) + 1, len(II))]:
        between = II[done : first - 1]
        stored += [*np.rint(between[: len(between) // 2 * 2].reshape(-1, 2).mean(axis=1)), *II[first - 1 : last]]
        done = last
    return scp_leads([np.array(stored, int)], rate_hz=125, bimodal=True)


def test_bimodal_compression_keeps_the_qrs_exact_and_the_rest_close(read_bytes):
    protected = [(107, 146), (321, 360), (535, 574)]
    record = read_bytes(scp(LEADS, sections={4: zones(protected), 5: scp_leads([II[75:225]]), 6: thin(protected)}))
    assert record.rate_hz == 250
    assert_says(record.warnings[0], "scp_bimodal", rate_hz=125)
    np.testing.assert_allclose(record.trace("II")[320:360], in_mv(II[320:360]))
    np.testing.assert_allclose(record.trace("II"), in_mv(II), atol=0.02)


@pytest.mark.parametrize(
    "sections",
    [
        {4: zones([(106, 146), (321, 360), (535, 574)]), 6: thin([(106, 146), (321, 360), (535, 574)])},
        {4: zones([(107, 146), (321, 360), (535, 574)]), 6: thin([(67, 186), (321, 360), (535, 574)])},
        {6: scp_leads([II], encode=pack, difference=0)},
        {6: scp_leads([II[:600]])},
        {6: None},
    ],
    ids=["uneven-zones", "other-zones", "plain-called-coded", "short", "no-rhythm"],
)
def test_what_does_not_add_up_is_refused_and_not_guessed(read_bytes, sections):
    with pytest.raises(UnreadableFileError) as caught:
        read_bytes(scp(LEADS, sections={5: scp_leads([II[75:225]])} | sections))
    assert caught.value.message.values["remedy"].code == "scp_export_plainly"


def test_the_checksum_guards_the_samples_and_not_the_anonymised_details(read_bytes):
    content = scp(LEADS)
    assert read_bytes(content.replace(b"Quixote", b"Nobody ")).warnings == ()
    with refused("scp_checksum"):
        read_bytes(content[:-90] + bytes([content[-90] ^ 1]) + content[-89:])
