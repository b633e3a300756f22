"""One run with real processes, on the virtual clock or in real time."""

from coordinator.clock import Tick
from coordinator.core import Coordinator
from coordinator.process.lockstep import Lockstep
from coordinator.process.server import Arrival, Change, Server
from protocol.errors import MessageError
from protocol.sockets.sockets import clock_ms
from protocol.wire import control


def host(server: Server, core: Coordinator, tick: Tick) -> Coordinator:
    """To its end."""
    if core.plan.slowdown is not None:
        return Lockstep(server, core, tick).run()
    origin_ms = clock_ms()
    while True:
        for number, message in core.outbox:
            server.send(number, message)
            if control.is_kill(message):
                server.expect_death(number)
        core.outbox.clear()
        if core.done:
            return core
        if server.news:
            _pass_on(server, core, clock_ms() - origin_ms, server.news.popleft())
        elif core.wake_at_ms <= (now_ms := clock_ms() - origin_ms):
            core.on_timer(now_ms)
        elif reason := server.poll(core.wake_at_ms - now_ms, tick):
            core.abort(clock_ms() - origin_ms, reason)


def _pass_on(server: Server, core: Coordinator, now_ms: float, arrival: Arrival) -> None:
    number, news = arrival
    if isinstance(news, Exception):
        core.on_invalid(now_ms, number, news)
        return
    assert number is not None
    if news is Change.JOINED:
        core.on_joined(now_ms, number)
    elif news is Change.LOST:
        core.on_lost(now_ms, number, server.deaths_are_final)
    else:
        try:
            core.check(number, news)
        except MessageError as error:
            core.on_invalid(now_ms, number, error)
        else:
            core.on_message(now_ms, number, news)
