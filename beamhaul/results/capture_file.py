"""`backhaul.pcap`, written as the run goes, with Wireshark's dissector beside it."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from beamhaul.disk import writing
from protocol.wire.capture import FILE_HEADER, CaptureSink

CAPTURE, DISSECTOR = "backhaul.pcap", "beamhaul.lua"


@contextmanager
def capturing(folder: Path) -> Iterator[CaptureSink]:
    with writing(folder / CAPTURE), (folder / CAPTURE).open("wb") as file:
        shutil.copyfile(Path(__file__).with_name(DISSECTOR), folder / DISSECTOR)
        file.write(FILE_HEADER)
        yield file.writelines
