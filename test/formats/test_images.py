import array
import struct

import cv2
import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.health import InputError
from camera_messages import compressed, image

_y, _x = np.mgrid[:96, :128]
BGR = np.dstack([40 + _x, 230 - 2 * _y, 130 + 80 * np.sin(_x / 15 + _y / 20)]).astype(np.uint8)
GRAY = cv2.cvtColor(BGR, cv2.COLOR_BGR2GRAY)
ALPHA = np.full_like(GRAY, 255)
NOISE = np.random.default_rng(0).integers(0, 256, (96, 128, 3), np.uint8)


def encoded(pixels, extension='.jpg', *options):
    return cv2.imencode(extension, pixels, list(options))[1].tobytes()


def decode(message, color=True):
    return ImageDecoder(color).decode(message)


def assert_close(actual, expected, tolerance):
    assert actual.shape == expected.shape
    assert actual.dtype == np.uint8
    assert actual.flags.c_contiguous
    assert np.abs(actual.astype(int) - expected).mean() <= tolerance


def refusal(message):
    with pytest.raises(InputError) as caught:
        decode(message)
    return caught.value.kind


def mosaic(pattern):
    raw = np.empty_like(GRAY)
    for n, letter in enumerate(pattern):
        raw[n // 2 :: 2, n % 2 :: 2] = BGR[n // 2 :: 2, n % 2 :: 2, 'bgr'.index(letter)]
    return raw


def luma_and_chroma():
    """Studio-range BT.601."""
    y, cr, cb = cv2.split(cv2.cvtColor(BGR, cv2.COLOR_BGR2YCrCb).astype(np.float32))
    planes = 16 + y * 219 / 255, 128 + (cb - 128) * 224 / 255, 128 + (cr - 128) * 224 / 255
    return [np.round(plane).astype(np.uint8) for plane in planes]


@pytest.mark.parametrize('padding', [0, 3])
@pytest.mark.parametrize(
    'encoding, pixels',
    [
        ('mono8', GRAY),
        ('8UC1', GRAY),
        ('bgr8', BGR),
        ('8UC3', BGR),
        ('rgb8', BGR[..., ::-1]),
        ('bgra8', np.dstack([BGR, ALPHA])),
        ('rgba8', np.dstack([BGR[..., ::-1], ALPHA])),
        ('rgb16', BGR[..., ::-1].astype(np.uint16) * 257),
        ('16UC1', GRAY.astype(np.uint16) * 257),
    ],
    ids=lambda value: value if isinstance(value, str) else '',
)
def test_plain_encodings_are_exact(encoding, pixels, padding):
    frame = decode(image(pixels, encoding, padding))
    assert frame.stamp_ns == 1_700_000_000_123_456_789
    assert_close(frame.gray, GRAY, 0)
    if pixels.ndim == 3:
        assert_close(frame.bgr, BGR, 0)
    else:
        assert frame.bgr is None
    assert decode(image(pixels, encoding), color=False).bgr is None


def test_mono8_is_not_copied_and_any_buffer_type_works():
    message = image(GRAY, 'mono8')
    assert np.shares_memory(decode(message).gray, message.data)
    for data in (GRAY.tobytes(), array.array('B', GRAY.tobytes()), GRAY.ravel().tolist()):
        assert_close(decode(image(GRAY, 'mono8', data=data)).gray, GRAY, 0)


@pytest.mark.parametrize('order', '<>')
@pytest.mark.parametrize('bits', [8, 10, 12, 14, 16])
def test_mono16_of_any_depth_and_byte_order(bits, order):
    pixels = (GRAY.astype(np.uint16) << (bits - 8)).astype(f'{order}u2')
    assert_close(decode(image(pixels, 'mono16', 2)).gray, GRAY, 0)


def test_mono16_keeps_its_scale_through_dark_frames_and_hot_pixels():
    decoder = ImageDecoder()
    for gray in [GRAY] + [GRAY // 4] * 120 + [GRAY // 32] * 20 + [GRAY]:
        pixels = gray.astype(np.uint16) << 4
        pixels[0, 0] = 65535
        assert_close(decoder.decode(image(pixels, 'mono16')).gray[1:], gray[1:], 0)


def test_mono16_recovers_from_a_garbled_frame():
    decoder = ImageDecoder()
    decoder.decode(image(NOISE[..., 0].astype(np.uint16) * 257, 'mono16'))
    for _ in range(100):
        frame = decoder.decode(image(GRAY.astype(np.uint16) << 2, 'mono16'))
    assert_close(frame.gray, GRAY, 0)


@pytest.mark.parametrize('pattern', ['rggb', 'bggr', 'gbrg', 'grbg'])
def test_bayer_patterns(pattern):
    raw = mosaic(pattern)
    for message in (
        image(raw, f'bayer_{pattern}8', 4),
        image(raw.astype(np.uint16) << 4, f'bayer_{pattern}16'),
        compressed(encoded(raw, '.png'), f'bayer_{pattern}8; png compressed '),
    ):
        frame = decode(message)
        assert_close(frame.bgr, BGR, 1)
        assert_close(frame.gray, GRAY, 1)


def test_a_mosaic_that_was_made_grey_for_the_codec_is_not_demosaiced_again():
    stripes = np.tile(np.uint8([0, 255]), (16, 8))
    frame = decode(compressed(encoded(stripes, '.jpg'), 'bayer_rggb8; jpeg compressed mono8'))
    assert frame.bgr is None and np.abs(frame.gray - stripes.astype(int)).max() < 10


@pytest.mark.parametrize('encoding', ['yuyv', 'yuv422_yuy2', 'uyvy', 'yuv422', 'nv12', 'nv21'])
def test_yuv(encoding):
    y, u, v = luma_and_chroma()
    chroma = np.where(_x % 2 == (encoding == 'nv21'), u, v)
    if encoding.startswith('nv'):
        pixels = np.vstack([y, chroma[::2]])
    else:
        pixels = np.dstack([chroma, y] if encoding in ('uyvy', 'yuv422') else [y, chroma])
    frame = decode(image(pixels, encoding, 8, height=96))
    assert_close(frame.gray, y, 0)
    assert_close(frame.bgr, BGR, 2)


def test_harmless_slips_in_the_step_are_accepted():
    padded = image(BGR, 'bgr8', 8)
    padded.data = padded.data[:-8]
    for message in (image(BGR, 'bgr8', step=0), image(BGR, 'BGR8', step=128), padded):
        assert_close(decode(message).bgr, BGR, 0)


@pytest.mark.parametrize(
    'changes, kind',
    [
        ({'data': GRAY.ravel()[:-1]}, 'image.short_buffer'),
        ({'data': b''}, 'image.short_buffer'),
        ({'encoding': 'rgb8'}, 'image.short_buffer'),
        ({'data': BGR.ravel()}, 'image.layout'),
        ({'encoding': 'yuyv', 'width': 63}, 'image.layout'),
        ({'encoding': '32FC1'}, 'image.encoding'),
        ({'encoding': ''}, 'image.encoding'),
        ({'height': 0}, 'image.empty'),
        ({'width': 2**32 - 1}, 'image.too_large'),
    ],
)
def test_bad_raw_images_are_refused(changes, kind):
    assert refusal(image(GRAY, **{'encoding': 'mono8'} | changes)) == kind


@pytest.mark.parametrize('extension', ['.jpg', '.png'])
@pytest.mark.parametrize(
    'description',
    ['jpeg', 'JPG', 'png', 'mjpeg', '', 'image/jpeg', 'rgb8; jpeg compressed bgr8'],
)
def test_the_content_decides_whatever_the_format_string(description, extension):
    message = compressed(encoded(BGR, extension), description)
    assert_close(decode(message).bgr, BGR, 2)
    assert_close(decode(message, color=False).gray, GRAY, 1)


def test_other_kinds_of_compressed_image():
    swapped = compressed(encoded(BGR[..., ::-1].copy()), 'rgb8; jpeg compressed rgb8')
    assert_close(decode(swapped).bgr, BGR, 2)
    assert_close(decode(swapped, color=False).gray, GRAY, 1)
    deep = compressed(encoded(GRAY.astype(np.uint16) << 4, '.png'), '16UC1; png compressed ')
    assert_close(decode(deep).gray, GRAY, 0)
    assert_close(decode(compressed(encoded(np.dstack([BGR, ALPHA]), '.png'))).bgr, BGR, 0)
    assert decode(compressed(encoded(GRAY))).bgr is None


def test_whole_jpegs_with_oddities_are_accepted():
    whole = encoded(BGR)
    # EXIF that asks for a quarter turn, followed by a thumbnail with markers of its own.
    exif = b'Exif\0\0II*\0' + struct.pack('<IHHHIII', 8, 1, 0x112, 3, 1, 6, 0) + encoded(GRAY[:8])
    for data in (
        whole + bytes(100),
        whole + b'\xff\x01 trailing',
        whole[:-2],
        whole[:2] + b'\xff\xe1' + struct.pack('>H', len(exif) + 2) + exif + whole[2:],
        encoded(BGR, '.jpg', cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        encoded(BGR, '.jpg', cv2.IMWRITE_JPEG_RST_INTERVAL, 2),
    ):
        assert_close(decode(compressed(data)).bgr, BGR, 2)


def test_a_scene_as_grey_as_a_decoders_filling_is_accepted():
    gray = GRAY.copy()
    gray[48:] = 128
    assert_close(decode(compressed(encoded(gray))).gray, gray, 1)


@pytest.mark.parametrize(
    'options',
    [
        ('.jpg',),
        ('.jpg', cv2.IMWRITE_JPEG_RST_INTERVAL, 4),
        ('.jpg', cv2.IMWRITE_JPEG_PROGRESSIVE, 1),
        ('.png',),
    ],
)
def test_an_image_cut_anywhere_is_refused(options):
    data = encoded(NOISE, *options)
    for length in range(10, int(0.95 * len(data)), 211):
        assert refusal(compressed(data[:length])) == 'image.corrupt'
        assert refusal(compressed(data[:length].ljust(len(data), b'\0'))) == 'image.corrupt'


def test_a_jpeg_cut_just_before_a_restart_marker_is_refused():
    data = encoded(NOISE, '.jpg', cv2.IMWRITE_JPEG_RST_INTERVAL, 4)
    assert refusal(compressed(data[: data.index(b'\xff\xd3')])) == 'image.corrupt'


def test_damage_in_the_middle_is_refused():
    jpeg, png = encoded(NOISE), encoded(NOISE, '.png')
    restarts = encoded(NOISE, '.jpg', cv2.IMWRITE_JPEG_RST_INTERVAL, 2)
    for data in (
        jpeg[:3000] + jpeg[6000:],
        jpeg[:3000] + b'\xff\xd9',
        jpeg[:3000] + b'\xff\x17' + jpeg[3002:],
        jpeg[:3000] + jpeg,
        restarts[:3000] + restarts[4500:],
        png[:3000] + bytes(8) + png[3008:],
    ):
        assert refusal(compressed(data)) == 'image.corrupt'


def test_huge_and_foreign_compressed_images_are_refused():
    jpeg, png = bytearray(encoded(GRAY)), bytearray(encoded(GRAY, '.png'))
    struct.pack_into('>HH', jpeg, jpeg.index(b'\xff\xc0') + 5, 30_000, 30_000)
    struct.pack_into('>II', png, 16, 30_000, 30_000)
    assert refusal(compressed(jpeg)) == refusal(compressed(png)) == 'image.too_large'
    assert refusal(compressed(b'')) == 'image.format'
    assert refusal(compressed(b'\0\0\0\1', 'h264')) == 'image.encoding'
    assert refusal(compressed(png, '16UC1; compressedDepth png')) == 'image.encoding'


def frames_in(bag):
    with AnyReader([bag]) as reader:
        return {
            connection.topic.removesuffix('/compressed'): decode(
                reader.deserialize(raw, connection.msgtype)
            )
            for connection, _, raw in reader.messages()
            if connection.msgtype.endswith('Image')
        }


def test_real_raw_and_compressed_images_agree(data):
    raw = frames_in(data / 'bags/ros-utils_raw.bag')
    packed = frames_in(data / 'bags/ros-utils_compressed.bag')
    assert len(raw) == 4
    for topic, frame in raw.items():
        assert_close(packed[topic].gray, frame.gray, 6)
        if frame.bgr is not None:
            assert_close(packed[topic].bgr, frame.bgr, 6)
    (frame,) = frames_in(data / 'bags/fiducials_aruco_images.bag').values()
    assert frame.bgr.shape == (960, 1280, 3)
