#include "tree/leaf.h"

#include "core/groups.h"
#include "core/linalg.h"
#include "core/moderated.h"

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

static rds_moderated leaf_window(rds_work *work, const rds_sample *sample, rds_kernel kernel,
                                 const double *h)
{
    rds_moderated window = rds_moderated_window(work, sample, kernel, h, 1);
    const rds_span above = window.side[RDS_ABOVE];
    window.absorb_all = 1;
    /* The kernel carries a factor 1 / h, which matters when the sides' bandwidths differ. */
    if (isfinite(h[0]) && isfinite(h[1])) rds_scale(above.n, h[0] / h[1], window.k + above.first);
    return window;
}

rds_status rds_leaf_regress(rds_work *work, const rds_sample *sample, const rds_method *method,
                            int order, const double *h, int homoskedastic, rds_leaf_jumps *jumps)
{
    const size_t n = sample->n, terms = (size_t)order + 1;
    const rds_moderated window = leaf_window(work, sample, method->kernel, h);
    if (window.span.n != n) return RDS_BAD_INPUT;
    rds_moderated_fit fit = {.jumps = jumps->jump, .residuals = jumps->psi};
    fit.weights = RDS_NEW(work, double, n);
    fit.dropped = RDS_NEW(work, int, sample->n_covariates + sample->n_factors);
    RDS_TRY(rds_moderated_solve(work, &window, method, order, &fit));
    const size_t parameters =
        fit.rank - rds_min_size(fit.rank - 2 * terms, nested_levels(work, sample));
    const rds_hat counts = {.n = n, .parameters = parameters, .cluster = sample->cluster};
    for (size_t v = 0; v < window.outcomes; v++) {
        double *e = jumps->psi + v * n;
        if (homoskedastic) {
            RDS_TRY(pool_residuals(sample, terms, parameters, fit.weights, e));
            continue;
        }
        if (method->vce == RDS_HC1 || method->vce == RDS_CR1)
            RDS_TRY(rds_correct_residuals(work, method->vce, &counts, e, NULL));
        for (size_t i = 0; i < n; i++) e[i] *= fit.weights[i];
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
    *df = rds_satterthwaite(groups, mass);
    return RDS_OK;
}
