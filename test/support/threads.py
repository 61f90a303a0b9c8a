import contextlib
import threading


@contextlib.contextmanager
def running(work):
    """Run `work(stop)` on a thread, and end it on leaving."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
