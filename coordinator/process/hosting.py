"""One run with real processes, on the virtual clock or in real time."""

from coordinator.clock import Tick
from coordinator.core import Coordinator
from coordinator.process.lockstep import Lockstep
from coordinator.process.server import Server
from protocol.sockets.sockets import clock_ms


def host(server: Server, core: Coordinator, tick: Tick) -> Coordinator:
    """To its end."""
    if core.plan.slowdown is not None:
        return Lockstep(server, core, tick).run()
    began_ms = clock_ms()
    while True:
        for number, message in core.outbox:
            server.send(number, message)
        core.outbox.clear()
        if core.done:
            return core
        origin_ms = began_ms + core.opening_ms
        now_ms = clock_ms() - origin_ms
        if server.news:
            core.on_news(now_ms, *server.news.popleft())
        elif core.wake_at_ms <= now_ms:
            core.on_timer(now_ms)
        elif reason := server.poll(core.wake_at_ms - now_ms, tick):
            core.abort(clock_ms() - origin_ms, reason)
