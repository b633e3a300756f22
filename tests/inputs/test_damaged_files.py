"""Whatever a file holds, it is read or refused: never a traceback, a crash or a hang."""

import contextlib
import os
from collections import Counter
from pathlib import Path

import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from beamhaul import InputError
from beamhaul.inputs.formats.opening import open_container
from tests.support.channel_files import cells, network_with_path_loss, save_v5, structs, written

H = network_with_path_loss(0, 2, 2, 2)
WORDS = [
    b"\n",
    b"#",
    b",",
    b";",
    b'"',
    b"-",
    b"i",
    b"9999999",
    b"1e999",
    b"\0",
    b"\xff\xff\xff\x7f",
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 1 << 20),
        st.binary(min_size=1, max_size=1) | st.sampled_from([b"", *WORDS]),
    ),
    min_size=1,
    max_size=4,
)


def sample(kind):
    flat = {"H": H[0], "S": scipy.sparse.csc_array(H[1]), "K": 2, "note": "text"}
    if kind == "v4":
        save_v5("sample", flat, format="4")
    elif kind == "v5":
        save_v5("sample", flat | {"c": cells([structs([flat, flat]), {"H": cells(list(H))}])})
    elif kind == "Octave":
        return (Path(__file__).parent / "octave" / "workspace.txt").read_bytes()
    else:
        return b'Title\n;0;1\n0;"1,5+2i";(3-4j)\n1;-1e-3;i\n'
    return Path("sample").read_bytes()


@pytest.mark.parametrize("kind", ["v4", "v5", "Octave", "CSV"])
def test_a_file_with_random_damage(kind):
    whole, outcomes = sample(kind), Counter()

    def arrays_in(data):
        file, loaded = open_container(Path(written(bytes(data)))), 0
        for name in file.names:
            with contextlib.suppress(InputError):
                if (found := file.find(name)).size < 1e6:
                    assert file.load(name).shape == found.shape
                    loaded += 1
        return loaded

    @settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 60)))
    @given(EDITS)
    def read_or_refuse(edits):
        data = bytearray(whole)
        for place, new in edits:
            place %= len(data)
            data[place : place + max(len(new), 1)] = new
        try:
            outcomes["read"] += arrays_in(data) > 0
        except InputError:
            outcomes["refused"] += 1

    assert arrays_in(whole) >= {"CSV": 1}.get(kind, 3)
    read_or_refuse()
    assert outcomes["read"] > 0 < outcomes["refused"]
