/* Routines for the estimate at one cutoff, its bandwidths and its weights. */
#include "core/estimate.h"

#include <string.h>

#include "bind/design.h"
#include "core/groups.h"
#include "core/sort.h"

RDS_ROUTINE(select_bandwidths)
{
    const rds_sample sample = rds_arg_sorted_sample(call, NULL);
    const rds_method method = rds_arg_method(call, sample.cluster != NULL);
    const rds_selector selector = rds_arg_selector(call);
    rds_bandwidths chosen;
    const rds_status status =
        rds_arg_flag(call, "ik")
            ? rds_select_ik(&sample, method.kernel, &chosen)
            : rds_select_bandwidths(call->work, &sample, &method, &selector, &chosen);
    rds_put_failure(call, &chosen.failure);
    rds_put_doubles(call, "h", 2, chosen.h);
    rds_put_doubles(call, "b", 2, chosen.b);
    rds_put_doubles(call, "d", 2, chosen.d);
    rds_put_double(call, "pilot", chosen.pilot);
    rds_put_int(call, "fell_back", chosen.fell_back);
    return status;
}

/* Per side: all rows, and the rows, distinct scores and clusters inside h. */
static void put_counts(const rds_call *call, const rds_sample *sample, const rds_limit *limits)
{
    int *all = rds_out_ints(call, "n_side", 2), *inside = rds_out_ints(call, "n_window", 2);
    int *distinct = rds_out_ints(call, "n_distinct", 2);
    int *clusters = sample->cluster ? rds_out_ints(call, "n_clusters", 2) : NULL;
    for (int side = 0; side < 2; side++) {
        const rds_poly *fit = &limits[side].fit[RDS_PLAIN];
        const rds_span window = fit->window;
        all[side] = (int)fit->rows.n;
        inside[side] = (int)window.n;
        distinct[side] = (int)rds_count_distinct(window.n, fit->rows.score + window.first);
        if (clusters)
            clusters[side] =
                (int)rds_count_groups(call->work, window.n, fit->rows.cluster + window.first);
    }
}

/* The fitted polynomials in (score - cutoff) / `curve_unit`, a column per side and variable. */
static void put_curves(const rds_call *call, const rds_sample *sample, const rds_estimate *estimate)
{
    const int terms = estimate->side[0].fit[RDS_PLAIN].order + 1, variables = sample->d ? 2 : 1;
    const double unit = 1 / estimate->side[RDS_ABOVE].fit[RDS_ROBUST].inverse_half;
    double *out = rds_out_matrix(call, "curves", (size_t)terms, 2 * (size_t)variables);
    rds_put_double(call, "curve_unit", unit);
    for (int v = 0; v < variables; v++) {
        for (int side = 0; side < 2; side++) {
            const rds_poly *fit = &estimate->side[side].fit[RDS_PLAIN];
            const rds_curve curve = rds_poly_regress(fit, estimate->variable[side][v]);
            for (int j = 0; j < terms; j++) *out++ = rds_poly_coefficient(fit, &curve, j, unit);
        }
    }
}

static void put_matrix(const rds_call *call, const char *name, size_t rows, size_t columns,
                       const double *x)
{
    memcpy(rds_out_matrix(call, name, rows, columns), x, rows * columns * sizeof *x);
}

RDS_ROUTINE(estimate)
{
    const int *order;
    const rds_sample sample = rds_arg_sorted_sample(call, &order);
    const rds_method method = rds_arg_method(call, sample.cluster != NULL);
    rds_estimate fit;
    const rds_status status =
        rds_estimate_effect(call->work, &sample, &method, rds_arg_bandwidths(call, "h"),
                            rds_arg_bandwidths(call, "b"), rds_arg_flag(call, "separate"), &fit);
    rds_put_failure(call, &fit.failure);
    if (status != RDS_OK && status != RDS_NO_VARIATION) return status;
    const size_t m = fit.quantities;
    rds_put_doubles(call, "estimate", m, fit.value[RDS_PLAIN]);
    rds_put_doubles(call, "estimate_bc", m, fit.value[RDS_ROBUST]);
    put_matrix(call, "vcov", m, m, fit.cov[RDS_PLAIN]);
    put_matrix(call, "vcov_bc", m, m, fit.cov[RDS_ROBUST]);
    rds_put_int(call, "saturated", fit.saturated);
    put_counts(call, &sample, fit.side);
    put_curves(call, &sample, &fit);
    if (fit.adjustment.dropped) {
        rds_put_doubles(call, "gamma", sample.n_covariates, fit.adjustment.of[0].gamma);
        rds_put_ints(call, "dropped", sample.n_covariates + sample.n_factors,
                     fit.adjustment.dropped);
        rds_put_double(call, "n_adjusters", (double)fit.adjustment.columns);
    }
    if (rds_arg_flag(call, "influence")) {
        rds_put_rows(call, "rows", fit.span, order);
        put_matrix(call, "psi", fit.span.n, m, fit.psi[RDS_PLAIN]);
        put_matrix(call, "psi_bc", fit.span.n, m, fit.psi[RDS_ROBUST]);
    }
    return status;
}

/* The covariance of the columns of `psi`, summed within `cluster` if there is one. */
RDS_ROUTINE(influence_cov)
{
    const size_t length = rds_arg_length(call, "psi");
    const size_t m = (size_t)rds_arg_int(call, "columns", 1, 46340), n = length / m;
    const double *psi = rds_arg_doubles(call, "psi", n * m, RDS_FINITE);
    const int *cluster = rds_opt_codes(call, "cluster", n, INT32_MAX);
    rds_influence_cov(call->work, n, m, psi, cluster, rds_out_matrix(call, "cov", m, m));
    return RDS_OK;
}

/* The covariance of estimates on disjoint rows, from each row's `psi`, `group` and `cluster`. */
RDS_ROUTINE(grouped_cov)
{
    const size_t n = rds_arg_length(call, "psi");
    const size_t groups = (size_t)rds_arg_int(call, "groups", 1, 46340);
    const double *psi = rds_arg_doubles(call, "psi", n, RDS_FINITE);
    const int *group = rds_arg_codes(call, "group", n, groups);
    const int *cluster = rds_opt_codes(call, "cluster", n, INT32_MAX);
    rds_grouped_cov(call->work, n, psi, group, groups, cluster,
                    rds_out_matrix(call, "cov", groups, groups));
    return RDS_OK;
}
