"""`bearing-eqf replay`: a recording through the pipeline, in the order it was received."""

import threading
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from tqdm import tqdm

from bearing_eqf import outputs
from bearing_eqf.config import Config
from bearing_eqf.formats import cdr, clouds
from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import Health, InputError
from bearing_eqf.intake import Intake
from bearing_eqf.observer.samples import Bearings, Estimate, Flow
from bearing_eqf.replay import preparation
from bearing_eqf.replay.recordings import Entry, Recording
from bearing_eqf.replay.report import Report
from bearing_eqf.replay.results import REPORT, VIDEO, Results, claim_folder
from bearing_eqf.replay.score import Score
from bearing_eqf.replay.video import OverlayVideo
from bearing_eqf.vision.camera import Camera
from bearing_eqf.vision.frame import Frame

CLOUD = 'sensor_msgs/msg/PointCloud2'
VECTOR = 'geometry_msgs/msg/Vector3Stamped'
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
) -> tuple[int, Score]:
    """Write the results; return the number of rows and the score. `stop` ends it early."""
    claim_folder(folder, Results.NAMES, overwrite, recording.path)
    preparation.require_features(recording, config)
    roles = preparation.wanted_roles(config, video)
    intake = preparation.make_intake(recording, config, roles, health)
    preparation.require_mounting(recording, intake, roles)
    topics = recording.select(roles)
    with ExitStack() as resources:
        recorder = _Recorder(intake, Results(folder, resources), Report(recording.path.name))
        if video:
            recorder.film(resources)
        progress = tqdm(
            recording.entries(roles),
            total=recording.count(roles),
            unit='msg',
            disable=None,
            leave=False,
        )
        for entry in resources.enter_context(progress):
            if stop and stop.is_set():
                health.report('interrupted', 'The replay was interrupted; the results end there.')
                break
            recorder.take(entry)
            if (
                'camera.missing' in health.problems
                and 'camera_info' not in topics
                and config.detector.type != 'none'
            ):
                break
    if recorder.results.bag:
        facts = {f'{role} topic': name for role, name in topics.items()}
        facts |= {name: str(config.value(name)) for name in sorted(config.given)}
        facts |= {name: f'{count:,}' for name, count in sorted(health.counts.items())}
        recorder.report.write(folder / REPORT, facts, health.problems.values())
    if not recorder.results.rows and not (stop and stop.is_set()):
        faulty = any(problem.error for problem in health.problems.values())
        cause = 'Mend the error above.' if faulty else intake.why_nothing_is_found()
        raise InputError(f'No bearings came out. {cause}', 'replay.empty')
    return recorder.results.rows, recorder.report.scorer.result()


class _Recorder:
    """Stands where the publishers of the nodes stand."""

    def __init__(self, intake: Intake, results: Results, report: Report) -> None:
        self.results, self.report = results, report
        self._intake, self._pipeline = intake, intake.pipeline
        self._centroid = outputs.Centroid(self._pipeline)
        self._annotator = outputs.Annotator(self._pipeline)
        self._arrival_ns = 0
        self._pipeline.observer.on_verdict = self._on_verdict
        self._pipeline.on_flow = self._on_flow

    def film(self, resources: ExitStack) -> None:
        video = OverlayVideo(self.results.folder / VIDEO)

        def show(newer: tuple[Frame, Camera] | None) -> None:
            if drawn := self._annotator.exchange(newer):
                self.results.open()
                video.add(*drawn)

        self._intake.shows_images = True
        self._pipeline.on_frame = lambda frame, camera: show((frame, camera))
        resources.callback(video.close)
        resources.callback(show, None)

    def take(self, entry: Entry) -> None:
        self._arrival_ns, role, message = entry
        if role == 'truth':
            self._take_truth(message)
            return
        if role in _TIMED and (sent_ns := stamp_ns(message)) > 0:
            shift_ns = self._pipeline.mounting.offset_ns if role == 'imu' else 0
            self.report.add_delay(role, sent_ns - shift_ns, (entry.arrival_ns - sent_ns) * 1e-9)
        self._intake.take(role, message)
        if estimate := self._pipeline.poll():
            self._on_estimate(estimate)

    def _take_truth(self, message: object) -> None:
        try:
            self.report.add_truth(clouds.read_bearings(message))
        except InputError as error:
            self._intake.health.report('truth.layout', f'The truth is not scored. {error}')

    def _on_verdict(self, measured: Bearings, accepted: np.ndarray) -> None:
        # It is of use from the next output on. The bag's own times may be on another clock.
        self.report.add_measured(
            (self._pipeline.observer.clock.now_ns or 0) + 1, measured, accepted
        )
        self._annotator.add_measured(measured)
        self.results.open()
        self._write(outputs.MEASURED, CLOUD, clouds.write_bearings(measured, self._frame_id))

    def _on_flow(self, flow: Flow) -> None:
        self._annotator.add_flow(flow)
        self._write(outputs.FLOW, CLOUD, clouds.write_flow(flow, self._frame_id))

    def _on_estimate(self, estimate: Estimate) -> None:
        self.report.add_estimate(estimate)
        self.results.add_rows(estimate)
        self._write(outputs.FILTERED, CLOUD, clouds.write_estimate(estimate, self._frame_id))
        if (centre := self._centroid.of(estimate)) is not None:
            self._write(
                outputs.BEARING,
                VECTOR,
                cdr.vector_stamped(estimate.stamp_ns, self._frame_id, centre),
            )

    def _write(self, topic: str, kind: str, data: bytes) -> None:
        if self.results.bag:
            self.results.bag.write_raw(topic, kind, data, self._arrival_ns)

    @property
    def _frame_id(self) -> str:
        return self._intake.camera_frame or ''
