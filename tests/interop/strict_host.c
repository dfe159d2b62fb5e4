#define _GNU_SOURCE 1
/* A host with floating-point traps, its own rounding, and the default action for Ctrl-C. */
#include <fastudt.h>

#include <fenv.h>
#include <math.h>

#define REQUIRE(condition) if (!(condition)) return puts(#condition), 1

int main(void) {
    static double kappa[4] = {0, 1, 1, 0}, forces[4000][2], wild[4000][2], logdet[2];
    fastudt_matrix *matrix, *other;
    signal(SIGINT, SIG_DFL);
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW | FE_UNDERFLOW);
    int traps = fegetexcept();
    fesetround(FE_UPWARD);
    feclearexcept(FE_ALL_EXCEPT);
    fastudt_start_python();
    REQUIRE(!fastudt_create(2, 4000, kappa, FASTUDT_REAL, 1000, 0, FASTUDT_SPIN, 1e-10, 0, 2, &matrix, NULL));
    REQUIRE(fastudt_create(2, 1, kappa, FASTUDT_REAL, 1e308, 9, FASTUDT_SPIN, 1e-10, 0, 2, &other, NULL));
    wild[7][1] = NAN;
    REQUIRE(fastudt_logdet(matrix, *wild, FASTUDT_REAL, logdet, NULL) == FASTUDT_NOT_FINITE);
    REQUIRE(!fastudt_logdet_and_forces(matrix, NULL, FASTUDT_REAL, logdet, *forces, FASTUDT_REAL, NULL));
    fastudt_destroy(matrix);
    REQUIRE(fegetexcept() == traps && fegetround() == FE_UPWARD && !fetestexcept(FE_ALL_EXCEPT));
    REQUIRE(signal(SIGINT, SIG_DFL) == SIG_DFL);
    fesetround(FE_TONEAREST);
    printf("%.6f\n", logdet[0]);
    return 0;
}
