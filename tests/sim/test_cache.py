import ctypes

import pytest

from sim.compiler import build_library
from sim.toolchain import Compiler

SOURCE = 'extern "C" __attribute__((visibility("default"))) int answer() { return 42; }'
DAMAGE = {
    "emptied": lambda whole: b"",
    "cut short": lambda whole: whole[: len(whole) // 3],
    "zeroed": lambda whole: bytes(len(whole)),
    "one bit": lambda whole: whole[:-1] + bytes([whole[-1] ^ 1]),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_library_is_built_again_and_a_whole_one_is_not(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("MMC_MPC_CACHE", str(tmp_path))
    builds = []

    def library():
        return build_library("answer", SOURCE, [], Compiler.find(), progress=lambda *_: builds.append(1))

    path = library()
    path.write_bytes(DAMAGE[damage](library().read_bytes()))
    assert len(builds) == 1
    assert library() == path and len(builds) == 2
    assert ctypes.CDLL(str(library())).answer() == 42 and len(builds) == 2
