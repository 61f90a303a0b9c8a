"""`bearing-eqf replay`: a recording through the pipeline, in the order it was received."""

import threading
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from bearing_eqf.camera.camera import Camera
from bearing_eqf.camera.frame import Frame
from bearing_eqf.config import Config
from bearing_eqf.config.files import format_value
from bearing_eqf.formats import clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import Health, InputError, root_causes
from bearing_eqf.observer.data.samples import FIRST_CHOSEN_ID, Bearings, Estimate, Flow
from bearing_eqf.pipeline import outputs
from bearing_eqf.pipeline.intake import Intake
from bearing_eqf.pipeline.listener import Broadcast, Listener
from bearing_eqf.recordings import ROLES, Entry, Recording
from bearing_eqf.replay import preparation
from bearing_eqf.replay.playback import Playback
from bearing_eqf.replay.results import REPORT, RIG, VIDEO, Results, claim_folder
from bearing_eqf.replay.selection import Selection
from bearing_eqf.report.page import Report
from bearing_eqf.report.score import Score
from bearing_eqf.report.video import OverlayVideo
from bearing_eqf.target.primary import Target

CLOUD = 'sensor_msgs/msg/PointCloud2'
_TIMED = ('image', 'imu', 'measured', 'detections')


def replay(
    recording: Recording,
    config: Config,
    health: Health,
    folder: Path,
    *,
    overwrite: bool = False,
    video: bool = False,
    stop: threading.Event | None = None,
    selection: Selection | None = None,
) -> tuple[int, Score]:
    """Write the results; return the number of rows and the score. `stop` ends it early."""
    claim_folder(folder, Results.NAMES, overwrite, recording.path)
    preparation.require_features(recording, config)
    roles = preparation.wanted_roles(config, video)
    broadcast = Broadcast()
    intake = preparation.make_intake(recording, config, roles, health, broadcast)
    intake.shows_images = video
    roles = preparation.with_camera(recording, intake, roles)
    preparation.require_mounting(recording, intake, roles)
    playback = Playback(recording, intake, roles)
    if video and 'image' not in playback.topics:
        raise InputError(f'{recording.path} has no images. Leave out --video.', 'video')
    with ExitStack() as resources:
        recorder = _Recorder(intake, playback, Results(folder, resources))
        broadcast.listeners += [recorder, recorder.annotator]
        if video:
            recorder.film(resources)
        resources.callback(recorder.show, None)
        for entry in resources.enter_context(closing(playback.entries(stop))):
            recorder.take(entry)
            if selection and entry.role == 'image':
                selection = selection.apply(intake, stamp_ns(entry.message))
    is_interrupted = bool(stop and stop.is_set())
    if selection:
        health.report('target.select', 'The images end before the time of --select. Give less.')
    if is_interrupted:
        health.report('interrupted', 'The replay was interrupted; the results end there.')
    else:
        playback.conclude()
    if recorder.results.bag:
        facts = {f'{role} topic': name for role, name in playback.topics.items()}
        facts |= {name: format_value(config.value(name)) for name in sorted(config.given)}
        for name, count in sorted(health.counts.items()):
            if count:
                facts[f'{name} messages' if name in ROLES else name] = f'{count:,}'
        mounting = intake.pipeline.mounting
        if mounting.findings.values:
            facts |= intake.pipeline.facts()
            (folder / RIG).write_text(mounting.parameter_file(), encoding='utf-8')
        recorder.report.write(folder / REPORT, facts, root_causes(health.problems.values()))
    if not (recorder.results.rows or is_interrupted):
        cause = ', for the reason above.' if playback.has_failed else f'. {playback.why_empty()}'
        raise InputError(f'No bearings came out{cause}', 'replay.empty')
    return recorder.results.rows, recorder.report.scorer.result()


def _title(recording: Recording) -> str:
    path = recording.path.resolve()
    is_generic = path.name in ('bag', 'mav0', 'metadata.yaml')
    return f'{path.parent.name}/{path.name}' if is_generic else path.name


class _Recorder(Listener):
    """Writes to files what the nodes would publish."""

    def __init__(self, intake: Intake, playback: Playback, results: Results) -> None:
        self.results, self.report = results, Report(_title(playback.recording))
        self._intake, self._pipeline, self._playback = intake, intake.pipeline, playback
        self.annotator = outputs.Annotator(self._pipeline)
        self._arrival_ns = 0
        self._timed = _TIMED if playback.recording.has_arrival_times else ()
        self._video: OverlayVideo | None = None
        self._frames = 0  # since the first detection

    def film(self, resources: ExitStack) -> None:
        self._video = OverlayVideo(self.results.folder / VIDEO)
        resources.callback(self._video.close)

    def show(self, newer: tuple[Frame, Camera] | None) -> None:
        """Draw the frame before. For the report, it is enough at each doubling of their number."""
        is_for_report = self._frames.bit_count() == 1
        self._frames += bool(newer and self._intake.health.counts['detections accepted'])
        if not (self._video or is_for_report):
            self.annotator.forget()
        self.annotator.primary = self._pipeline.primary.ids
        if drawn := self.annotator.exchange(newer):
            if is_for_report:
                self.report.set_picture(drawn[1])
            if self._video:
                self.results.open()
                self._video.add(*drawn)

    def take(self, entry: Entry) -> None:
        self._arrival_ns, role, message = entry
        if role == 'truth':
            self._take_truth(message)
            return
        counts = self._intake.health.counts
        dropped = counts[f'{role} dropped']
        if output := self._playback.take(entry):
            self._on_estimate(*output)
        if role in self._timed and counts[f'{role} dropped'] == dropped:
            sent_ns = stamp_ns(message) - (role == 'imu') * self._pipeline.mounting.offset_ns
            self.report.add_delay(role, sent_ns, (entry.arrival_ns - sent_ns) * 1e-9)

    def _take_truth(self, message: object) -> None:
        try:
            self.report.add_truth(clouds.read_bearings(message, 'truth'))
        except InputError as error:
            self._intake.health.report('truth.layout', f'The truth is not scored. {error}')

    def on_frame(self, frame: Frame, camera: Camera) -> None:
        self.show((frame, camera))

    def on_fused(self, bearings: Bearings, accepted: np.ndarray) -> None:
        # It is of use from the next output on. The bag's own times may be on another clock.
        self.report.add_measured(
            (self._pipeline.observer.clock.now_ns or 0) + 1, bearings, accepted
        )
        self.results.open()
        topic = outputs.FOLLOWED if bearings.ids[0] >= FIRST_CHOSEN_ID else outputs.MEASURED
        self._write(topic, CLOUD, clouds.write_bearings(bearings, self._frame_id))

    def on_flow(self, flow: Flow) -> None:
        self._write(outputs.FLOW, CLOUD, clouds.write_flow(flow, self._frame_id))

    def _on_estimate(self, estimate: Estimate, target: Target | None) -> None:
        self.report.add_estimate(estimate)
        self.results.add_rows(estimate)
        self._write(outputs.FILTERED, CLOUD, clouds.write_estimate(estimate, self._frame_id))
        if target:
            self.report.add_range(estimate.stamp_ns, target.position)
            for topic, data in outputs.of_target(target, estimate.stamp_ns, self._frame_id):
                self._write(topic, f'geometry_msgs/msg/{outputs.TARGET_TYPES[topic]}', data)

    def _write(self, topic: str, kind: str, data: bytes) -> None:
        if self.results.bag:
            self.results.bag.write_raw(topic, kind, data, self._arrival_ns)

    @property
    def _frame_id(self) -> str:
        return self._intake.camera_frame or ''
