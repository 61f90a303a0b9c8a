"""Decodes JPEG and PNG, and refuses damaged images that OpenCV would decode wrongly."""

import re
import struct

import cv2
import numpy as np

from bearing_eqf.health import InputError

MAX_SIDE = 16_384
MAX_PIXELS = 2**27

_PNG_START = b'\x89PNG\r\n\x1a\n'
_JPEG_START, _JPEG_END = b'\xff\xd8', b'\xff\xd9'
_FRAME_HEADERS = b'\xc0\xc1\xc2\xc9\xca'
_SCAN_HEADER = 0xDA
_FILLER = b'\xb5\x6a'
_SEGMENTS = frozenset([*_FRAME_HEADERS, *b'\xc4\xcc\xda\xdb\xdd\xfe', *range(0xE0, 0xF0)])
_MARKER = re.compile(rb'\xff([^\x00\xff])')


def check_size(width: int, height: int) -> None:
    """Refuse an empty or enormous image, before any memory is spent on it."""
    if width < 1 or height < 1:
        raise InputError(
            f'The image is empty ({width}x{height}). Check the camera driver.', 'image.empty'
        )
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise InputError(
            f'The image is {width}x{height}, past the limit of {MAX_SIDE} pixels a side and '
            f'{MAX_PIXELS / 1e6:.0f} megapixels. Lower the resolution.',
            'image.too_large',
        )


def decompress(data: bytes, color: bool) -> np.ndarray:
    """(H, W) or (H, W, 3 or 4) pixels in OpenCV's order, as stored: EXIF rotation is ignored.

    The content decides between JPEG and PNG. Without `color`, a JPEG is decoded straight to grey.
    """
    if data.startswith(_JPEG_START):
        return _decode_jpeg(data, color)
    if data.startswith(_PNG_START):
        # PNG has checksums, so the decoder itself notices damage inside.
        if len(data) < 24 or data.rfind(b'IEND') < 0:
            raise _damaged('PNG', 'cut short')
        check_size(*struct.unpack_from('>II', data, 16))
        return _decode(data, cv2.IMREAD_UNCHANGED, 'PNG')
    raise InputError(
        f'A compressed image of {len(data)} bytes is neither JPEG nor PNG. If that goes on, '
        'set the driver to one of these, or use the raw image topic.',
        'image.format',
    )


def _damaged(name: str, fault: str) -> InputError:
    return InputError(
        f'A {name} image is {fault} and was skipped. If that happens often, check the '
        "camera's cable and bandwidth.",
        'image.corrupt',
    )


def _decode(data: bytes, flags: int, name: str) -> np.ndarray:
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise _damaged(name, 'corrupt')
    return pixels


def _decode_jpeg(data: bytes, color: bool) -> np.ndarray:
    body, restarts = _jpeg_body(data)
    flags = cv2.IMREAD_IGNORE_ORIENTATION | (cv2.IMREAD_ANYCOLOR if color else cv2.IMREAD_GRAYSCALE)
    pixels = _decode(body + _JPEG_END, flags, 'JPEG')
    # When the data run out, the decoder paints the rest mid-grey. A scene can be that grey too,
    # but then further bytes change nothing.
    if (pixels[-4:, -4:] == 128).all():
        further = _FILLER + bytes([0xFF, 0xD0 + restarts % 8]) + _FILLER
        longer = _decode(body + further + _JPEG_END, flags, 'JPEG')
        if not np.array_equal(pixels, longer):
            raise _damaged('JPEG', 'cut short')
    return pixels


def _jpeg_body(data: bytes) -> tuple[bytes, int]:
    """Return the bytes before the end marker, and the number of restart markers in the last scan.

    Some cameras leave the end marker out.
    """
    position, restarts, scans, progressive = 2, 0, 0, False
    while (found := _MARKER.search(data, position)) and found[0] != _JPEG_END:
        code, position = found[1][0], found.end()
        if code == 0xD0 + restarts % 8:
            restarts += 1
            continue
        if code not in _SEGMENTS:
            raise _damaged('JPEG', 'corrupt')
        length = int.from_bytes(data[position : position + 2], 'big')
        if position + length > len(data):
            raise _damaged('JPEG', 'cut short')
        if code in _FRAME_HEADERS and length >= 8:
            height, width = struct.unpack_from('>HH', data, position + 3)
            check_size(width, height)
            progressive = code in b'\xc2\xca'
        elif code == _SCAN_HEADER:
            restarts, scans = 0, scans + 1
        position += length
    if not scans or (progressive and not found):
        raise _damaged('JPEG', 'cut short')
    if found:
        return data[: found.start()], restarts
    # A buffer that was only partly filled ends in zeros, which would decode as picture.
    return data.rstrip(b'\0').rstrip(b'\xff'), restarts
