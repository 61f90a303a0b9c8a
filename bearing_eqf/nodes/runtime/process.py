"""The life of a ROS process: arguments, the executor, and a clean end on Ctrl-C or SIGTERM."""

import contextlib
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import rclpy
from rclpy.context import Context
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from bearing_eqf.config import PARAMETERS
from bearing_eqf.config.files import format_value, parse_assignment, rewrite_for_ros
from bearing_eqf.formats.text import read_text
from bearing_eqf.health import InputError

# Seconds that image work may keep Python's lock from the gyro's thread; the default is 5 ms.
SWITCH_INTERVAL = 0.0001


def make_executor(context: Context | None = None) -> Executor:
    """EventsExecutor costs far less per message. Humble has none, and users may decline it."""
    if os.environ.get('BEARING_EQF_EXECUTOR') != 'classic':
        with contextlib.suppress(ImportError):
            from rclpy.experimental import EventsExecutor

            return EventsExecutor(context=context)
    return SingleThreadedExecutor(context=context)


def serve(executor: Executor, stop: threading.Event) -> None:
    """Spin until `stop`, in the one way that every executor does well (see DEVELOPERS.md)."""
    while not stop.is_set():
        executor.spin_once(1.0)  # long, since each wait is costly


def end_serving(executor: Executor, stop: threading.Event) -> None:
    """End `serve` at once. That takes a task, since EventsExecutor sleeps through `wake`."""
    stop.set()
    executor.create_task(lambda: None)


class Process:
    """Nodes and the threads that serve them. `stop` is set by a signal or when a thread ends."""

    def __init__(self, resources: contextlib.ExitStack) -> None:
        self.stop = threading.Event()
        self._resources = resources
        self._failure: BaseException | None = None

    def spin(self, nodes: Sequence[Node]) -> None:
        """Serve these nodes on a thread of their own until the process ends."""
        executor = make_executor()
        for node in nodes:
            self._resources.callback(node.destroy_node)
            executor.add_node(node)
        self._resources.callback(executor.shutdown)
        self.start(lambda: serve(executor, self.stop))
        self._resources.callback(end_serving, executor, self.stop)

    def start(self, work: Callable[[], None]) -> None:
        """Run `work` on a thread. It must return once `stop` is set."""

        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._failure = self._failure or error
            self.stop.set()

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        self._resources.callback(thread.join)
        self._resources.callback(self.stop.set)

    def wait(self) -> None:
        """Block until the end, and raise what ended a thread."""
        while not self.stop.wait(0.1):
            pass
        if self._failure:
            raise self._failure


@contextlib.contextmanager
def ros_process(ros_args: Sequence[str]) -> Iterator[Process]:
    """rclpy stays up until the nodes are destroyed, so that they can publish a last message."""
    with contextlib.ExitStack() as resources:
        process = Process(resources)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: process.stop.set())
            # A launcher repeats its signal, which must not spoil the exit that is under way.
            resources.callback(signal.signal, number, signal.SIG_IGN)
        sys.setswitchinterval(SWITCH_INTERVAL)
        with tempfile.TemporaryDirectory() as scratch:
            words = list(_acceptable(ros_args, Path(scratch)))
            try:
                rclpy.init(
                    args=['bearing-eqf', *words], signal_handler_options=SignalHandlerOptions.NO
                )
            except Exception as error:  # rclpy has several classes for this, all of them private
                raise InputError(
                    f'ROS cannot start: {error}. Check the words after --ros-args: they are '
                    '-p name:=value, -r from:=to and --params-file FILE.',
                    'ros.arguments',
                ) from None
        resources.callback(rclpy.try_shutdown)
        yield process


class ThreadedNode(Node):
    """A node that has threads of its own, beside the executor's."""

    def start(self, process: Process) -> None:
        raise NotImplementedError


def run_node(make_node: Callable[[], ThreadedNode], ros_args: Sequence[str]) -> int:
    """Run a process of one node, until a signal comes or one of its threads ends."""
    with ros_process(ros_args) as process:
        node = make_node()
        process.spin([node])
        node.start(process)
        process.wait()
    return 0


def _acceptable(words: Sequence[str], scratch: Path) -> Iterator[str]:
    """Rewrite parameters so that ROS takes every form that replay takes."""
    flag = ''
    for index, word in enumerate(words):
        if flag == '--params-file':
            text = rewrite_for_ros(read_text(word, 2**20), word)
            path = scratch / f'{index}.yaml'
            path.write_text(text, encoding='utf-8')
            yield from (flag, str(path)) if text else ()
        elif flag:
            name = word.partition(':=')[0]
            if name in PARAMETERS:
                word = f'{name}:={format_value(parse_assignment(word)[name])}'
            yield from () if word.endswith(':=[]') else (flag, word)
        elif word in ('--params-file', '-p', '--param') and index + 1 < len(words):
            flag = word
            continue
        else:
            yield word
        flag = ''
