"""`bearing-eqf calibrate`: the gyro's rotation, time offset, scale and bias from a recording."""

import itertools
import math
from collections.abc import Iterable

from bearing_eqf.config import Config
from bearing_eqf.formats.calibration import read_calibration
from bearing_eqf.formats.camera_source import CameraSource
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.health import Health, InputError
from bearing_eqf.recordings import Recording
from bearing_eqf.replay.gyro_survey import GyroSurvey, survey_gyro
from bearing_eqf.rig import formatting, lens
from bearing_eqf.rig.findings import NAMES, to_parameter
from bearing_eqf.rig.solver.collector import PairCollector
from bearing_eqf.rig.solver.model import USEFUL, Solution
from bearing_eqf.rig.solver.pairs import Pair, Pairs
from bearing_eqf.rig.solver.resumable import run_to_completion
from bearing_eqf.rig.solver.solve import require_unsmoothed, require_useful, solve
from bearing_eqf.rig.solver.visual_rotation import MOTION, NO_TEXTURE, estimate_visual_rotations

PIXELS, CELLS = 400_000, 150
_MIN_PAIRS, _MAX_PAIRS = 36, 600


def calibrate(recording: Recording, config: Config, health: Health) -> str:
    """Calibrate, and return the text of a ROS parameter file.

    Raises InputError if the recorded motion does not determine the rig.
    """
    topics = recording.select(['image', 'imu'])
    for role, what in (('image', 'images'), ('imu', 'gyro')):
        if role not in topics:
            raise InputError(
                f'{recording.path} has no {what}. Record the camera and the IMU together, and give '
                "a video's gyro log with --gyro.",
                'calibrate.missing',
            )
    cameras = _cameras(recording, config, health)
    gyro = survey_gyro(recording, health)
    hint_ns = round(config.imu.time_offset * 1e9)
    pairs, lead_ns = _track(recording, cameras, gyro, hint_ns, health)

    # Each clock counts from an origin of its own, so that seconds stay exact as floats.
    origin_ns = pairs[len(pairs) // 2].start_ns
    between_ns = gyro.origin_ns - origin_ns
    guesses = [(guess - between_ns) * 1e-9 for guess in (0, hint_ns, gyro.lead_ns - lead_ns)]
    views = run_to_completion(estimate_visual_rotations(Pairs.stack(pairs, origin_ns)))
    solution = run_to_completion(solve(views, gyro.log, guesses))
    run_to_completion(require_unsmoothed(solution.rig, views, gyro.log))
    require_useful(solution)
    found = lens.measure_lens(solution.rig, views.pairs, gyro.log) if cameras.is_assumed else None
    degrees = found.field_of_view if found else 0.0
    if solution.focal_is_off and not degrees:
        health.report('camera.focal', formatting.focal_text(solution))
    return _parameter_file(solution, solution.rig.offset + between_ns * 1e-9, degrees)


def _cameras(recording: Recording, config: Config, health: Health) -> CameraSource:
    settings = config.camera
    calibration = None
    if settings.calibration_file:
        calibration = read_calibration(settings.calibration_file, settings.name, settings.rectified)
    elif recording.calibration_file:
        name = settings.name or recording.camera_name
        calibration = read_calibration(recording.calibration_file, name, settings.rectified)
    cameras = CameraSource(settings, calibration, health)
    cameras.expects_info = bool(recording.select(['camera_info']))
    # A camera_info that comes only once, and late, also holds for the images before it.
    for entry in itertools.islice(recording.entries(['camera_info']), 1):
        cameras.on_info(entry.message)
    return cameras


def _track(
    recording: Recording, cameras: CameraSource, gyro: GyroSurvey, hint_ns: int, health: Health
) -> tuple[list[Pair], int]:
    """Return the chosen segments' image pairs, and the median of stamp minus arrival in ns."""
    decoder, collector = ImageDecoder(color=False), PairCollector(PIXELS, CELLS)
    pairs: list[Pair] = []
    leads: list[int] = []
    skipped: dict[str, InputError] = {}
    refusal = InputError(
        'No image was recorded at the same time as the gyro. Record both together or, if the '
        'recording has two clocks and no arrival times, set imu.time_offset to within 0.5 s.',
        'calibrate.no_overlap',
    )
    for arrival_ns, role, message in recording.entries(['image', 'camera_info']):
        if role == 'camera_info':
            cameras.on_info(message)
            continue
        image_ns = stamp_ns(message)
        # Folders and videos have no arrival times of their own, so there the hint places an image.
        places = [(arrival_ns, gyro.arrivals_ns)]
        if hint_ns:
            places.append((image_ns + hint_ns, gyro.stamps_ns))
        if all(time_ns > spans[-1, 1] for time_ns, spans in places):
            break
        if not any(start <= time_ns <= end for time_ns, spans in places for start, end in spans):
            continue
        try:
            if not image_ns:
                raise InputError(
                    'Images with a zero stamp are left out. Have the camera driver stamp them.',
                    'calibrate.image_stamps',
                )
            if collector.wants(image_ns):
                frame = decoder.decode(message)
                height, width = frame.gray.shape
                if pair := collector.add(frame, cameras.camera_for(width, height, image_ns)):
                    pairs.append(pair)
                leads.append(image_ns - arrival_ns)
        except InputError as error:
            skipped[error.kind] = refusal = error
        if len(pairs) + collector.lost >= _MAX_PAIRS:
            break
    if not leads:
        raise refusal
    for kind, reason in skipped.items():
        health.report(kind, str(reason))
    _require_enough(len(pairs), collector.lost)
    return pairs, sorted(leads)[len(leads) // 2]


def _require_enough(found: int, lost: int) -> None:
    if found >= _MIN_PAIRS:
        return
    if lost > found:
        raise InputError(
            f'Too few corners could be followed in {lost} of {lost + found} '
            f'image pairs: {NO_TEXTURE}',
            'calibrate.no_texture',
        )
    raise InputError(
        f'The recording is too short, or has under 3 frames a second: it gives {found} image '
        f'pairs, and {_MIN_PAIRS} are needed. {MOTION}',
        'calibrate.too_short',
    )


def _parameter_file(solution: Solution, offset: float, field_of_view: float) -> str:
    rig, bounds = solution.rig, solution.bounds
    values = {part: to_parameter(part, getattr(rig, part)) for part in NAMES} | {'offset': offset}
    notes = [
        f'From `bearing-eqf calibrate`, on {solution.seconds:.1f} s of images.',
        *_notes(solution, offset),
    ]
    if bounds.bias == math.inf:
        del values['bias']
        notes.append('Too much of the scene moves to estimate the bias.')
    if bounds.readout > USEFUL.readout:
        del values['readout']
        notes.append('The turns are too slow to tell whether the shutter rolls.')
    elif rig.readout < bounds.readout:
        del values['readout']
        limit = formatting.size_text('readout', max(rig.readout, 0) + bounds.readout)
        notes.append(f'The shutter is global, or its readout takes under {limit}.')
    return formatting.parameter_file(values, bounds._asdict(), notes, (), field_of_view)


def _notes(solution: Solution, offset: float) -> Iterable[str]:
    scale = solution.rig.scale
    if abs(math.degrees(scale) - 1) < 0.1:
        yield 'The gyro gives deg/s. gyro_scale turns that into rad/s.'
    elif abs(scale - 1) > 0.1:
        yield 'The gyro gives neither rad/s nor deg/s. Check its range setting, and the lens.'
    if drift := solution.rig.drift:
        yield f'The time offset drifts by {drift * 1e3:+.2g} ms each second, so delete its line.'
    if not solution.is_narrow:
        yield 'The bounds are wide but usable. Faster motion or a longer recording narrows them.'
    if abs(offset) > 1:
        yield 'The camera and the IMU have two clocks. The offset holds until one restarts.'
    if not solution.handedness_known:
        yield "With turns about two axes only, the gyro's axes are taken to be right-handed."
