/* Routines for effects by subgroup, or linear in moderators. */
#include <limits.h>

#include "bind/design.h"
#include "core/groups.h"
#include "core/moderated.h"
#include "core/sort.h"

enum { MOST_COLUMNS = 1000 };

/* W on the window's rows: ones, then the columns of the argument `moderators`. */
static const double *read_basis(const rds_call *call, const rds_moderated *window, const int *order)
{
    const size_t n = window->span.n, all = window->sample->n;
    double *w = RDS_NEW(call->work, double, n * window->m);
    for (size_t i = 0; i < n; i++) w[i] = 1;
    const double *given = rds_arg_doubles(call, "moderators", all * (window->m - 1), RDS_FINITE);
    for (size_t l = 1; l < window->m; l++) {
        for (size_t i = 0; i < n; i++) {
            const size_t row = window->span.first + i;
            w[l * n + i] = given[(l - 1) * all + (order ? (size_t)order[row] : row)];
        }
    }
    return w;
}

/* Adds the counts per side, and says whether they allow a fit of the order, with a variance. */
static rds_status count_window(const rds_call *call, const rds_moderated *window, int order,
                               const double *h)
{
    const rds_sample *sample = window->sample;
    int *all = rds_out_ints(call, "n_side", 2), *inside = rds_out_ints(call, "n_window", 2);
    int *distinct = rds_out_ints(call, "n_distinct", 2);
    int *clusters = sample->cluster ? rds_out_ints(call, "n_clusters", 2) : NULL;
    for (int side = 0; side < 2; side++) {
        const size_t first = window->span.first + window->side[side].first;
        const size_t n = window->side[side].n;
        all[side] = (int)rds_sample_side(sample, side).n;
        inside[side] = (int)n;
        if (n == 0) continue;
        distinct[side] = (int)rds_count_distinct(n, sample->score + first);
        if (clusters)
            clusters[side] = (int)rds_count_groups(call->work, n, sample->cluster + first);
    }
    for (int side = 0; side < 2; side++) {
        const int thin = distinct[side] <= order || inside[side] <= order + 1;
        if (!thin && (!clusters || clusters[side] > 1)) continue;
        rds_put_failure(call, &(rds_failure){side, order, h[side]});
        return thin ? RDS_THIN : RDS_FEW_CLUSTERS;
    }
    return RDS_OK;
}

RDS_ROUTINE(moderated_jumps)
{
    static const char *const names[2][3] = {{"jumps", "weights", "residuals"},
                                            {"jumps_bc", "weights_bc", "residuals_bc"}};
    const int *order;
    const rds_sample sample = rds_arg_sorted_sample(call, &order);
    const rds_method method = rds_arg_method(call, sample.cluster != NULL);
    rds_require(call, method.vce != RDS_NN, "vce_code");
    const double *h = rds_arg_bandwidths(call, "h");
    const size_t m = (size_t)rds_arg_int(call, "columns", 1, MOST_COLUMNS);
    rds_moderated window = rds_moderated_window(call->work, &sample, method.kernel, h, m);
    RDS_TRY(count_window(call, &window, method.bias_degree, h));
    if (m > 1) window.w = read_basis(call, &window, order);

    const size_t n = window.span.n, first = window.span.first;
    int *rank = rds_out_ints(call, "rank", 2);
    rds_moderated_fit fit = {0};
    fit.dropped = rds_out_ints(call, "dropped", sample.n_covariates + sample.n_factors);
    for (int which = 0; which < 2; which++) {
        fit.jumps = rds_out_matrix(call, names[which][0], m, window.outcomes);
        fit.weights = rds_out_matrix(call, names[which][1], n, m);
        fit.residuals = rds_out_matrix(call, names[which][2], n, window.outcomes);
        const int degree = which == RDS_ROBUST ? method.bias_degree : method.degree;
        const rds_status status = rds_moderated_solve(call->work, &window, &method, degree, &fit);
        if (status == RDS_SINGULAR) rds_put_int(call, "blamed_column", (int)fit.blamed + 1);
        RDS_TRY(status);
        rank[which] = (int)fit.rank;
    }
    rds_put_int(call, "saturated", fit.saturated);
    rds_put_rows(call, "rows", window.span, order);
    const double noise[] = {rds_rounding_noise(n, sample.y + first),
                            sample.d ? rds_rounding_noise(n, sample.d + first) : 0};
    rds_put_doubles(call, "noise", 2, noise);
    return RDS_OK;
}
