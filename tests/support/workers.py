"""A stand-in for a sweep's worker processes, each of which takes a second to start."""

from concurrent.futures import Executor, Future

import cloudpickle


class InlinePool(Executor):
    """Runs each task at once, in this process. It must still pickle, as for a real worker."""

    def __init__(self, *_, **__):
        pass

    def submit(self, run):
        cloudpickle.dumps(run)
        future = Future()
        future.set_result(run())
        return future

    def shutdown(self, *_, **__):
        pass
