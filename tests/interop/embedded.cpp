// Reads kappa and phi from input.bin, writes all results to output.bin, and prints the failures.
#include <fastudt.h>

#include <cmath>
#include <complex>
#include <fstream>
#include <iostream>
#include <thread>
#include <vector>

static fastudt_info info;

static void show(int status) {
    std::cout << fastudt_status_message(status) << " | " << info.message << "\n";
}

int main() {
    const int nx = 4, nt = 60, size = nt * nx * nx, real = FASTUDT_REAL, wide = FASTUDT_COMPLEX;
    std::vector<double> input(nx * nx + nt * nx);
    std::ifstream("input.bin").read(reinterpret_cast<char *>(input.data()), 8 * input.size());
    double *kappa = input.data(), *phi = kappa + nx * nx;
    std::vector<std::complex<double>> output(2 + nt * nx + 4 * size);
    auto at = [&](int index) { return reinterpret_cast<double *>(&output[index]); };
    double *forces = at(2), *blocks = at(2 + nt * nx);

    fastudt_matrix *matrix, *other;
    auto create = [&](double beta, fastudt_matrix **result) {
        return fastudt_create(nx, nt, kappa, real, beta, 0.25, FASTUDT_CHARGE, 1e-10, 0, 1, result, &info);
    };
    show(create(20, &matrix));
    fastudt_start_python();
    int failures = create(20, &matrix);
    failures += fastudt_nx(matrix) != nx || fastudt_nt(matrix) != nt;
    // The GIL stays here, to show that the calls do not want it.
    PyGILState_STATE state = PyGILState_Ensure();
    std::thread([&] { failures += fastudt_logdet(matrix, phi, real, at(0), nullptr); }).join();
    PyGILState_Release(state);
    failures += fastudt_logdet_and_forces(matrix, phi, real, at(1), forces, wide, &info);
    failures += fastudt_equal_time_greens(matrix, phi, real, blocks, wide, &info);
    failures += fastudt_greens(matrix, phi, real, 7, blocks + 2 * size, blocks + 4 * size,
                               blocks + 6 * size, wide, &info);
    std::ofstream("output.bin").write(reinterpret_cast<char *>(at(0)), 16 * output.size());

    show(create(-1, &other));
    show(fastudt_forces(matrix, phi, real, forces, real, &info));
    show(fastudt_equal_time_greens(matrix, phi, real, blocks, real, &info));
    show(fastudt_forces(other, phi, real, forces, wide, &info));
    phi[6] = NAN;
    show(fastudt_forces(matrix, phi, real, forces, wide, &info));
    const double minus_one = -1;
    failures += fastudt_from_slices(1, 1, &minus_one, real, FASTUDT_SPIN, 1e-10, 0, 0, &other, &info);
    show(fastudt_forces(other, nullptr, real, forces, real, &info));
    fastudt_destroy(other);
    fastudt_destroy(matrix);
    return failures;
}
