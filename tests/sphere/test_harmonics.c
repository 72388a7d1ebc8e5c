/* Spherical harmonics, and the fits and models that rest on them. */
#include "base/random.h"
#include "sphere/harmonics.h"
#include "tests/testing.h"

enum { COUNT = (AU_HIGHEST_ORDER + 1) * (AU_HIGHEST_ORDER + 1) };

static au_direction random_direction(au_rng *rng) {
    float v[3];
    au_rng_normals(rng, v, 3, 1);
    return au_direction_along(v[0], v[1], v[2]);
}

TEST(the_first_orders_are_the_ambisonic_ones) {
    au_direction d = au_direction_at(40, -25);
    double values[9];
    double root = sqrt(3);
    const double expected[9] = {1,
                                d.y,
                                d.z,
                                d.x,
                                root * d.x * d.y,
                                root * d.y * d.z,
                                (3 * d.z * d.z - 1) / 2,
                                root * d.x * d.z,
                                root / 2 * (d.x * d.x - d.y * d.y)};
    au_harmonics(2, d, values);
    for (int k = 0; k < 9; k++) assert_near(values[k], expected[k], 1e-14);
}

/* In SN3D, the products of one order's harmonics at two directions sum to the Legendre polynomial of their cosine. */
TEST(the_addition_theorem_holds_to_order_40) {
    au_rng rng = au_rng_for(1, "test", 0);
    for (int task = 0; task < 20; task++) {
        au_direction a = task ? random_direction(&rng) : au_direction_at(10, 89.99);
        au_direction b = random_direction(&rng);
        double at_a[COUNT];
        double at_b[COUNT];
        double legendre = 1;
        double previous = 0;
        au_harmonics(AU_HIGHEST_ORDER, a, at_a);
        au_harmonics(AU_HIGHEST_ORDER, b, at_b);
        for (int n = 0; n <= AU_HIGHEST_ORDER; n++) {
            double sum = 0;
            double next = ((2 * n + 1) * au_dot(a, b) * legendre - n * previous) / (n + 1);
            for (int k = n * n; k < (n + 1) * (n + 1); k++) sum += at_a[k] * at_b[k];
            assert_near(sum, legendre, 1e-12);
            previous = legendre;
            legendre = next;
        }
    }
}

static double cubic(au_direction d) { return 1 + d.x - 2 * d.y * d.z + d.x * d.x * d.y; }

TEST(a_fit_recovers_a_function_of_its_order) {
    AU_SCOPE(scope);
    au_rng rng = au_rng_for(2, "test", 0);
    au_direction at[33];
    for (int i = 0; i < 33; i++) at[i] = random_direction(&rng);
    float *weights = NULL;
    assert_ok(au_harmonic_weights(&scope, (au_directions){at, 30}, (au_directions){at + 30, 3}, 3, 0, &weights));
    for (int w = 0; w < 3; w++) {
        double sum = 0;
        for (int i = 0; i < 30; i++) sum += weights[w * 30 + i] * cubic(at[i]);
        assert_near(sum, cubic(at[30 + w]), 1e-5);
    }
}

/* On an octahedron the orthonormal harmonics to order 1 stay orthogonal, each with a sum of squares of 6 / 4 pi. */
TEST(the_penalty_shrinks_each_order_by_its_own_factor) {
    AU_SCOPE(scope);
    au_direction at[] = {{1, 0, 0}, {-1, 0, 0}, {0, 1, 0}, {0, -1, 0}, {0, 0, 1}, {0, 0, -1}};
    float *weights = NULL;
    double energy = 6 / (4 * M_PI);
    assert_ok(au_harmonic_weights(&scope, (au_directions){at, 6}, (au_directions){at, 1}, 1, 0.1, &weights));
    assert_near(6 * weights[2], energy / (energy + 0.1), 1e-6);
    assert_near(weights[0] - weights[1], energy / (energy + 0.3), 1e-6);
}

TEST(a_ring_determines_order_0_only) {
    AU_SCOPE(scope);
    au_direction at[12];
    for (int i = 0; i < 12; i++) at[i] = au_direction_at(30 * i, 0);
    au_directions ring = {at, 12};
    float *weights = NULL;
    int order = -1;
    assert_ok(au_harmonic_order(ring, 0, &order));
    assert_int_equal(order, 0);
    assert_refused(au_harmonic_weights(&scope, ring, ring, 1, 0, &weights), "too few rings");
    assert_refused(au_harmonic_weights(&scope, ring, ring, 3, 0, &weights), "at least 16 directions");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_orders_are_the_ambisonic_ones),
        cmocka_unit_test(the_addition_theorem_holds_to_order_40),
        cmocka_unit_test(a_fit_recovers_a_function_of_its_order),
        cmocka_unit_test(the_penalty_shrinks_each_order_by_its_own_factor),
        cmocka_unit_test(a_ring_determines_order_0_only),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
