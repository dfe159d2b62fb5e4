"""The package for CMake: which versions it serves, and hosts that pass it on."""

import pytest
from building import needs, run, shell

import fastudt

START = "cmake_minimum_required(VERSION 3.18)\n"
CONFIGURE = "cmake -Dfastudt_DIR=$(fastudt config --cmake-dir)"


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


HOST = """project(host Fortran)
find_package(fastudt REQUIRED)
add_library(host STATIC host.f90)
target_link_libraries(host PUBLIC fastudt::fortran)
install(TARGETS host EXPORT host)
install(EXPORT host DESTINATION cmake)
export(EXPORT host FILE host.cmake)
"""
CONSUMER = """project(consumer Fortran)
find_package(fastudt REQUIRED)
include(${exported}/host.cmake)
add_executable(main main.f90)
target_link_libraries(main host)
"""
MAKE = """subroutine make(stack)
use fastudt
type(fastudt_stack) :: stack
call fastudt_stack_create(stack, reshape([3d0], [1, 1, 1]))
end"""
MAIN = """use fastudt
type(fastudt_stack) :: stack
real(8) :: g(1, 1)
call make(stack)
call fastudt_stack_greens(stack, 0, g)
print *, g
end"""


@needs("cmake", "gfortran")
@pytest.mark.slow
@pytest.mark.parametrize("exported", ["host/build", "installed/cmake"])
def test_a_host_exports_a_static_library(tmp_path, exported):
    for name, script, source in [("host", HOST, MAKE), ("main", CONSUMER, MAIN)]:
        (tmp_path / name).mkdir()
        (tmp_path / name / "CMakeLists.txt").write_text(START + script)
        (tmp_path / name / f"{name}.f90").write_text(source)
    shell(f"{CONFIGURE} -S host -B host/build; cmake --build host/build", tmp_path)
    if exported != "host/build":
        shell("cmake --install host/build --prefix installed; rm -r host", tmp_path)
    shell(f"{CONFIGURE} -Dexported=$PWD/{exported} -S main -B build; cmake --build build", tmp_path)
    assert float(run(tmp_path / "build/main", env={})) == pytest.approx(0.25)
