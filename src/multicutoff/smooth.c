#include "multicutoff/smooth.h"

#include <string.h>

#include "core/linalg.h"

#define MARGIN 1.05
#define GROWTH 1.5
#define LEAST_PIVOT 1e-10

typedef struct {
    const rds_mc_smoother *smoother;
    const rds_mc_cells *cells;
    const double *scale; /* per result, or NULL for one result per cell */
    const double *reach; /* per cell: the least window, in bandwidths */
    const rds_mc_weights *out;
    rds_status *status; /* per result */
} job;

/* The weighted regression around one cell. Arrays over cutoffs hold the n that are in the window.
 */
typedef struct {
    size_t n;
    double width[RDS_MC_MAX_AXES];
    size_t *member;
    double *k, *u, *basis, *weight; /* u and basis have a column per axis and per term */
    double *root, *small_root, *target, *solution;
} local_fit;

static local_fit new_fit(rds_work *work, const rds_mc_smoother *smoother)
{
    const size_t n = smoother->cutoffs.n, terms = smoother->monomials.terms;
    local_fit fit = {.member = RDS_NEW(work, size_t, n)};
    fit.k = RDS_NEW(work, double, n);
    fit.u = RDS_NEW(work, double, smoother->cutoffs.axes * n);
    fit.basis = RDS_NEW(work, double, terms * n);
    fit.weight = RDS_NEW(work, double, n);
    fit.root = RDS_NEW(work, double, terms * terms);
    fit.small_root = RDS_NEW(work, double, terms * terms);
    fit.target = RDS_NEW(work, double, terms);
    fit.solution = RDS_NEW(work, double, terms);
    return fit;
}

/* The distance, in bandwidths, from a cell to its `wanted`-th nearest distinct cutoff. */
static double nearest_reach(const rds_mc_smoother *smoother, const rds_mc_cells *cells, size_t cell,
                            size_t wanted, double *nearest)
{
    size_t held = 0;
    for (size_t j = 0; j < smoother->n_distinct; j++) {
        double far = 0;
        for (size_t k = 0; k < smoother->cutoffs.axes; k++) {
            const double gap = fabs(smoother->distinct[k * smoother->n_distinct + j] -
                                    cells->centroid[k * cells->n + cell]);
            far = fmax(far, gap / smoother->bandwidth[k]);
        }
        if (held == wanted && far >= nearest[held - 1]) continue;
        size_t slot = held < wanted ? held++ : held - 1;
        for (; slot > 0 && nearest[slot - 1] > far; slot--) nearest[slot] = nearest[slot - 1];
        nearest[slot] = far;
    }
    return held ? nearest[held - 1] : 0;
}

static const double *least_windows(rds_work *work, const rds_mc_smoother *smoother,
                                   const rds_mc_cells *cells)
{
    const size_t wanted = 2 * smoother->monomials.terms;
    double *reach = RDS_ZEROS(work, double, cells->n), *nearest = RDS_NEW(work, double, wanted);
    for (size_t cell = 0; smoother->widen && cell < cells->n; cell++) {
        rds_poll(work);
        reach[cell] = MARGIN * nearest_reach(smoother, cells, cell, wanted, nearest);
    }
    return reach;
}

static void gather_window(const job *task, size_t cell, double scale, local_fit *fit)
{
    const rds_mc_cloud *cutoffs = &task->smoother->cutoffs;
    double centre[RDS_MC_MAX_AXES];
    for (size_t k = 0; k < cutoffs->axes; k++) {
        centre[k] = task->cells->centroid[k * task->cells->n + cell];
        fit->width[k] = scale * task->smoother->bandwidth[k];
    }
    size_t n = 0;
    for (size_t j = 0; j < cutoffs->n; j++) {
        double weight = cutoffs->weight[j];
        for (size_t k = 0; k < cutoffs->axes && weight > 0; k++) {
            const double u = (cutoffs->z[k * cutoffs->n + j] - centre[k]) / fit->width[k];
            weight *= rds_kernel_weight(task->smoother->kernel, u);
            fit->u[k * cutoffs->n + n] = u;
        }
        if (!(weight > 0)) continue;
        fit->member[n] = j;
        fit->k[n++] = weight;
    }
    fit->n = n;
}

static void times(size_t n, const double *by, double *x)
{
    RDS_SIMD
    for (size_t i = 0; i < n; i++) x[i] *= by[i];
}

/* Builds the regressors and factors their Gram matrix. Returns whether it has full rank. */
static int factor_window(const rds_mc_smoother *smoother, local_fit *fit)
{
    const size_t n = fit->n, terms = smoother->monomials.terms;
    if (n < terms) return 0;
    for (size_t i = 0; i < n; i++) fit->basis[i] = smoother->cutoffs.multiplier[fit->member[i]];
    for (size_t t = 1; t < terms; t++) {
        double *column = memcpy(fit->basis + t * n, fit->basis, n * sizeof *column);
        for (size_t k = 0; k < smoother->cutoffs.axes; k++)
            for (int p = smoother->monomials.power[k * terms + t]; p > 0; p--)
                times(n, fit->u + k * smoother->cutoffs.n, column);
    }
    for (size_t t = 0; t < terms; t++)
        for (size_t s = t; s < terms; s++)
            fit->root[t * terms + s] = rds_dot3(n, fit->k, fit->basis + t * n, fit->basis + s * n);
    return rds_cholesky(terms, fit->root) > LEAST_PIVOT;
}

/* The cell's moments, in units of the window. */
static void set_target(const job *task, size_t cell, local_fit *fit)
{
    const rds_mc_monomials *monomials = &task->smoother->monomials;
    for (size_t t = 0; t < monomials->terms; t++) {
        fit->target[t] = task->cells->moment[t * task->cells->n + cell];
        for (size_t k = 0; k < task->smoother->cutoffs.axes; k++)
            for (int p = monomials->power[k * monomials->terms + t]; p > 0; p--)
                fit->target[t] /= fit->width[k];
    }
}

/* The weights k E G^-1 target of the fit on the first `used` terms, whose factor is the leading
 * block of the whole. A second pass removes the error that the normal equations leave. */
static void solve_weights(size_t terms, size_t used, local_fit *fit)
{
    const size_t n = fit->n;
    for (size_t t = 0; t < used; t++)
        memcpy(fit->small_root + t * used + t, fit->root + t * terms + t,
               (used - t) * sizeof *fit->root);
    memset(fit->weight, 0, n * sizeof *fit->weight);
    for (int pass = 0; pass < 2; pass++) {
        for (size_t t = 0; t < used; t++)
            fit->solution[t] =
                fit->target[t] - (pass ? rds_dot3(n, fit->k, fit->basis + t * n, fit->weight) : 0);
        rds_cholesky_solve(used, fit->small_root, fit->solution);
        for (size_t t = 0; t < used; t++)
            rds_axpy(n, fit->solution[t], fit->basis + t * n, fit->weight);
    }
    times(n, fit->k, fit->weight);
}

static rds_status add_cell(const job *task, size_t cell, double scale, size_t result,
                           local_fit *fit)
{
    const rds_mc_smoother *smoother = task->smoother;
    const size_t count = smoother->cutoffs.n, terms = smoother->monomials.terms;
    double used = fmax(scale, task->reach[cell]);
    for (int complete = 0;; used *= GROWTH) {
        gather_window(task, cell, used, fit);
        if (factor_window(smoother, fit)) break;
        /* Once every cutoff is well inside the window, a wider one cannot help. */
        complete += fit->n == count;
        if (complete > 3 || !isfinite(used)) return RDS_SINGULAR;
    }
    set_target(task, cell, fit);
    for (int which = 0; which < 2; which++) {
        solve_weights(terms, which ? terms : smoother->plain_terms, fit);
        double *total = task->out->weight[which] + result * count;
        for (size_t i = 0; i < fit->n; i++) total[fit->member[i]] += fit->weight[i];
    }
    double size = 0;
    for (size_t i = 0; i < fit->n; i++) size += fabs(fit->basis[i] * fit->weight[i]);
    task->out->amplification[result] += task->cells->mass[cell] * size / fabs(fit->target[0]);
    if (used > scale) task->out->widened[result] += task->cells->mass[cell];
    return RDS_OK;
}

static void run_result(rds_work *work, size_t result, void *data)
{
    const job *task = data;
    local_fit fit = new_fit(work, task->smoother);
    rds_status status = task->scale ? RDS_OK : add_cell(task, result, 1, result, &fit);
    for (size_t cell = 0; task->scale && cell < task->cells->n && status == RDS_OK; cell++) {
        rds_poll(work);
        status = add_cell(task, cell, task->scale[result], result, &fit);
    }
    task->status[result] = status;
}

static rds_status run(rds_work *work, job *task, size_t results, size_t fits)
{
    const double terms = (double)task->smoother->monomials.terms;
    task->reach = least_windows(work, task->smoother, task->cells);
    task->status = RDS_NEW(work, rds_status, results);
    rds_parallel(work, results, (double)fits * (double)task->smoother->cutoffs.n * terms * terms,
                 run_result, task);
    for (size_t result = 0; result < results; result++) RDS_TRY(task->status[result]);
    return RDS_OK;
}

rds_status rds_mc_integrate(rds_work *work, const rds_mc_smoother *smoother,
                            const rds_mc_cells *cells, size_t count, const double *scale,
                            const rds_mc_weights *out)
{
    job task = {.smoother = smoother, .cells = cells, .scale = scale, .out = out};
    return run(work, &task, count, count * cells->n);
}

rds_status rds_mc_evaluate(rds_work *work, const rds_mc_smoother *smoother,
                           const rds_mc_cells *cells, const rds_mc_weights *out)
{
    job task = {.smoother = smoother, .cells = cells, .out = out};
    return run(work, &task, cells->n, cells->n);
}
