"""How large an input may be. Each is far above real use, and is checked before the work is done."""

from extrinsic_calib.errors import InputError

MOST_PIXELS = 80_000_000
MOST_POINTS = 20_000_000
MOST_MESSAGE_BYTES = 1 << 30  # also of a compressed block of messages, and of a cloud's or an image's file
OVER_THE_LIMIT = f"over the size limit of {MOST_MESSAGE_BYTES >> 20} MB"
MOST_TEXT_BYTES = 1 << 20  # of a YAML, INI or XML file
MOST_YAML_DEPTH, MOST_YAML_VALUES = 30, 200_000


def check_pixels(width: int, height: int) -> None:
    if width * height > MOST_PIXELS:
        raise InputError(f"an image of {width}x{height} is over the limit of {MOST_PIXELS:,} pixels")


def check_points(count: int) -> None:
    if count > MOST_POINTS:
        raise InputError(f"a cloud of {count:,} points is over the limit of {MOST_POINTS:,}")
