"""Parameters under `detector`."""

from dataclasses import dataclass

from bearing_eqf.config.schema import parameter


@dataclass(frozen=True)
class ArucoSettings:
    dictionary: str = parameter(
        'DICT_4X4_50',
        "OpenCV's name of the marker dictionary, such as DICT_4X4_50 or DICT_APRILTAG_36h11.",
    )
    ids: tuple[int, ...] = parameter(
        (), 'The ids of the markers to report. If empty, all are reported.', limits=(0, 100_000)
    )
    search_period: float = parameter(
        1.0,
        'The time between searches of the whole image while a marker is in view, in seconds. If '
        '0, every image is searched whole.',
        limits=(0, 60),
    )


@dataclass(frozen=True)
class ColorSettings:
    hue: tuple[float, ...] = parameter(
        (340.0, 20.0),
        'The range of hues in degrees, where red is 0, green 120 and blue 240. It wraps through 0 '
        'if the first value is larger.',
        length=2,
        limits=(0, 360),
    )
    saturation: tuple[float, ...] = parameter(
        (0.5, 1.0),
        'The lowest and highest saturation, from 0 (grey) to 1.',
        length=2,
        limits=(0, 1),
    )
    value: tuple[float, ...] = parameter(
        (0.2, 1.0),
        'The lowest and highest brightness, from 0 (black) to 1.',
        length=2,
        limits=(0, 1),
    )
    area: tuple[float, ...] = parameter(
        (20.0, 1e6),
        'The smallest and largest area of a blob, in pixels.',
        length=2,
        limits=(1, 1e9),
    )
    max_targets: int = parameter(
        1, 'The largest number of blobs to track. Their ids stay below this.', limits=(1, 100)
    )


@dataclass(frozen=True)
class TemplateSettings:
    file: str = parameter('', 'A picture of the flat target, cropped to it. Give this or box.')
    box: tuple[int, ...] = parameter(
        (),
        'The target in the first image: left, top, width, height in pixels. Give this or file.',
        length=4,
        limits=(0, 100_000),
    )


@dataclass(frozen=True)
class ExternalSettings:
    message: str = parameter(
        'point',
        'What the detector publishes: PointStamped, PolygonStamped, Detection2DArray, or the '
        'array of apriltag_msgs, yolo_msgs or Isaac ROS. Replay takes the type from the bag.',
        choices=('point', 'polygon', 'detection2d', 'apriltag', 'yolo', 'isaac_apriltag'),
    )
    polygon: str = parameter(
        'points',
        "How a polygon is read: each point as a separate target, all points as one target's "
        'outline (whose bounding box is used), or as four corners per target, always in the same '
        'order.',
        choices=('points', 'outline', 'corners'),
    )
    classes: str = parameter(
        '',
        'The classes of boxes to use, as a list or separated by commas. If empty, all are used.',
        joins=True,
    )
    min_score: float = parameter(
        0.0, 'Boxes with a lower score than this are ignored.', limits=(0, 100)
    )
    max_targets: int = parameter(
        16,
        'The largest number of points or boxes to track. Their ids stay below this. It does not '
        'apply to tags and corners.',
        limits=(1, 200),
    )
    image: str = parameter(
        'auto',
        'Whether the detector works on the same images as these nodes, or on rectified ones. auto '
        'means rectified for tag detectors, and the same for others.',
        choices=('auto', 'same', 'rectified'),
    )
    image_size: tuple[int, ...] = parameter(
        (),
        "The width and height of the image that the detector's pixels refer to. If unset, the "
        "camera's size is used.",
        length=2,
        limits=(2, 100_000),
    )
    resize: str = parameter(
        'stretch',
        "How the camera's image was fitted to image_size. letterbox and crop are taken to be "
        'centred.',
        choices=('stretch', 'letterbox', 'crop'),
    )


@dataclass(frozen=True)
class DetectorSettings:
    type: str = parameter(
        'aruco',
        'The detector that finds the features. With none, another node must publish '
        'bearings/measured. With selection, only what you select is followed.',
        choices=('aruco', 'color', 'template', 'external', 'none', 'selection'),
    )
    max_rate: float = parameter(
        0.0,
        'The highest rate at which images go to the detector, in Hz. If 0, all of them do.',
        limits=(0, 1000),
    )
    aruco: ArucoSettings = ArucoSettings()
    color: ColorSettings = ColorSettings()
    template: TemplateSettings = TemplateSettings()
    external: ExternalSettings = ExternalSettings()
