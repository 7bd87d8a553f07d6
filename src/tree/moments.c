#include "tree/moments.h"

#include <math.h>

static const double SINGULAR_PIVOT = 1e-10;

static void set_target(rds_basis *basis, size_t side, int deriv)
{
    const double at_cutoff = -basis->center[side] * basis->scale[side];
    double *target = basis->target[side];
    double power = side == 0 ? -1 : 1;
    target[0] = 0;
    for (size_t j = deriv == 0 ? 0 : 1; j < RDS_MAX_TERMS; j++) {
        target[j] = deriv == 0 ? power : (double)j * power * basis->scale[side];
        power *= at_cutoff;
    }
}

void rds_basis_init(rds_basis *basis, size_t n, const double *x, const unsigned char *side,
                    int deriv, double *v)
{
    double low[3] = {INFINITY, INFINITY, INFINITY}, high[3] = {-INFINITY, -INFINITY, -INFINITY};
    for (size_t i = 0; i < n; i++) {
        if (x[i] < low[side[i]]) low[side[i]] = x[i];
        if (x[i] > high[side[i]]) high[side[i]] = x[i];
    }
    for (size_t s = 0; s < 2; s++) {
        basis->center[s] = high[s] >= low[s] ? low[s] / 2 + high[s] / 2 : 0;
        basis->scale[s] = high[s] > low[s] ? 2 / (high[s] - low[s]) : 1;
        set_target(basis, s, deriv);
    }
    for (size_t i = 0; i < n; i++) {
        v[i] = side[i] > 1 ? 0 : (x[i] - basis->center[side[i]]) * basis->scale[side[i]];
    }
}

int rds_gram_factor(rds_gram *gram, const double *sums, size_t terms)
{
    double scaled[RDS_MAX_TERMS]; /* row i of L D */
    gram->terms = terms;
    for (size_t i = 0; i < terms; i++) {
        double pivot = sums[2 * i];
        for (size_t j = 0; j < i; j++) {
            scaled[j] = sums[i + j];
            for (size_t m = 0; m < j; m++) scaled[j] -= scaled[m] * gram->lower[j][m];
            gram->lower[i][j] = scaled[j] * gram->inverse_pivot[j];
            pivot -= scaled[j] * gram->lower[i][j];
        }
        /* Against sums[0], the largest diagonal entry: after a subtraction of sums, a small
         * diagonal entry can itself be nothing but rounding error. */
        if (!(pivot > SINGULAR_PIVOT * sums[0])) return 0;
        gram->inverse_pivot[i] = 1 / pivot;
    }
    return 1;
}

void rds_gram_solve(const rds_gram *gram, const double *rhs, double *solution)
{
    const size_t terms = gram->terms;
    for (size_t i = 0; i < terms; i++) {
        double value = rhs[i];
        for (size_t j = 0; j < i; j++) value -= gram->lower[i][j] * solution[j];
        solution[i] = value;
    }
    for (size_t i = terms; i-- > 0;) {
        double value = solution[i] * gram->inverse_pivot[i];
        for (size_t j = i + 1; j < terms; j++) value -= gram->lower[j][i] * solution[j];
        solution[i] = value;
    }
}
