"""The timing of a recording's topics, and the faults that only it shows."""

import statistics
from collections import deque
from collections.abc import Mapping

from bearing_eqf.formats.headers import stamp_ns
from bearing_eqf.health import Health
from bearing_eqf.recordings import Entry

_SAMPLES = 5000  # the newest, from which medians are taken
_GAP_PERIODS, _GAP_NS = 4, 200_000_000  # a gap is longer than both
_EDGE_NS = 1_000_000_000  # a recorder takes up and drops its topics one after the other
_SKEW_NS = 50_000_000


class Stream:
    """The timing of one topic."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.longest_ns = self.last_arrival_ns = self._newest_ns = 0
        self.stamps: deque[int] = deque(maxlen=_SAMPLES)
        self._steps: deque[int] = deque(maxlen=_SAMPLES)
        self._delays: deque[int] = deque(maxlen=_SAMPLES)

    def add(self, entry: Entry) -> None:
        waited_ns, self.last_arrival_ns = entry.arrival_ns - self.last_arrival_ns, entry.arrival_ns
        sent_ns = stamp_ns(entry.message)
        if sent_ns > 0:
            self.stamps.append(sent_ns)
            self._delays.append(entry.arrival_ns - sent_ns)
            if 0 < self._newest_ns < sent_ns:
                self._steps.append(sent_ns - self._newest_ns)
                # A gap shows in both times. A wrong stamp, or a stall of the recorder, in one.
                self.longest_ns = max(self.longest_ns, min(self._steps[-1], waited_ns))
            self._newest_ns = sent_ns

    @property
    def period_ns(self) -> int:
        """The median step between stamps, or 0."""
        return statistics.median_low(self._steps or [0])

    @property
    def delay_ns(self) -> int:
        """The median time from stamp to arrival, or 0."""
        return statistics.median_low(self._delays or [0])


def report_image_gaps(streams: Mapping[str, Stream], health: Health) -> None:
    """The observer notices gaps in the gyro by itself."""
    images, gyro = streams.get('image'), streams.get('imu')
    if not (images and images.period_ns):
        return
    usual_ns = max(_GAP_PERIODS * images.period_ns, _GAP_NS)
    early_ns = gyro.last_arrival_ns - images.last_arrival_ns if gyro else 0
    faults = []
    if images.longest_ns > usual_ns:
        faults.append(f'has a gap of {images.longest_ns * 1e-9:.2f} s')
    if early_ns > max(usual_ns, _EDGE_NS):
        faults.append(f'ends {early_ns * 1e-9:.2f} s before the gyro')
    if faults:
        health.report(
            'image.gap',
            f'{images.name} {" and ".join(faults)}, and bearings have no flow there. '
            "Check the camera's driver and the recorder's load.",
        )


def report_skew(gyro: Stream, camera: Stream, health: Health) -> None:
    """Notice a time offset by delays that no link has: a late gyro, or one from the future."""
    lag_ns = camera.delay_ns - gyro.delay_ns
    from_the_future = gyro.delay_ns < -_SKEW_NS and camera.delay_ns >= 0
    if gyro.period_ns and camera.period_ns and (lag_ns < -_SKEW_NS or from_the_future):
        health.report(
            'clock.offset',
            f'From stamp to arrival, {gyro.name} takes {gyro.delay_ns * 1e-6:.0f} ms and '
            f'{camera.name} {camera.delay_ns * 1e-6:.0f} ms, so their clocks seem to differ. Set '
            'imu.time_offset, which `bearing-eqf calibrate` measures, or to 0 if they agree.',
        )


def report_own_stamps(detections: Stream, images: Stream, health: Health) -> None:
    """Notice a detector that stamps its results with the time at which it publishes them."""
    is_early = detections.period_ns and images.period_ns and detections.delay_ns < images.delay_ns
    compared = sum(stamp >= images.stamps[0] for stamp in detections.stamps) if is_early else 0
    if 4 * len({*detections.stamps} & {*images.stamps}) < compared:
        health.report(
            'detections.stamps',
            f'The stamps on {detections.name} are not those of the images, and younger on arrival, '
            'so its delay may spoil the bearings. Have the detector copy the header of its image.',
        )
