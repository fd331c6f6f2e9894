"""How much Latido takes in. Each limit is above real use, and is checked before the work that it bounds."""

from services.errors import UnreadableFileError

GB = 10**9
MAX_FILE_BYTES = 4 * GB  # 48 hours of three leads at 1000 Hz are 1 GB in EDF, and PTB-XL's zip under 2
MAX_DURATION_S = 14 * 24 * 3600  # a patch monitor is worn for two weeks
MAX_SAMPLES = 600_000_000  # over all leads, 4.8 GB in memory: 48 hours of three leads at 1000 Hz, or twelve at 250 Hz
MAX_CHANNELS = 1024  # a dense EEG cap or a mapping vest has 256
MAX_ARCHIVE_FILES = 250_000  # PTB-XL's zip holds 87,000 files
MAX_UNPACKED_BYTES = 32 * GB  # Chapman-Shaoxing with Ningbo unpacks to some 5 GB
MAX_ARCHIVE_DEPTH = 2  # repositories wrap a database's zips in one more
MAX_EXPANSION = 100  # ECGs pack to a half, or a tenth as text; only made-up data packs a hundred times over
SMALL_BYTES = 100_000_000  # so much may unpack at any ratio, as a flat line does
MAX_XML_ELEMENTS = 1_000_000  # a cart writes a few thousand, an annotated hour a few hundred thousand
MAX_GAP_SAMPLES = 50_000_000  # what a small file may span with its interruptions: two days of one lead at 250 Hz


def check_file_size(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise UnreadableFileError(
            "file_too_large",
            "The file is {size_gb:.1f} GB, over the limit of {limit_gb} GB. Split it into parts.",
            size_gb=size_bytes / GB,
            limit_gb=MAX_FILE_BYTES // GB,
        )


def check_extent(lead_count: int, sample_count: int, rate_hz: float | None = None) -> None:
    """Refuse a recording of so many leads, each of so many samples, before any memory is set aside for it."""
    if lead_count > MAX_CHANNELS:
        raise UnreadableFileError(
            "too_many_channels",
            "The file claims {count:,} channels, over the limit of {limit:,}. Export only the ECG leads.",
            count=lead_count,
            limit=MAX_CHANNELS,
        )
    if rate_hz and sample_count > MAX_DURATION_S * rate_hz:
        raise UnreadableFileError(
            "recording_too_long",
            "The recording spans {days:,.1f} days, over the limit of {limit}. Export a shorter part.",
            days=sample_count / rate_hz / 86400,
            limit=MAX_DURATION_S // 86400,
        )
    if lead_count * sample_count > MAX_SAMPLES:
        raise UnreadableFileError(
            "too_many_samples",
            "The recording has {count:,} samples in all, over the limit of {limit:,}. "
            "Export a shorter part or fewer leads.",
            count=lead_count * sample_count,
            limit=MAX_SAMPLES,
        )


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    """Refuse compressed data by the size that it claims, before unpacking it."""
    if unpacked_bytes > MAX_UNPACKED_BYTES:
        raise UnreadableFileError(
            "unpacks_too_large",
            "It would unpack to {size_gb:,.0f} GB, over the limit of {limit_gb} GB. "
            "Unpack it yourself and give the folder.",
            size_gb=unpacked_bytes / GB,
            limit_gb=MAX_UNPACKED_BYTES // GB,
        )
    if unpacked_bytes > max(SMALL_BYTES, MAX_EXPANSION * packed_bytes):
        raise UnreadableFileError(
            "expands_too_much",
            "It would unpack to {size_gb:,.1f} GB, over the limit of {limit} times its size, "
            "which no recording does. Check where it came from.",
            size_gb=unpacked_bytes / GB,
            limit=MAX_EXPANSION,
        )


def check_gaps(stored_bytes: int, spanned_samples: int) -> None:
    """Refuse a small file whose interruptions or repeats would make it a huge recording."""
    if spanned_samples > max(MAX_GAP_SAMPLES, MAX_EXPANSION * stored_bytes):
        raise UnreadableFileError(
            "mostly_gaps",
            "The recording spans {count:,} samples, of which the file holds less than one in {limit}. "
            "Export a continuous part of it.",
            count=spanned_samples,
            limit=MAX_EXPANSION,
        )
