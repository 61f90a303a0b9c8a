"""Parameters under `detector`."""

from dataclasses import dataclass

from bearing_eqf.config.schema import parameter


@dataclass(frozen=True)
class ArucoSettings:
    dictionary: str = parameter(
        'DICT_4X4_50', "OpenCV's name, such as DICT_4X4_50 or DICT_APRILTAG_36h11."
    )
    ids: tuple[int, ...] = parameter(
        (), 'The markers to report, by their own ids. Empty: all.', limits=(0, 100_000)
    )
    search_period: float = parameter(
        1.0,
        'Seconds between searches of the whole image while a marker is in view. 0: every image.',
        limits=(0, 60),
    )


@dataclass(frozen=True)
class ColorSettings:
    hue: tuple[float, ...] = parameter(
        (340.0, 20.0),
        'From and to, in degrees: red 0, green 120, blue 240. It wraps if the first is larger.',
        length=2,
        limits=(0, 360),
    )
    saturation: tuple[float, ...] = parameter(
        (0.5, 1.0), 'Least and most, from 0 (grey) to 1.', length=2, limits=(0, 1)
    )
    value: tuple[float, ...] = parameter(
        (0.2, 1.0), 'Least and most brightness, from 0 (black) to 1.', length=2, limits=(0, 1)
    )
    area: tuple[float, ...] = parameter(
        (20.0, 1e6), 'Least and most pixels in a blob.', length=2, limits=(1, 1e9)
    )
    max_targets: int = parameter(1, 'Most blobs to follow. Ids stay below this.', limits=(1, 100))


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
        "A polygon's points are separate targets, one target's outline (its box is used), or "
        'four corners per target, always in the same order.',
        choices=('points', 'outline', 'corners'),
    )
    classes: str = parameter('', 'Classes of boxes to use, with commas between them. Empty: all.')
    min_score: float = parameter(0.0, 'Boxes that score less are ignored.', limits=(0, 100))
    max_targets: int = parameter(
        16,
        'Most points or boxes to follow. Ids stay below this. Not for tags and corners.',
        limits=(1, 200),
    )
    image: str = parameter(
        'auto',
        'Whether the detector works on the same images as these nodes, or on rectified ones. '
        'auto: rectified for tags, else the same.',
        choices=('auto', 'same', 'rectified'),
    )
    image_size: tuple[int, ...] = parameter(
        (),
        "Width and height of the image that the detector's pixels refer to. Unset: the camera's.",
        length=2,
        limits=(2, 100_000),
    )
    resize: str = parameter(
        'stretch',
        "How the camera's image was fitted to image_size. The last two are centred.",
        choices=('stretch', 'letterbox', 'crop'),
    )


@dataclass(frozen=True)
class DetectorSettings:
    type: str = parameter(
        'aruco',
        'What finds the features. With none, someone else publishes bearings/measured.',
        choices=('aruco', 'color', 'template', 'external', 'none'),
    )
    max_rate: float = parameter(
        0.0, 'Most images per second given to the detector; 0 for all.', limits=(0, 1000)
    )
    aruco: ArucoSettings = ArucoSettings()
    color: ColorSettings = ColorSettings()
    template: TemplateSettings = TemplateSettings()
    external: ExternalSettings = ExternalSettings()
