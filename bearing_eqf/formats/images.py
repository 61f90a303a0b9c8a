"""sensor_msgs Image and CompressedImage to frames, from rclpy or rosbags, without cv_bridge."""

import re
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from bearing_eqf.camera.frame import Frame
from bearing_eqf.formats.compressed import check_size, decompress
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import InputError


@dataclass(frozen=True)
class _Layout:
    """How pixels are stored, and OpenCV's conversions; None where there is nothing to convert."""

    channels: int
    to_gray: int | None = None
    to_bgr: int | None = None
    block: tuple[int, int] = (1, 1)  # pixels across and down that share their colour
    chroma_rows: float = 0.0  # rows of a separate colour plane for each row of the image


_MONO = _Layout(1)
_BGR = _Layout(3, cv2.COLOR_BGR2GRAY)
_BGRA = _Layout(4, cv2.COLOR_BGRA2GRAY, cv2.COLOR_BGRA2BGR)
_UYVY = _Layout(2, cv2.COLOR_YUV2GRAY_UYVY, cv2.COLOR_YUV2BGR_UYVY, (2, 1))
_YUYV = _Layout(2, cv2.COLOR_YUV2GRAY_YUY2, cv2.COLOR_YUV2BGR_YUY2, (2, 1))
_BY_CHANNELS = {1: _MONO, 3: _BGR, 4: _BGRA}
_BY_NAME = {
    'mono': _MONO,
    'bgr': _BGR,
    'bgra': _BGRA,
    'rgb': _Layout(3, cv2.COLOR_RGB2GRAY, cv2.COLOR_RGB2BGR),
    'rgba': _Layout(4, cv2.COLOR_RGBA2GRAY, cv2.COLOR_RGBA2BGR),
    # ROS names a mosaic by its first row, OpenCV by the second and third pixel of its second row.
    'bayer_rggb': _Layout(1, cv2.COLOR_BayerBG2GRAY, cv2.COLOR_BayerBG2BGR),
    'bayer_bggr': _Layout(1, cv2.COLOR_BayerRG2GRAY, cv2.COLOR_BayerRG2BGR),
    'bayer_gbrg': _Layout(1, cv2.COLOR_BayerGR2GRAY, cv2.COLOR_BayerGR2BGR),
    'bayer_grbg': _Layout(1, cv2.COLOR_BayerGB2GRAY, cv2.COLOR_BayerGB2BGR),
}
# Each encoding's layout and bytes per sample.
_ENCODINGS = {
    **{f'{name}{8 * size}': (layout, size) for name, layout in _BY_NAME.items() for size in (1, 2)},
    **{f'{8 * size}uc{n}': (layout, size) for n, layout in _BY_CHANNELS.items() for size in (1, 2)},
    **dict.fromkeys(('uyvy', 'yuv422'), (_UYVY, 1)),
    **dict.fromkeys(('yuyv', 'yuv422_yuy2'), (_YUYV, 1)),
    'nv12': (_Layout(1, cv2.COLOR_YUV2GRAY_NV12, cv2.COLOR_YUV2BGR_NV12, (2, 2), 0.5), 1),
    'nv21': (_Layout(1, cv2.COLOR_YUV2GRAY_NV21, cv2.COLOR_YUV2BGR_NV21, (2, 2), 0.5), 1),
}
_DARK_FRAMES = 100


class ImageDecoder:
    """Decodes one camera's messages. With `color`, frames of a colour camera also carry BGR."""

    def __init__(self, color: bool = False) -> None:
        self.color = color
        self._bits = 8
        self._dark_frames = 0

    def decode(self, message: Any) -> Frame:
        """Decode a message, or raise InputError.

        The frame may share the message's memory, so do not draw on it.
        """
        if hasattr(message, 'encoding'):
            pixels, layout = _raw_pixels(message)
        else:
            pixels, layout = _compressed_pixels(message, self.color)
        if pixels.itemsize == 2:
            pixels = self._to_8_bits(pixels)
        pixels = np.ascontiguousarray(pixels)
        bgr = _convert(pixels, layout.to_bgr) if self.color and layout != _MONO else None
        return Frame(stamp_ns(message), _convert(pixels, layout.to_gray), bgr)

    def _to_8_bits(self, pixels: np.ndarray) -> np.ndarray:
        """Keep the top eight of the bits in use. Flow needs the same choice in each frame."""
        # The depth comes from a high quantile of a sample, so that hot pixels do not set it.
        sample = pixels[::3, ::3].ravel()
        rank = (len(sample) - 1) * 999 // 1000
        bits = int(np.partition(sample, rank)[rank]).bit_length()
        bits = max(8, bits + bits % 2)
        # It falls only after a long run of nearly black frames, as would follow a garbled one.
        self._dark_frames = self._dark_frames + 1 if bits <= self._bits - 4 else 0
        if bits > self._bits or self._dark_frames >= _DARK_FRAMES:
            self._bits, self._dark_frames = bits, 0
        return np.minimum(pixels >> (self._bits - 8), 255).astype(np.uint8)


def _convert(pixels: np.ndarray, code: int | None) -> np.ndarray:
    return pixels if code is None else cv2.cvtColor(pixels, code)


def _buffer(data: Any) -> memoryview:
    return memoryview(bytes(data) if isinstance(data, list | tuple) else data)


def _raw_pixels(message: Any) -> tuple[np.ndarray, _Layout]:
    width, height = int(message.width), int(message.height)
    check_size(width, height)
    encoding = message.encoding.strip().lower()
    if encoding not in _ENCODINGS:
        raise InputError(
            f'The image encoding {message.encoding[:40]!r} is not supported. Use a camera topic in '
            'mono, RGB, BGR, Bayer, YUYV, UYVY or NV12 with 8 or 16 bits, or a compressed one.',
            'image.encoding',
        )
    layout, size = _ENCODINGS[encoding]
    name = f'A {width}x{height} {encoding} image'
    if width % layout.block[0] or height % layout.block[1]:
        raise InputError(
            f'{name} cannot have an odd size. Check the camera driver.', 'image.layout'
        )

    data = _buffer(message.data)
    rows, pixel = int(height * (1 + layout.chroma_rows)), layout.channels * size
    step = _step(name, int(message.step), rows, width * pixel, data.nbytes)
    dtype = np.uint8 if size == 1 else '>u2' if message.is_bigendian else '<u2'
    pixels = np.ndarray((rows, width, layout.channels), dtype, data, strides=(step, pixel, size))
    return (pixels[..., 0] if layout.channels == 1 else pixels), layout


def _step(name: str, step: int, rows: int, row_bytes: int, length: int) -> int:
    """Bytes from one row to the next, checked against the length of the buffer."""
    # Some drivers leave the step at 0 or give it in pixels. An exact length settles it.
    if step < row_bytes and length == rows * row_bytes:
        return row_bytes
    needed = (rows - 1) * max(step, row_bytes) + row_bytes
    if length < needed:
        raise InputError(
            f'{name} has {length} bytes where it needs {needed}, and was skipped. If that happens '
            "often, check the camera's cable and bandwidth, and the driver's encoding.",
            'image.short_buffer',
        )
    if step < row_bytes or length >= 2 * rows * step:
        raise InputError(
            f'{name} cannot have a step of {step} and {length} bytes. '
            'Correct the encoding or the step in the camera driver.',
            'image.layout',
        )
    return step


def _compressed_pixels(message: Any, color: bool) -> tuple[np.ndarray, _Layout]:
    # image_transport writes '<encoding before>; <codec> compressed <encoding given to the codec>'.
    description = message.format.strip().lower()
    if re.search('compresseddepth|h26[45]|hevc|theora|zstd', description):
        raise InputError(
            f'The compressed format {message.format[:60]!r} is not supported. '
            'Use a raw, JPEG or PNG topic of the camera.',
            'image.encoding',
        )
    swapped = re.search(r'compressed (rgba?)\d', description)
    pixels = decompress(bytes(_buffer(message.data)), color or bool(swapped))
    if pixels.ndim == 3:
        order = 'rgb' if swapped else 'bgr'
        return pixels, _BY_NAME[order + 'a' * (pixels.shape[2] == 4)]
    # A mosaic that was converted to colour or grey for the codec is one no longer.
    mosaic = re.match(r'(bayer_(?:rggb|bggr|gbrg|grbg))\d+(?!.*compressed (bgr|mono))', description)
    return pixels, _BY_NAME[mosaic[1]] if mosaic else _MONO
