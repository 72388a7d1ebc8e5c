/* The complex product and the inverse Cholesky factor, against plain sums in double precision. */
#include "base/random.h"
#include "prior/complex_matrix.h"
#include "tests/testing.h"

static au_matrix random_matrix(au_arena *arena, int rows, int columns) {
    au_matrix x = {au_alloc(arena, (size_t)rows * (size_t)(columns + 3), sizeof(float complex)), columns + 3};
    au_rng rng = au_rng_for((uint64_t)rows, "matrix", (uint64_t)columns);
    au_rng_normals(&rng, (float *)x.at, 2 * x.stride * rows, 1);
    return x;
}

TEST(products_match_plain_sums_across_blocks) {
    enum { M = 101, N = 43, K = 67 };
    for (int flags = 0; flags < 8; flags++) {
        AU_SCOPE(scope);
        au_matrix a = random_matrix(&scope, M, K);
        au_matrix b = flags & AU_ADJOINT ? random_matrix(&scope, N, K) : random_matrix(&scope, K, N);
        au_matrix before = random_matrix(&scope, M, N);
        au_matrix c = random_matrix(&scope, M, N);
        au_complex_product(M, N, K, a, b, c, flags);
        for (long i = 0; i < M; i++) {
            for (long j = 0; j < N; j++) {
                double complex sum = 0;
                for (long p = 0; p < K; p++)
                    sum += a.at[i * a.stride + p] *
                           (flags & AU_ADJOINT ? conjf(b.at[j * b.stride + p]) : b.at[p * b.stride + j]);
                sum = (flags & AU_NEGATIVE ? -sum : sum) + (flags & AU_ACCUMULATE ? before.at[i * c.stride + j] : 0);
                assert_near(cabs(c.at[i * c.stride + j] - sum), 0, 1e-4);
            }
            assert_near(cabsf(c.at[i * c.stride + N] - before.at[i * c.stride + N]), 0, 0);
        }
    }
}

/* With k = X Xᴴ, M X has orthonormal rows. */
TEST(the_inverse_factor_whitens) {
    static const int sizes[] = {1, 3, 8, 9, 19, 150};
    for (int s = 0; s < AU_COUNT(sizes); s++) {
        AU_SCOPE(scope);
        int n = sizes[s];
        au_matrix x = random_matrix(&scope, n, 2 * n);
        au_matrix k = random_matrix(&scope, n, n);
        au_matrix white = random_matrix(&scope, n, 2 * n);
        float complex *work = random_matrix(&scope, n, n).at;
        au_complex_product(n, n, 2 * n, x, x, k, AU_ADJOINT);
        assert_true(au_invert_cholesky(n, k, work));
        au_complex_product(n, 2 * n, n, k, x, white, AU_PLAIN);
        au_complex_product(n, n, 2 * n, white, white, k, AU_ADJOINT);
        for (long i = 0; i < (long)n * n; i++)
            assert_near(cabsf(k.at[i / n * k.stride + i % n] - (i / n == i % n)), 0, 1e-4);
        k.at[(n - 1) * (k.stride + 1)] = -1;
        assert_false(au_invert_cholesky(n, k, work));
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(products_match_plain_sums_across_blocks),
        cmocka_unit_test(the_inverse_factor_whitens),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
