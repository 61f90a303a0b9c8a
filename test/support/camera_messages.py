"""Stand-ins for Image, CompressedImage and CameraInfo messages."""

from types import SimpleNamespace

import numpy as np

HEADER = SimpleNamespace(stamp=SimpleNamespace(sec=1_700_000_000, nanosec=123_456_789))
K = [500.0, 0, 322.0, 0, 510.0, 236.0, 0, 0, 1]
D = [-0.2, 0.05, 0.001, -0.002, 0.0]
P = [450.0, 0, 318.0, -45.0, 0, 455.0, 241.0, 0, 0, 0, 1, 0]


def image(pixels, encoding, padding=0, **changes):
    rows = np.ascontiguousarray(pixels).reshape(len(pixels), -1).view(np.uint8)
    rows = np.pad(rows, ((0, 0), (0, padding)), constant_values=255)
    fields = {
        'header': HEADER,
        'height': pixels.shape[0],
        'width': pixels.shape[1],
        'encoding': encoding,
        'is_bigendian': int(pixels.dtype.byteorder == '>'),
        'step': rows.shape[1],
        'data': rows.ravel(),
    }
    return SimpleNamespace(**fields | changes)


def compressed(data, description='jpeg'):
    return SimpleNamespace(header=HEADER, format=description, data=np.frombuffer(data, np.uint8))


def camera_info(roi=(0, 0, 0, 0), **changes):
    fields = {
        'width': 640,
        'height': 480,
        'distortion_model': 'plumb_bob',
        'd': D,
        'k': K,
        'r': np.eye(3).ravel(),
        'p': P,
        'binning_x': 0,
        'binning_y': 0,
        'roi': SimpleNamespace(x_offset=roi[0], y_offset=roi[1], width=roi[2], height=roi[3]),
    }
    return SimpleNamespace(**fields | changes)
