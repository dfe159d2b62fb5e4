/* Two passes with a save in between, and one move by hand. Prints logdet and the refusals. */
#include <fastudt.h>

enum { NT = 12, NX = 2 };
#define MUST(call) if (call) return puts(info.message), 1

int main(void) {
    double kappa[] = {0, 1, 1, 0}, phi[NT][NX], offers[NT][NX], thresholds[NT][NX];
    double progress[FASTUDT_PROGRESS_SIZE], logdet[2], ratio[2], greens[NX][NX];
    const double *proposals[] = {*offers, *offers}, values[] = {0.25, -0.5};
    const int sites[] = {1, 0}, repeated[] = {1, 1};
    unsigned char accepted[NT][NX];
    fastudt_matrix *matrix;
    fastudt_sweeper *team[2], *first;
    fastudt_info info;
    for (int t = 0; t < NT; t++)
        for (int x = 0; x < NX; x++) offers[t][x] = 0.125 * (t - 5 * x), thresholds[t][x] = -0.1;
    fastudt_start_python();
    MUST(fastudt_create(NX, NT, kappa, FASTUDT_REAL, 3, 0, FASTUDT_SPIN, 1e-10, 0, 1, &matrix, &info));
    MUST(fastudt_sweeper_create(matrix, NULL, FASTUDT_REAL, NULL, &first, &info));
    MUST(fastudt_metropolis(1, &first, proposals, FASTUDT_REAL, *thresholds, NT, *accepted, &info));
    MUST(fastudt_sweeper_save(first, *phi, progress, &info));
    MUST(fastudt_sweeper_create(matrix, *phi, FASTUDT_REAL, progress, team, &info));
    MUST(fastudt_sweeper_copy(first, team + 1, &info));
    fastudt_sweeper_destroy(first);
    fastudt_destroy(matrix);
    MUST(fastudt_metropolis(2, team, proposals, FASTUDT_REAL, *thresholds, 5, *accepted, &info));
    MUST(fastudt_sweeper_ratio(*team, 2, sites, values, FASTUDT_REAL, ratio, &info));
    MUST(fastudt_sweeper_accept(*team, 2, sites, values, FASTUDT_REAL, &info));
    MUST(fastudt_sweeper_advance(*team, &info));
    MUST(fastudt_sweeper_logdet(*team, logdet, &info));
    MUST(fastudt_sweeper_greens(*team, *greens, FASTUDT_REAL, &info));
    printf("%d %a %a %a\n", fastudt_sweeper_time(*team), ratio[0], logdet[0], greens[0][1]);
    MUST(!fastudt_sweeper_accept(*team, 2, repeated, values, FASTUDT_REAL, &info));
    puts(info.message);
    MUST(!fastudt_sweeper_accept(*team, 1, sites, values, FASTUDT_COMPLEX, &info));
    puts(info.message);
    fastudt_sweeper_destroy(team[0]);
    fastudt_sweeper_destroy(team[1]);
    return 0;
}
