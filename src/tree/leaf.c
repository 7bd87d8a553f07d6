#include "tree/leaf.h"

#include <string.h>

#include "core/groups.h"
#include "core/linalg.h"
#include "core/wls.h"
#include "tree/moments.h"

static double *kernel_weights(rds_work *work, const rds_sample *sample, rds_kernel kernel,
                              const double *h)
{
    double *k = RDS_NEW(work, double, sample->n);
    /* The kernel carries a factor 1 / h, which matters when the sides' bandwidths differ. */
    const double ratio = isfinite(h[0]) && isfinite(h[1]) ? h[0] / h[1] : 1;
    for (size_t i = 0; i < sample->n; i++) {
        const int side = i >= sample->n_below;
        k[i] = rds_kernel_weight(kernel, (sample->score[i] - sample->cutoff) / h[side]) *
               (side ? ratio : 1) * (sample->weight ? sample->weight[i] : 1);
    }
    return k;
}

/* Writes each side's powers to the first 2 * terms columns of x, which is zero on entry, and the
 * contrast of their coefficients that is the jump. */
static void fill_powers(rds_work *work, const rds_sample *sample, size_t terms, int deriv,
                        double *x, double *contrast)
{
    const size_t n = sample->n;
    unsigned char *side = RDS_NEW(work, unsigned char, n);
    double *v = RDS_NEW(work, double, n);
    rds_basis basis;
    for (size_t i = 0; i < n; i++) {
        side[i] = i >= sample->n_below;
        v[i] = sample->score[i] - sample->cutoff;
    }
    rds_basis_init(&basis, n, v, side, deriv, v);
    for (size_t i = 0; i < n; i++) {
        double power = 1;
        for (size_t j = 0; j < terms; j++) {
            x[(side[i] * terms + j) * n + i] = power;
            power *= v[i];
        }
    }
    for (size_t s = 0; s < 2; s++) memcpy(contrast + s * terms, basis.target[s], terms * sizeof *x);
}

/* The levels of the factors that are nested in the clusters. Summing within clusters already
 * allows for them, so they cost no degrees of freedom. */
static size_t nested_levels(rds_work *work, const rds_sample *sample)
{
    size_t total = 0;
    for (size_t f = 0; sample->cluster && f < sample->n_factors; f++) {
        const int *code = sample->factors[f].code;
        size_t *home = RDS_ZEROS(work, size_t, sample->factors[f].levels), levels = 0;
        int nested = 1;
        for (size_t i = 0; i < sample->n && nested; i++) {
            const size_t cluster = (size_t)sample->cluster[i] + 1;
            levels += home[code[i]] == 0;
            nested = home[code[i]] == 0 || home[code[i]] == cluster;
            home[code[i]] = cluster;
        }
        if (nested && levels > 0) total += levels - 1;
    }
    return total;
}

/* Scales each side's residuals by sqrt(sum l^2 / df), so that their products sum to the
 * homoskedastic variances and covariances. A side bears its own polynomial, and its share of the
 * other coefficients. */
static rds_status pool_residuals(const rds_sample *sample, size_t terms, size_t parameters,
                                 const double *l, double *e)
{
    const double shared = ((double)parameters - 2 * (double)terms) / (double)sample->n;
    for (int side = 0; side < 2; side++) {
        const size_t first = rds_side_start(sample, side);
        const size_t rows = side ? sample->n - first : sample->n_below;
        const double df = (double)rows * (1 - shared) - (double)terms;
        if (!(df > 0)) return RDS_THIN;
        rds_scale(rows, sqrt(rds_dot(rows, l + first, l + first) / df), e + first);
    }
    return RDS_OK;
}

static rds_status factor_design(rds_work *work, const rds_sample *sample, size_t terms, int deriv,
                                const double *k, rds_wls *wls, double *l)
{
    const size_t n = sample->n, p = 2 * terms + sample->n_covariates;
    double *x = RDS_ZEROS(work, double, n * p), *contrast = RDS_ZEROS(work, double, p);
    rds_absorber *absorber = sample->n_factors ? RDS_NEW(work, rds_absorber, 1) : NULL;
    if (absorber) *absorber = rds_absorber_new(work, n, k, sample->n_factors, sample->factors);
    fill_powers(work, sample, terms, deriv, x, contrast);
    for (size_t j = 0; j < sample->n_covariates; j++) {
        rds_centre(n, k, memcpy(x + (2 * terms + j) * n, sample->covariates[j], n * sizeof *x));
    }
    RDS_TRY(rds_wls_factor(work, n, p, x, k, absorber, wls));
    for (size_t j = 0; j < 2 * terms; j++) {
        /* Fixed effects stand in for the second intercept. */
        if (!rds_wls_kept(wls, j) && !(absorber && j == terms)) return RDS_SINGULAR;
    }
    rds_wls_weights(work, wls, contrast, l);
    return RDS_OK;
}

rds_status rds_leaf_regress(rds_work *work, const rds_sample *sample, const rds_method *method,
                            int order, const double *h, int homoskedastic, rds_leaf_jumps *jumps)
{
    const size_t n = sample->n, terms = (size_t)order + 1;
    const double *k = kernel_weights(work, sample, method->kernel, h);
    double *l = RDS_NEW(work, double, n), *hat = RDS_NEW(work, double, n);
    rds_wls wls;
    RDS_TRY(factor_design(work, sample, terms, method->deriv, k, &wls, l));
    rds_wls_leverage(&wls, hat);
    const size_t levels = wls.absorber ? wls.absorber->rank : 0;
    const size_t parameters = wls.rank + levels - rds_min_size(levels, nested_levels(work, sample));
    const rds_hat design = {n, wls.p, parameters, wls.q, k, hat, sample->cluster};
    for (int v = 0; v < (sample->d ? 2 : 1); v++) {
        double *e = memcpy(jumps->psi[v], v ? sample->d : sample->y, n * sizeof *e);
        rds_centre(n, k, e);
        jumps->jump[v] = rds_dot(n, l, e);
        RDS_TRY(rds_wls_solve(work, &wls, e, RDS_NEW(work, double, wls.p)));
        if (homoskedastic) {
            RDS_TRY(pool_residuals(sample, terms, parameters, l, e));
            continue;
        }
        RDS_TRY(rds_correct_residuals(work, method->vce, &design, e, NULL));
        for (size_t i = 0; i < n; i++) e[i] *= l[i];
    }
    return RDS_OK;
}

rds_status rds_leaf_df(rds_work *work, const rds_sample *sample, const rds_method *method,
                       const double *h, int which, double *df)
{
    int *group = sample->cluster ? RDS_NEW(work, int, sample->n) : NULL;
    const size_t groups = group ? rds_recode(work, sample->n, sample->cluster, group) : sample->n;
    double *mass = RDS_ZEROS(work, double, groups);
    for (int side = 0; side < 2; side++) {
        const rds_rows rows = rds_sample_side(sample, side);
        rds_limit limit;
        RDS_TRY(rds_limit_weights(work, &rows, method, h[side], h[side], &limit, NULL));
        const size_t first = rds_side_start(sample, side) + limit.span.first;
        for (size_t i = 0; i < limit.span.n; i++) {
            const double l = limit.weight[which][i];
            mass[group ? (size_t)group[first + i] : first + i] += l * l;
        }
    }
    rds_scale(groups, 1 / rds_sum(groups, mass), mass);
    *df = 1 / rds_dot(groups, mass, mass);
    return RDS_OK;
}
