/* The band process against the equations at the head of prior/band_process.c, solved densely in double precision. */
#include "prior/band_process.h"
#include "tests/prior/synthetic_prior.h"

#include <lapacke.h>

enum { BINS = 48, BANDS = BINS / AU_BAND_BINS, MAX_KNOWN = 45, WANTED = 7, POINTS = MAX_KNOWN + WANTED };

typedef struct {
    au_prior prior;
    au_site *sites; /* the known ones, and then the wanted ones */
    int known;
    float given[MAX_KNOWN][2][BINS], noise[MAX_KNOWN][2][BINS];
} problem;

typedef struct {
    double equalisation[BINS];
    double complex log_spectra[WANTED][2][BINS], spectra[WANTED][2][BINS];
    double mirrored[WANTED][2][BINS], weight_sums[WANTED][2][BINS], unexplained[WANTED][2][BANDS];
} solution;

/* The loadings explain most of some cells' variance and more than all of others', so both limits are reached. */
static void draw_problem(au_arena *arena, int known, bool noisy, problem *p) {
    au_rng rng = au_rng_for(1, "band process", (uint64_t)known);
    *p = (problem){empty_prior(arena, BINS), .known = known};
    for (int i = 0; i < AU_COVARIANCE_CELLS * BANDS; i++) {
        for (int j = 0; j < AU_RANK; j++)
            p->prior.covariance[i].loadings[j] = (float complex)(complex_normal(&rng) / 2);
        p->prior.covariance[i].variance = (float)au_rng_uniform(&rng, 3, 16);
    }
    au_direction at[POINTS];
    for (int i = 0; i < known + WANTED; i++) at[i] = random_direction(&rng);
    at[known] = at[0];
    at[known + 1] = au_direction_along(at[1].x + 0.05, at[1].y, at[1].z);
    assert_ok(au_find_sites(arena, &p->prior, (au_directions){at, known + WANTED}, &p->sites));
    for (int row = 0; row < 2 * known; row++) {
        for (int k = 0; k < BINS; k++) {
            p->given[row / 2][row % 2][k] = (float)(10 * sin(k / 7.0) + 3 * au_rng_normal(&rng));
            p->noise[row / 2][row % 2][k] = noisy ? (float)au_rng_uniform(&rng, 0, 6) : 0;
        }
    }
}

typedef struct {
    double complex loadings[AU_RANK];
    double local_deviation;
    au_direction direction;
} point;

static point point_at(const problem *p, int site, int ear, int band) {
    au_barycentric_weights cells = p->sites[site].covariance_cells[ear];
    point result = {.direction = p->sites[site].location.direction};
    double variance = 0;
    double learned = 0;
    if (ear) result.direction.y *= -1;
    for (int i = 0; i < 3; i++) {
        const au_band_basis *basis = &p->prior.covariance[cells.index[i] * BANDS + band];
        for (int j = 0; j < AU_RANK; j++) result.loadings[j] += sqrt(0.9) * cells.weight[i] * basis->loadings[j];
        variance += (double)cells.weight[i] * basis->variance;
    }
    for (int j = 0; j < AU_RANK; j++) learned += pow(cabs(result.loadings[j]), 2);
    result.local_deviation = sqrt(fmax(variance - learned, 0.1 * variance));
    return result;
}

static double complex covariance(point a, point b) {
    double chord =
        hypot(hypot(a.direction.x - b.direction.x, a.direction.y - b.direction.y), a.direction.z - b.direction.z);
    double complex sum = a.local_deviation * b.local_deviation * exp(-chord / 0.13);
    for (int j = 0; j < AU_RANK; j++) sum += a.loadings[j] * conj(b.loadings[j]);
    return sum;
}

/* values: [known] becomes k_known⁻¹ · values, by Gaussian elimination. */
static void solve(const problem *p, int ear, int band, double complex *values) {
    double complex k[MAX_KNOWN][MAX_KNOWN];
    lapack_int pivots[MAX_KNOWN];
    point points[MAX_KNOWN];
    for (int i = 0; i < p->known; i++) points[i] = point_at(p, i, ear, band);
    for (int i = 0; i < p->known; i++) {
        for (int j = 0; j < p->known; j++) k[i][j] = covariance(points[i], points[j]);
        k[i][i] *= 1 + 1e-4;
        for (int b = 0; b < AU_BAND_BINS; b++)
            k[i][i] += 2.0 * p->noise[i][ear][band * AU_BAND_BINS + b] / AU_BAND_BINS;
    }
    assert_int_equal(LAPACKE_zgesv(LAPACK_ROW_MAJOR, p->known, 1, k[0], MAX_KNOWN, pivots, values, 1), 0);
}

/* Triangles with their tips at the bands' centres, and flat beyond the outer ones. */
static double share_of(int band, int bin) {
    double position = fmin(fmax((bin - 3.5) / 8, 0), BANDS - 1);
    return fmax(1 - fabs(position - band), 0);
}

static void solve_equalisation(const problem *p, solution *s) {
    for (int band = 0; band < BANDS; band++) {
        double complex weights[2][MAX_KNOWN];
        double total = 0;
        for (int ear = 0; ear < 2; ear++) {
            for (int i = 0; i < p->known; i++) weights[ear][i] = 1;
            solve(p, ear, band, weights[ear]);
            for (int i = 0; i < p->known; i++) total += creal(weights[ear][i]);
        }
        for (int row = 0; row < 2 * p->known; row++) {
            double weight = creal(weights[row % 2][row / 2]) / total;
            for (int k = 0; k < BINS; k++)
                s->equalisation[k] += share_of(band, k) * weight * p->given[row / 2][row % 2][k];
        }
    }
}

/* What `ear`'s measurements z: [known, BINS] say in one band of one ear at one wanted site. */
static void predict(const problem *p, double complex z[][BINS], int ear, int band, int w, int wanted_ear, solution *s) {
    point wanted = point_at(p, p->known + w, wanted_ear, band);
    double complex k_cross[MAX_KNOWN];
    double complex solved[MAX_KNOWN];
    double explained = 0;
    for (int i = 0; i < p->known; i++) {
        k_cross[i] = covariance(wanted, point_at(p, i, ear, band));
        solved[i] = conj(k_cross[i]);
    }
    solve(p, ear, band, solved);
    for (int i = 0; i < p->known; i++) {
        explained += creal(k_cross[i] * solved[i]);
        for (int k = 0; k < BINS; k++) {
            double complex weight = share_of(band, k) * conj(solved[i]);
            if (wanted_ear != ear) {
                s->mirrored[w][wanted_ear][k] += creal(weight * z[i][k]);
                continue;
            }
            s->log_spectra[w][ear][k] += weight * z[i][k];
            s->spectra[w][ear][k] += weight * (cexp(M_LN10 / 20 * z[i][k]) - 1);
            s->weight_sums[w][ear][k] += creal(weight);
        }
    }
    if (wanted_ear == ear) s->unexplained[w][ear][band] = 1 - explained / creal(covariance(wanted, wanted));
}

static void solve_densely(const problem *p, solution *s) {
    solve_equalisation(p, s);
    for (int ear = 0; ear < 2; ear++) {
        double complex z[MAX_KNOWN][BINS];
        for (int i = 0; i < p->known; i++) {
            double magnitude_db[BINS];
            double phase[BINS];
            for (int k = 0; k < BINS; k++) magnitude_db[k] = p->given[i][ear][k] - s->equalisation[k];
            dense_minimum_phase(magnitude_db, BINS, phase);
            for (int k = 0; k < BINS; k++) z[i][k] = magnitude_db[k] + I * phase[k];
        }
        for (int band = 0; band < BANDS; band++) {
            for (int row = 0; row < 2 * WANTED; row++) predict(p, z, ear, band, row / 2, row % 2, s);
        }
    }
}

/* The six bands have two groups, of four and of two. The second band of each stands for it. */
static void assert_row(const problem *p, const solution *s, const au_band_estimates *e, int w, int ear) {
    const double *unexplained = s->unexplained[w][ear];
    assert_near(e->unexplained[2 * w + ear], (4 * unexplained[1] + 2 * unexplained[5]) / 6, 1e-4);
    for (int k = 0; k < BINS; k++) {
        int at = (2 * w + ear) * BINS + k;
        point wanted = point_at(p, p->known + w, ear, k / AU_BAND_BINS);
        double variance = unexplained[k < 32 ? 1 : 5] * creal(covariance(wanted, wanted)) / 2;
        assert_near(cabs(e->log_spectra[at] - s->log_spectra[w][ear][k]), 0, 2e-3);
        assert_near(e->mirrored[at], s->mirrored[w][ear][k], 2e-3);
        assert_near(e->weight_sums[at], s->weight_sums[w][ear][k], 1e-4);
        assert_near(e->of_spectra[at], 10 * log10(pow(cabs(1 + s->spectra[w][ear][k]), 2) + 0.003), 5e-3);
        assert_near(e->deviations[at] * e->deviations[at], variance, 1e-3);
    }
}

static void compare(int known, bool noisy) {
    AU_SCOPE(scope);
    static problem p;
    static solution s;
    float equalisation[BINS];
    au_band_process process;
    au_band_estimates estimates;
    s = (solution){0};
    draw_problem(&scope, known, noisy, &p);
    solve_densely(&p, &s);
    assert_ok(au_band_process_open(&scope, &p.prior, p.sites, known, noisy ? (float *)p.noise : NULL, &process));
    assert_ok(au_band_process_observe(&process, (float *)p.given, equalisation));
    assert_ok(au_band_process_predict(&scope, &process, p.sites + known, WANTED, &estimates));
    for (int k = 0; k < BINS; k++) assert_near(equalisation[k], s.equalisation[k], 1e-3);
    for (int row = 0; row < 2 * WANTED; row++) assert_row(&p, &s, &estimates, row / 2, row % 2);
    /* The first wanted site was measured. Only noise leaves doubt there. */
    assert_true(noisy ? estimates.unexplained[0] > 0.05 : estimates.unexplained[0] < 1e-3);
}

TEST(the_band_process_agrees_on_three_clean_directions) { compare(3, false); }
TEST(the_band_process_agrees_on_three_noisy_directions) { compare(3, true); }
TEST(the_band_process_agrees_on_many_clean_directions) { compare(MAX_KNOWN, false); }
TEST(the_band_process_agrees_on_many_noisy_directions) { compare(MAX_KNOWN, true); }

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_band_process_agrees_on_three_clean_directions),
        cmocka_unit_test(the_band_process_agrees_on_three_noisy_directions),
        cmocka_unit_test(the_band_process_agrees_on_many_clean_directions),
        cmocka_unit_test(the_band_process_agrees_on_many_noisy_directions),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
