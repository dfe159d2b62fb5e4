/* The Hubbard model on an open chain, by hybrid Monte Carlo with a checkerboard of hoppings.
 *
 * The weight of a field is exp(-S), with S = sum phi^2 / (2 U step) - logdet(phi) - logdet(-phi).
 * Both determinants are positive on an open chain. */
#define _XOPEN_SOURCE 600
#include <fastudt.h>
#include <math.h>
#include <stdlib.h>

enum { NX = 4, NT = 20, SIZE = NT * NX, LEAPS = 10, BINS = 40, TRAJECTORIES_PER_BIN = 250 };
static const double U = 2, MU = -0.7, STEP = 0.1;

typedef struct {
    double phi[SIZE], force[SIZE], action;
    double densities[2][SIZE]; /* of either spin, which are the derivatives of its logdet */
} Point;

static fastudt_matrix *matrix;
static fastudt_info info;

static void check(int status) {
    if (status != FASTUDT_OK) fprintf(stderr, "fastudt: %s\n", info.message);
    if (status != FASTUDT_OK && status != FASTUDT_INACCURATE) exit(1);
}

/* The field acts first, then the even bonds with the chemical potential, then the odd bonds. */
static void make_matrix(void) {
    double hoppings[2][NX][NX] = {{{0}}};
    for (int x = 0; x < NX; x++) hoppings[0][x][x] = STEP * MU;
    for (int x = 0; x + 1 < NX; x++) hoppings[x % 2][x][x + 1] = hoppings[x % 2][x + 1][x] = STEP;
    fastudt_layer layers[] = {
        {.kind = FASTUDT_DIAGONAL, .coupling = {1, 0}},
        {.kind = FASTUDT_EXPONENTIAL, .type = FASTUDT_REAL, .values = *hoppings[0]},
        {.kind = FASTUDT_EXPONENTIAL, .type = FASTUDT_REAL, .values = *hoppings[1]},
    };
    /* tol, the default interval, and one thread */
    check(fastudt_from_layers(NX, NT, layers, 3, 1e-10, 0, 1, &matrix, &info));
}

static void evaluate(Point *point) {
    double opposite[SIZE], logdets[2][2];
    const double *fields[2] = {point->phi, opposite};
    for (int i = 0; i < SIZE; i++) opposite[i] = -point->phi[i];
    for (int s = 0; s < 2; s++)
        check(fastudt_logdet_and_forces(matrix, fields[s], FASTUDT_REAL, logdets[s],
                                        point->densities[s], FASTUDT_REAL, &info));
    point->action = -logdets[0][0] - logdets[1][0];
    for (int i = 0; i < SIZE; i++) {
        double pull = point->phi[i] / (U * STEP);
        point->action += pull * point->phi[i] / 2;
        point->force[i] = point->densities[0][i] - point->densities[1][i] - pull;
    }
}

static double gaussian(void) { return sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48()); }

static double energy(const Point *point, const double *momentum) {
    double total = point->action;
    for (int i = 0; i < SIZE; i++) total += momentum[i] * momentum[i] / 2;
    return total;
}

static void trajectory(Point *point) {
    double momentum[SIZE], leap = sqrt(U * STEP) * (1 + 2 * drand48()) / LEAPS;
    Point new = *point;
    for (int i = 0; i < SIZE; i++) momentum[i] = gaussian();
    double before = energy(point, momentum);
    for (int k = 0; k < LEAPS; k++) {
        for (int i = 0; i < SIZE; i++) {
            momentum[i] += leap / 2 * new.force[i];
            new.phi[i] += leap * momentum[i];
        }
        evaluate(&new);
        for (int i = 0; i < SIZE; i++) momentum[i] += leap / 2 * new.force[i];
    }
    if (drand48() < exp(before - energy(&new, momentum))) *point = new;
}

static void report(const char *name, const double *bins) {
    double mean = 0, variance = 0;
    for (int b = 0; b < BINS; b++) mean += bins[b] / BINS;
    for (int b = 0; b < BINS; b++) variance += pow(bins[b] - mean, 2) / (BINS - 1);
    printf("%-16s %8.5f +- %.5f\n", name, mean, sqrt(variance / BINS));
}

int main(void) {
    static Point point;
    double density[BINS] = {0}, pairs[BINS] = {0}, share = 1.0 / (SIZE * TRAJECTORIES_PER_BIN);
    srand48(1);
    make_matrix();
    for (int i = 0; i < SIZE; i++) point.phi[i] = sqrt(U * STEP) * gaussian();
    evaluate(&point);
    for (int k = 0; k < TRAJECTORIES_PER_BIN; k++) trajectory(&point);
    for (int k = 0; k < BINS * TRAJECTORIES_PER_BIN; k++) {
        trajectory(&point);
        for (int i = 0; i < SIZE; i++) {
            double up = point.densities[0][i], down = point.densities[1][i];
            density[k / TRAJECTORIES_PER_BIN] += share * (up + down);
            pairs[k / TRAJECTORIES_PER_BIN] += share * up * down;
        }
    }
    report("density", density);
    report("double_occupancy", pairs);
    fastudt_destroy(matrix);
    return 0;
}
