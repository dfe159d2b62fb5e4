"""The package for CMake: which versions it serves, and hosts that pass it on."""

from building import needs, shell

import fastudt

START = "cmake_minimum_required(VERSION 3.18)\n"


@needs("cmake")
def test_versions_and_ranges(tmp_path):
    now = fastudt.__version__
    served = ["", "0.1", f"{now} EXACT", "0.1...<99", f"0.1...{now}", f"{now}...99"]
    refused = ["99", "0.1 EXACT", "0.1...<0.2", "0.1...0.2", f"0.1...<{now}", "98...99"]
    (tmp_path / "CMakeLists.txt").write_text(
        f"{START}project(host NONE)\n"
        + "".join(
            f"find_package(fastudt {asked} QUIET PATHS ${{place}} NO_DEFAULT_PATH)\n"
            'file(APPEND ${CMAKE_BINARY_DIR}/found "${fastudt_FOUND}")\n'
            for asked in served + refused
        )
    )
    shell("cmake -B build -Dplace=$(fastudt config --cmake-dir)", tmp_path)
    assert (tmp_path / "build/found").read_text() == "1" * len(served) + "0" * len(refused)
