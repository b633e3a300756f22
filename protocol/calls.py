"""Calls into code that may never return, as a user's algorithm may not."""

import sys
import traceback
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_WATCHED: set[CodeType] = set()


def may_never_return(function: _Function) -> _Function:
    """A mark, which costs a call nothing."""
    _WATCHED.add(function.__code__)
    return function


def calls_under_way() -> dict[FrameType, FrameType]:
    """The frames of the marked functions, each with the innermost frame of its thread."""
    return {
        frame: innermost
        for innermost in sys._current_frames().values()
        for frame, _ in traceback.walk_stack(innermost)
        if frame.f_code in _WATCHED
    }
