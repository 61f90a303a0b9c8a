"""What each command of `bearing-eqf` does. The docstrings are its help."""

import math
import os
import shlex
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bearing_eqf.config import PARAMETERS, Config, unknown_name
from bearing_eqf.config.files import format_parameter_file, parse_assignment, parse_parameter_files
from bearing_eqf.config.reference import default_file, markdown_table
from bearing_eqf.formats.text import read_text
from bearing_eqf.health import Health, InputError, counted
from bearing_eqf.live.access import Access
from bearing_eqf.live.source import SIMULATOR, VARIABLE, Source
from bearing_eqf.replay.messages import mute_codecs, report_to_stderr
from bearing_eqf.sim.scenario import SERVO, Scenario, with_settings

if TYPE_CHECKING:
    from bearing_eqf.recordings import Recording
    from bearing_eqf.report.score import Score


def live(arguments: Namespace) -> int:
    """Run the nodes on a camera, a stream, a video or the simulator, with a live view."""
    access = Access.parse(arguments.listen)
    with report_to_stderr() as health:
        config = _config(arguments, health)
    values = {name: config.value(name) for name in config.given}
    if not any(name.startswith(('detector.', 'target.marker')) for name in values):
        values['detector.type'] = 'selection'
    source: Source | Scenario
    if arguments.source == SIMULATOR:
        target = 'walker' if values.get('detector.type') == 'selection' else 'aruco'
        gentle = Scenario(duration=math.inf, width=640, height=400, frame_rate=20, shake=0.15)
        source = _scenario(arguments, with_settings(gentle, {'target': target}))
    elif arguments.scenario:
        raise InputError(f'Only the source {SIMULATOR} takes -s. Set parameters with -p.')
    else:
        source = Source.parse(arguments.source)
    from bearing_eqf.nodes.live import run_live

    return run_live(source, values, access, arguments.ros_args)


def view(arguments: Namespace) -> int:
    """Serve the live view for nodes that are already running."""
    from bearing_eqf.nodes.view import run_view

    return run_view(Access.parse(arguments.listen), arguments.ros_args)


def camera(arguments: Namespace) -> int:
    """Publish a camera, a stream or a video, in place of a driver."""
    from bearing_eqf.nodes.camera import run_camera

    if not (text := arguments.source or os.environ.get(VARIABLE)):
        raise InputError(f'There is no source. Give one as the argument, or in {VARIABLE}.')
    return run_camera(Source.parse(text), arguments.ros_args)


def run(arguments: Namespace) -> int:
    """Run the nodes in one process, with no need for ros2 launch."""
    from bearing_eqf.nodes.assembly import run_nodes

    return run_nodes(arguments.nodes, arguments.ros_args)


def replay(arguments: Namespace) -> int:
    """Filter a recording without ROS; write bearings.csv, a bag and report.html."""
    from bearing_eqf.replay import run as replaying
    from bearing_eqf.replay.selection import Selection

    selection = Selection.parse(arguments.select) if arguments.select else None
    with mute_codecs(), report_to_stderr() as health:
        config = _config(arguments, health)
        with _open(arguments, health) as recording, _interruptible() as stop:
            rows, score = replaying.replay(
                recording,
                config,
                health,
                arguments.output,
                overwrite=arguments.overwrite,
                video=arguments.video,
                stop=stop,
                selection=selection,
            )
    dropped = [
        f'{count} on {name.split()[0]}'
        for name, count in health.counts.items()
        if count and name.endswith(' dropped')
    ]
    if dropped:
        print(f'Messages dropped: {", ".join(dropped)}.', file=sys.stderr)
    if rows:
        print(f'{counted(rows, "row")} in {arguments.output / "bearings.csv"}')
    _print_score(score)
    return 130 if stop.is_set() else 0


def check(arguments: Namespace) -> int:
    """List a recording's topics, rates, delays, calibration and problems."""
    from bearing_eqf.replay import check as checking

    health = Health()
    config = _config(arguments, health)
    with mute_codecs(), _open(arguments, health) as recording:
        findings, faulty = checking.check(recording, config, health)
    print(findings)
    return int(faulty)


def calibrate(arguments: Namespace) -> int:
    """Print the camera-IMU rotation and time offset, found from ordinary motion."""
    from bearing_eqf.replay import calibrate as calibrating

    with mute_codecs(), report_to_stderr() as health:
        config = _config(arguments, health)
        with _open(arguments, health) as recording:
            print(calibrating.calibrate(recording, config, health), end='')
    return 0


def play(arguments: Namespace) -> int:
    """Publish a recording in real time, on the topics that the nodes read."""
    from bearing_eqf.nodes.player import run_player

    with report_to_stderr() as health, _open(arguments, health) as recording:
        return run_player(recording, arguments.ros_args)


def echo(arguments: Namespace) -> int:
    """Print live bearings as a table."""
    from bearing_eqf.nodes.echo import run_echo

    if not 0.01 <= arguments.rate <= 1000:
        raise InputError('Give a --rate from 0.01 to 1000.')
    return run_echo(arguments.topic, arguments.rate, arguments.once, arguments.ros_args)


def simulate(arguments: Namespace) -> int:
    """Render a camera and a gyro watching a target, as a bag with its truth or live."""
    scenario = SERVO if arguments.servo else Scenario()
    if arguments.live:
        from bearing_eqf.nodes.simulator import run_simulator

        endless = with_settings(scenario, {'duration': math.inf})
        return run_simulator(_scenario(arguments, endless), arguments.ros_args)
    from bearing_eqf.replay.simulation import write_simulation
    from bearing_eqf.sim.simulator import Simulator

    if arguments.ros_args:
        raise InputError('Only simulate --live takes --ros-args. Set the scenario with -s.')
    folder = arguments.output
    write_simulation(Simulator(_scenario(arguments, scenario)), folder, arguments.overwrite)
    words = [folder / 'bag', '--params', folder / 'parameters.yaml', '--output', folder / 'out']
    print(f'bearing-eqf replay {shlex.join(map(str, words))}')
    return 0


def demo(arguments: Namespace) -> int:
    """Run the three nodes on the simulator over DDS on this host, and print the error."""
    return _run_simulated(arguments, Scenario(undecodable=(5.0, 6.5)), servo=False)


def servo(arguments: Namespace) -> int:
    """Close the loop: the simulator, the three nodes and the controller, on this host."""
    return _run_simulated(arguments, SERVO, servo=True)


def paper(arguments: Namespace) -> int:
    """Repeat the paper's simulation as a Monte Carlo study, and draw its plots."""
    import matplotlib  # noqa: F401  (missing, it should stop the command before the work)

    from bearing_eqf.replay.results import claim_folder, clear_folder
    from bearing_eqf.sim import paper as study
    from bearing_eqf.sim import paper_figures

    if not (1 <= arguments.runs <= 5000 and arguments.seed >= 0 and 0 <= arguments.outliers <= 1):
        raise InputError('Give --runs from 1 to 5000, --seed from 0 and --outliers from 0 to 1.')
    folder = arguments.output or Path('paper_plots')
    claim_folder(folder, paper_figures.PLOTS, arguments.overwrite)
    runs = study.simulate(arguments.runs, seed=arguments.seed, outlier_share=arguments.outliers)
    estimates, table = paper_figures.run_observers(runs)
    print(table)
    clear_folder(folder, paper_figures.PLOTS)
    paper_figures.draw(runs, estimates, folder)
    print(f'Plots are in {folder}.')
    return 0


def pad(arguments: Namespace) -> int:
    """Write a landing pad to print at true size, and the parameters that describe it."""
    from bearing_eqf.replay.results import claim_folder
    from bearing_eqf.target.printout import USUAL_PAD, draw_pad

    with report_to_stderr() as health:
        config = _config(arguments, health)
    markers, dictionary = config.target.markers or USUAL_PAD, config.detector.aruco.dictionary
    document, folder = draw_pad(markers, dictionary, arguments.paper or ''), arguments.output
    claim_folder(folder, ('pad.pdf', 'pad.yaml'), arguments.overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    values = {'target.markers': list(markers), 'detector.aruco.dictionary': dictionary}
    (folder / 'pad.pdf').write_bytes(document)
    (folder / 'pad.yaml').write_text(format_parameter_file(values), encoding='utf-8')
    print(f'Print {folder / "pad.pdf"} at 100 %, and pass {folder / "pad.yaml"} as params_file.')
    return 0


def parameters(arguments: Namespace) -> int:
    """Print a parameter file with every parameter, its meaning and its default."""
    print(markdown_table() if arguments.markdown else default_file(), end='')
    return 0


def _run_simulated(arguments: Namespace, scenario: Scenario, servo: bool) -> int:
    from bearing_eqf.nodes.demo import run_demo
    from bearing_eqf.replay.results import REPORT, claim_folder, clear_folder

    folder = arguments.output
    if folder:
        claim_folder(folder, (REPORT,), arguments.overwrite)
    with report_to_stderr() as health:
        config = _config(arguments, health)
    values = {name: config.value(name) for name in config.given}
    result = run_demo(_scenario(arguments, scenario), values, servo, arguments.domain)
    score = result.report.scorer.result()
    if score.filtered_rms is None:
        print('error: No bearings came out. The logs of the nodes above say why.', file=sys.stderr)
        return 1
    _print_score(score)
    if servo:
        start, end = map(math.degrees, result.goal_errors)
        print(f'angle to the goal: {start:.2f}° at the start, {end:.2f}° RMS over the last quarter')
    if folder:
        clear_folder(folder, (REPORT,))
        result.report.write(folder / REPORT, result.facts, [])
        print(f'Report: {folder / REPORT}')
    return 0


def _print_score(score: 'Score') -> None:
    if score.filtered_rms is not None and score.held_rms is not None:
        print('RMS error against the truth, as a controller sees it')
        print(f'  filtered bearing:      {math.degrees(score.filtered_rms):7.3f}°')
        print(f'  newest raw detection:  {math.degrees(score.held_rms):7.3f}°')
        if score.missing:
            print(f'  with no bearing:       {100 * score.missing:7.1f} % of the time in view')


@contextmanager
def _interruptible() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event. A later one raises, in case nothing looks at it."""
    stop, times = threading.Event(), []

    def handle(*_: object) -> None:
        times.append(time.monotonic())
        if times[-1] > times[0] + 1:  # `timeout` and process groups deliver one signal twice
            raise KeyboardInterrupt
        stop.set()

    handlers = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _config(arguments: Namespace, health: Health) -> Config:
    values: dict[str, Any] = {}
    texts = {str(path): read_text(path, 2**20) for path in arguments.params}
    for name, value in parse_parameter_files(texts, health).items():
        if name in PARAMETERS:
            values[name] = value
        else:  # a file for /** may serve other nodes too, so this is no error
            health.report(f'parameter {name}', f'{" with ".join(texts)}: {unknown_name(name)}')
    for word in arguments.assignments:
        values.update(parse_assignment(word))
    return Config().updated(values)


def _scenario(arguments: Namespace, scenario: Scenario) -> Scenario:
    for word in arguments.scenario:
        scenario = with_settings(scenario, parse_assignment(word))
    return scenario


def _open(arguments: Namespace, health: Health) -> 'Recording':
    from bearing_eqf.recordings import open_recording

    topics = {}
    for word in arguments.topic:
        role, found, name = word.replace(':=', '=').partition('=')
        if not found:
            raise InputError(
                f'--topic {word} has no role. Write --topic ROLE=NAME, as in imu=/mavros/imu/data.'
            )
        topics[role] = name
    return open_recording(arguments.input, health, topics=topics, gyro_csv=arguments.gyro)
