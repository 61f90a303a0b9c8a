"""One pass of a recording through the pipeline, as `replay` and `check` both make it."""

import contextlib
import itertools
import threading
from collections.abc import Generator

from tqdm import tqdm

from bearing_eqf.detectors.survey import MarkerSurvey
from bearing_eqf.formats.images import ImageDecoder
from bearing_eqf.health import InputError
from bearing_eqf.observer.data.samples import Estimate
from bearing_eqf.pipeline.intake import Intake, feature_role
from bearing_eqf.recordings import Entry, Recording
from bearing_eqf.replay import streams
from bearing_eqf.target.primary import Target

# A stream that starts with this many messages of these kinds is not read to its end.
_HOPELESS, _PATIENCE = ('image.too_large', 'image.encoding', 'measured.count'), 10
_SILENCING = {'features.uncertain', 'measured.invalid', 'measured.duplicate'}  # though warnings
_LOOKS, _REACH = 6, 600  # images that are searched for other markers, among the first
_FRESH_NS = 300_000_000  # for this long after a detection, a bearing is to be expected


class Playback:
    """Give each of `entries` to `take`, then call `conclude`."""

    def __init__(self, recording: Recording, intake: Intake, roles: list[str]) -> None:
        self.topics = recording.select(roles)
        self.streams = {role: streams.Stream(name) for role, name in self.topics.items()}
        self.outputs = 0  # estimates with a feature
        self.recording, self._intake, self._roles = recording, intake, roles
        self._pipeline, self._health = intake.pipeline, intake.health
        self._source = feature_role(self._pipeline.config)
        self._ids: set[int] = set()  # of features seen before the primary target was
        self._has_target = False
        self._detections = self._detected_ns = self._expected = self._withheld = 0

    def entries(self, stop: threading.Event | None = None) -> Generator[Entry, None, None]:
        """The messages, with a progress bar on a terminal. `stop` ends them early."""
        total = self.recording.count(self._roles)
        with tqdm(total=total, unit='msg', disable=None, leave=False) as progress:
            for entry in self.recording.entries(self._roles):
                if (stop and stop.is_set()) or self._is_hopeless():
                    return
                yield entry
                progress.update()

    def take(self, entry: Entry) -> tuple[Estimate, Target | None] | None:
        """The estimate that this message releases, if any, and its primary target."""
        self.streams[entry.role].add(entry)
        self._intake.take(entry.role, entry.message)
        estimate = self._pipeline.poll()
        if estimate is None:
            return None
        self._note(estimate, self._pipeline.primary.is_in_view)
        return estimate, self._pipeline.primary.target()

    def conclude(self) -> None:
        """Report the faults that show only in the whole pass."""
        config, health = self._pipeline.config, self._health
        streams.report_image_gaps(self.streams, health)
        gyro = self.streams.get('imu')
        camera = self.streams.get('image') or self.streams.get(self._source)
        has_offset = 'imu.time_offset' in config.given or self._pipeline.mounting.offset_ns
        if gyro and camera and not has_offset:
            streams.report_skew(gyro, camera, health)
        if self._source != 'image' and {'image', self._source} <= self.streams.keys():
            streams.report_own_stamps(self.streams[self._source], self.streams['image'], health)
        if self._withheld > max(10 * bool(self.outputs), self._expected / 3):
            health.report(
                'features.uncertain',
                f'Features are detected, but {self._withheld / self._expected:.0%} of the time '
                'they are too uncertain or too old to be published. Check imu.time_offset with '
                '`bearing-eqf calibrate`. If the detector is that late or noisy, raise '
                'observer.max_sigma and observer.max_age.',
            )
        wanted = self._pipeline.primary.wanted
        if self.outputs and config.target.marker >= 0 and not self._has_target:
            health.report(
                'target.absent',
                f'Marker {config.target.marker} is never in view, so the topic bearing is empty. '
                f'The markers in view are {sorted({number // 4 for number in self._ids})[:24]}.',
            )
        elif self.outputs and config.target.ids and wanted and not self._has_target:
            health.report(
                'target.absent',
                f'The features target.ids {list(config.target.ids)} are never in view together, so '
                f'the topic bearing is empty. Choose among {sorted(self._ids)[:24]}. '
                'Corner c of marker m has the id 4m + c.',
            )

        elif self.outputs and config.target.markers and not self._has_target:
            health.report(
                'target.absent',
                'No marker of target.markers is ever in view, so the topic bearing is empty. '
                f'The markers in view are {sorted({number // 4 for number in self._ids})[:24]}.',
            )

    @property
    def has_failed(self) -> bool:
        """Whether there is no output, for a reason that has been reported."""
        problems = self._health.problems
        is_told = any(p.error for p in problems.values()) or problems.keys() & _SILENCING
        is_lost = self._intake.mostly_dropped() or not self._health.counts[self._source]
        return not self.outputs and bool(is_told or (problems and is_lost))

    def why_empty(self) -> str:
        """Why there is no output, where no reported problem says so."""
        detector = self._pipeline.config.detector
        if detector.type != 'aruco':
            return self._intake.why_nothing_is_found()
        stride = max(min(self.recording.count(['image']), _REACH) // _LOOKS, 1)
        decoder, images = ImageDecoder(), []
        for entry in itertools.islice(
            self.recording.entries(['image']), 0, stride * _LOOKS, stride
        ):
            with contextlib.suppress(InputError):
                images.append(decoder.decode(entry.message).gray)
        return self._intake.why_nothing_is_found(
            MarkerSurvey(detector.aruco.dictionary).identify(images)
        )

    def _note(self, estimate: Estimate, has_target: bool) -> None:
        counts = self._health.counts
        detections = counts['detections accepted'] + counts['detections rejected']
        if detections != self._detections:
            self._detections, self._detected_ns = detections, estimate.stamp_ns
        is_empty = not len(estimate.ids)
        if detections and abs(estimate.stamp_ns - self._detected_ns) < _FRESH_NS:
            self._expected += 1
            self._withheld += is_empty
        self.outputs += not is_empty
        self._has_target |= has_target
        if not self._has_target and len(self._ids) < 100:
            self._ids.update(estimate.ids.tolist())

    def _is_hopeless(self) -> bool:
        problems = self._health.problems
        taken = self._health.counts[self._source]
        return taken >= _PATIENCE and any(
            kind.startswith(self._source) and problems[kind].count >= taken
            for kind in _HOPELESS
            if kind in problems
        )
