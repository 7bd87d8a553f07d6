#include "hetero/terms.h"

#include <string.h>

#include "core/linalg.h"
#include "hetero/residualise.h"

static double side_sign(const rds_hetero_data *data, size_t row)
{
    return (row >= data->window->n_below) == (data->assigned_above != 0) ? 1 : -1;
}

/* Overwrites v with what is left after the regression, or after each side's limit if there is none,
 * and sets the levels taken out, below and above. The regression's levels are centred on zero. */
static rds_status split_levels(rds_work *work, const rds_hetero_window *window, const rds_wls *wls,
                               double *v, double *level)
{
    if (wls) {
        double *coef = RDS_NEW(work, double, wls->p);
        RDS_TRY(rds_wls_solve(work, wls, v, coef));
        level[1] = coef[RDS_COLUMN_JUMP] / 2;
        level[0] = -level[1];
        return RDS_OK;
    }
    for (size_t side = 0; side < 2; side++) {
        const size_t first = side ? window->n_below : 0, end = side ? window->n : window->n_below;
        const double limit = rds_dot(end - first, window->weight + first, v + first);
        for (size_t i = first; i < end; i++) v[i] -= limit;
        level[side] += limit;
    }
    return RDS_OK;
}

/* The standard error that errors of 1e-10 of v's spread and 1e-14 of its size would cause. */
static double rounding_error(const rds_hetero_window *window, double mean, const double *centred)
{
    const size_t n = window->n;
    const double spread = sqrt(rds_dot(n, centred, centred) / (double)n);
    return (1e-10 * spread + 1e-14 * fabs(mean)) * sqrt(rds_dot(n, window->weight, window->weight));
}

/* Fills term number `term` with s times the remainder of v. */
static rds_status add_variable(rds_work *work, const rds_hetero_data *data, const rds_wls *wls,
                               const double *v, size_t term, rds_hetero_terms *terms,
                               rds_hetero_variable *variable)
{
    const rds_hetero_window *window = data->window;
    const rds_block *mark = rds_mark(work);
    double *rest = memcpy(RDS_NEW(work, double, window->n), v, window->n * sizeof *v);
    const double mean = rds_centre(window->n, window->kernel, rest);
    double level[2] = {0, 0};
    *variable = (rds_hetero_variable){.rounding = rounding_error(window, mean, rest)};
    if (!isfinite(variable->rounding)) return RDS_OVERFLOW;
    RDS_TRY(split_levels(work, window, wls, rest, level));
    for (size_t i = 0; i < window->n; i++)
        terms->values[i * terms->size + term] = side_sign(data, i) * window->weight[i] * rest[i];
    variable->coef[term] = 1;
    variable->coef[RDS_TERM_WEIGHT] = (data->assigned_above ? 0.5 : -0.5) * (level[1] - level[0]);
    if (!wls) variable->coef[terms->pooled - 1] = mean + (level[0] + level[1]) / 2;
    rds_release(work, mark);
    return RDS_OK;
}

static void add_weights(const rds_hetero_data *data, rds_hetero_terms *terms)
{
    const rds_hetero_window *window = data->window;
    terms->assignment.coef[RDS_TERM_WEIGHT] = 0.5;
    if (terms->pooled) terms->assignment.coef[terms->pooled - 1] = 0.5;
    for (size_t i = 0; i < window->n; i++) {
        double *row = terms->values + i * terms->size;
        row[RDS_TERM_WEIGHT] = window->weight[i];
        if (!terms->pooled) continue;
        row[terms->pooled - 1] = side_sign(data, i) * window->weight[i];
        row[terms->pooled] = window->pooled[i];
    }
}

rds_status rds_hetero_terms_form(rds_work *work, const rds_hetero_data *data,
                                 rds_hetero_terms *terms)
{
    const rds_sample *sample = data->sample;
    const size_t size = (sample->d ? 3U : 2U) + (data->residualise ? 0U : 2U);
    *terms = (rds_hetero_terms){.size = size, .pooled = data->residualise ? 0 : (int)size - 1};
    terms->values = RDS_NEW(work, double, data->window->n * size);
    terms->dropped = RDS_ZEROS(work, int, sample->n_covariates + sample->n_factors);
    add_weights(data, terms);
    terms->treatment = terms->assignment;
    const rds_block *mark = rds_mark(work);
    rds_wls regression;
    if (data->residualise) RDS_TRY(rds_hetero_regression(work, data, &regression, terms->dropped));
    const rds_wls *wls = data->residualise ? &regression : NULL;
    RDS_TRY(add_variable(work, data, wls, sample->y, 1, terms, &terms->outcome));
    if (sample->d) RDS_TRY(add_variable(work, data, wls, sample->d, 2, terms, &terms->treatment));
    rds_release(work, mark);
    return RDS_OK;
}
