#include "multicutoff/jumps.h"

#include "core/groups.h"
#include "core/linalg.h"
#include "multicutoff/layout.h"

typedef struct {
    const rds_mc_sides *sides;
    const rds_method *method;
    size_t outcomes;
    const double *y;
    const rds_mc_jumps *out;
    rds_status *status; /* per cutoff */
} job;

static rds_status constant_limit(rds_work *work, const rds_rows *rows, rds_kernel kernel, double h,
                                 rds_limit *limit)
{
    RDS_TRY(rds_poly_fit(rows, kernel, 0, h, &limit->fit[RDS_PLAIN]));
    limit->fit[RDS_ROBUST] = limit->fit[RDS_PLAIN];
    limit->span = limit->fit[RDS_PLAIN].window;
    limit->weight[RDS_PLAIN] = limit->weight[RDS_ROBUST] = RDS_NEW(work, double, limit->span.n);
    limit->deriv = 0;
    rds_poly_weights(&limit->fit[RDS_PLAIN], 0, 1, limit->span, limit->weight[RDS_PLAIN]);
    return RDS_OK;
}

static rds_status add_side(rds_work *work, const job *task, size_t s)
{
    const rds_mc_sides *sides = task->sides;
    const rds_mc_jumps *out = task->out;
    const size_t j = s / 2, total = sides->offset[2 * sides->n_cutoffs];
    const double sign = s % 2 ? 1 : -1, *y = task->y + sides->offset[s];
    const rds_rows rows = rds_mc_run(&sides->units, sides->side[s], sides->cutoff[j]);
    rds_limit limit;
    if (sides->constant[j])
        RDS_TRY(constant_limit(work, &rows, task->method->kernel, sides->h[s], &limit));
    else
        RDS_TRY(
            rds_limit_weights(work, &rows, task->method, sides->h[s], sides->b[s], &limit, NULL));
    for (int which = 0; which < 2; which++) {
        out->working[which][j] += rds_dot(limit.span.n, limit.weight[which], limit.weight[which]);
        for (size_t v = 0; v < task->outcomes; v++)
            out->jump[which][v * sides->n_cutoffs + j] +=
                sign * rds_limit_value(&limit, which, y + v * total);
    }
    if (!out->psi[RDS_PLAIN]) return RDS_OK;
    const size_t first = sides->offset[s] + limit.span.first;
    double *plain = out->psi[RDS_PLAIN] + first, *robust = out->psi[RDS_ROBUST] + first;
    RDS_TRY(rds_limit_influence(work, &limit, task->method, y, plain, robust, NULL));
    rds_scale(limit.span.n, sign, plain);
    rds_scale(limit.span.n, sign, robust);
    return RDS_OK;
}

static void fit_cutoff(rds_work *work, size_t j, void *data)
{
    const job *task = data;
    task->status[j] = add_side(work, task, 2 * j);
    if (task->status[j] == RDS_OK) task->status[j] = add_side(work, task, 2 * j + 1);
}

rds_status rds_mc_estimate(rds_work *work, const rds_mc_sides *sides, const rds_method *method,
                           size_t outcomes, const double *y, const rds_mc_jumps *out)
{
    const size_t count = sides->n_cutoffs;
    job task = {sides, method, outcomes, y, out, RDS_NEW(work, rds_status, count)};
    rds_parallel(work, count, 50 * (double)sides->offset[2 * count], fit_cutoff, &task);
    for (size_t j = 0; j < count; j++) RDS_TRY(task.status[j]);
    return RDS_OK;
}

/* The sum of the products of the influence terms of the units that sides s and t share. */
static double shared(const rds_mc_sides *sides, const double *psi, size_t s, size_t t)
{
    const rds_span a = sides->side[s], b = sides->side[t];
    const size_t first = rds_max_size(a.first, b.first);
    const size_t end = rds_min_size(a.first + a.n, b.first + b.n);
    if (end <= first) return 0;
    return rds_dot(end - first, psi + sides->offset[s] + (first - a.first),
                   psi + sides->offset[t] + (first - b.first));
}

/* The units between two cutoffs add a 2 x 2 block to the covariance. Its Cholesky factor gives two
 * rows of the root: 2 j + 1, which cutoffs j and j + 1 share, and 2 j + 2. */
rds_mc_root rds_mc_unit_root(rds_work *work, const rds_mc_sides *sides, const double *psi,
                             double *neighbour)
{
    const size_t count = sides->n_cutoffs;
    int *row = RDS_NEW(work, int, 3 * count), *column = RDS_NEW(work, int, 3 * count);
    double *value = RDS_NEW(work, double, 3 * count), carried = 0;
    for (size_t j = 0; j < count; j++) {
        const size_t below = 2 * j, above = below + 1;
        const double upper = sqrt(shared(sides, psi, above, above));
        const double lower = sqrt(fmax(0, shared(sides, psi, below, below) - carried * carried));
        const double entries[3] = {carried, lower, upper};
        const size_t rows[3] = {j ? below - 1 : below, below, above};
        for (size_t e = 0; e < 3; e++) {
            row[3 * j + e] = (int)rows[e];
            column[3 * j + e] = (int)j;
            value[3 * j + e] = entries[e];
        }
        neighbour[j] = j + 1 < count ? shared(sides, psi, above, above + 1) : 0;
        carried = upper > 0 ? neighbour[j] / upper : 0;
    }
    return (rds_mc_root){3 * count, 2 * count, count, row, column, value};
}

rds_mc_root rds_mc_cluster_root(rds_work *work, const rds_mc_sides *sides, const double *psi)
{
    const size_t count = sides->n_cutoffs, total = sides->offset[2 * count];
    int *row = RDS_NEW(work, int, total), *column = RDS_NEW(work, int, total);
    int *compact = RDS_NEW(work, int, total);
    double *value = RDS_ZEROS(work, double, total);
    size_t used = 0, rows = 0;
    for (size_t j = 0; j < count; j++) {
        rds_poll(work);
        const size_t start = sides->offset[2 * j], n = sides->offset[2 * j + 2] - start;
        const int *cluster = sides->units.cluster + sides->side[2 * j].first;
        const rds_block *mark = rds_mark(work);
        const size_t groups = rds_recode(work, n, cluster, compact);
        rds_release(work, mark);
        for (size_t i = 0; i < n; i++) {
            const size_t entry = used + (size_t)compact[i];
            row[entry] = cluster[i];
            column[entry] = (int)j;
            value[entry] += psi[start + i];
            rows = rds_max_size(rows, (size_t)cluster[i] + 1);
        }
        used += groups;
    }
    return (rds_mc_root){used, rows, count, row, column, value};
}
