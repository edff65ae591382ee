"""What keeps a command's start and end short. It suits only a process that runs one command and exits."""

import atexit
import gc


def collect_garbage_rarely() -> None:
    """Imports make many lasting objects, which the collector would go over time and again, and once at exit."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
