"""How SCP-ECG packs a lead: Huffman codes, differences, and fewer samples outside the QRS complexes."""

import struct
from dataclasses import dataclass

import numpy as np

from services.arrays import FloatArray

DEFAULT_TABLES = 19999  # in place of the number of tables


@dataclass(frozen=True)
class Code:
    """What a prefix stands for: `value`, the signed number in the next `extra_bits`, or a switch to table `value`."""

    value: int = 0
    extra_bits: int = 0
    switches: bool = False


Table = dict[str, Code]

_DEFAULT_TABLE: Table = {
    "0": Code(0),
    **{"1" * size + "00": Code(size) for size in range(1, 9)},
    **{"1" * size + "01": Code(-size) for size in range(1, 9)},
    "1111111110": Code(extra_bits=8),
    "1111111111": Code(extra_bits=16),
}


def parse_tables(section: bytes) -> list[Table]:
    (count,) = struct.unpack_from("<H", section)
    if count == DEFAULT_TABLES:
        return [_DEFAULT_TABLE]
    tables, start = [], 2
    for _ in range(count):
        end = start + 2 + 9 * struct.unpack_from("<H", section, start)[0]
        table: Table = {}
        for prefix_bits, all_bits, mode, value, prefix in struct.iter_unpack("<BBBhI", section[start + 2 : end]):
            if not prefix_bits <= min(all_bits, 32) or not 0 < all_bits <= prefix_bits + 32:
                raise ValueError("an impossible code")
            if not mode and not (prefix_bits and 1 <= value <= count):
                raise ValueError("a switch to no table")
            # A prefix is stored with its first bit lowest.
            table[f"{prefix:032b}"[::-1][:prefix_bits]] = Code(value, all_bits - prefix_bits, not mode)
        tables.append(table)
        start = end
    return tables


def decode_huffman(data: bytes, count: int, tables: list[Table]) -> tuple[np.ndarray, int]:
    """So many numbers, and how many bits are left over. Raises ValueError if the data ends before them."""
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""
    sizes = [sorted(set(map(len, table))) for table in tables]
    numbers: list[int] = []
    current = at = 0
    while len(numbers) < count:
        for size in sizes[current]:
            if code := tables[current].get(bits[at : at + size]):
                break
        else:
            raise ValueError("no such code")
        at += size
        if code.switches:
            current = code.value - 1
        elif code.extra_bits:
            numbers.append(int(bits[at : at + code.extra_bits], 2) - (int(bits[at : at + 1]) << code.extra_bits))
            at += code.extra_bits
        else:
            numbers.append(code.value)
    if at > len(bits):
        raise ValueError("the last code is cut short")
    return np.array(numbers, np.int64), len(bits) - at


def undo_differences(numbers: np.ndarray, order: int) -> np.ndarray:
    """The samples behind first or second differences, whose first one or two numbers are samples themselves."""
    if order not in {0, 1, 2}:
        raise ValueError("no such difference")
    samples = numbers.astype(np.int64)
    if order == 2:
        samples[1:2] -= 2 * samples[:1]
    for _ in range(order):
        samples = np.cumsum(samples)
    return samples.astype(np.int16) if order else samples  # carts take differences in 16 bits, which wrap


def place_samples(count: int, protected: list[tuple[int, int]], factor: int) -> FloatArray | None:
    """Where each stored sample of a bimodal lead lies, among the `count` that it stands for.

    All are kept from the start of a protected zone up to its end; between zones, each is the mean of `factor`.
    None if a stretch between zones is no multiple of that, for carts differ in what they then store.
    """
    places, done = [], 0
    for start, end in protected:
        if not done <= start <= end <= count or (start - done) % factor:
            return None
        places += [np.arange(done, start, factor) + (factor - 1) / 2, np.arange(start, end)]
        done = end
    return np.concatenate([*places, np.arange(done, count - factor + 1, factor) + (factor - 1) / 2])
