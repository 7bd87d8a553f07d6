#include "validity/inequalities.h"

#include <math.h>
#include <string.h>

#include "core/groups.h"
#include "core/rng.h"

enum { DRAWS_PER_TASK = 32 };

/* What each independent unit adds to a table: unit u has the entries start[u]..start[u + 1]-1. */
typedef struct {
    size_t units;
    size_t *start, *slot;
    double *value;
} unit_entries;

typedef struct {
    rds_table_shape shape;
    const rds_inequalities *set;
    double *limit[2]; /* M_0 and M_1, by inequality */
} fitted_set;

static unit_entries new_entries(rds_work *work, size_t units, size_t entries)
{
    return (unit_entries){0, RDS_ZEROS(work, size_t, units + 1),
                                       RDS_NEW(work, size_t, entries),
                                               RDS_NEW(work, double, entries)};
}

/* The sum of Z l over the rows of one slot is normal with variance sum l^2, independently of the
 * other slots, so one draw per slot has the law of one draw per row. */
static unit_entries slot_entries(rds_work *work, const rds_binned_rows *rows)
{
    const size_t size = rds_table_size(rows->shape);
    unit_entries entries = new_entries(work, size, size);
    double *squares = RDS_ZEROS(work, double, size);
    for (size_t i = 0; i < rows->n; i++) squares[rows->slot[i]] += rows->l[i] * rows->l[i];
    for (size_t slot = 0; slot < size; slot++) {
        if (squares[slot] == 0) continue;
        entries.slot[entries.units] = slot;
        entries.value[entries.units++] = sqrt(squares[slot]);
        entries.start[entries.units] = entries.units;
    }
    return entries;
}

static unit_entries cluster_entries(rds_work *work, const rds_binned_rows *rows)
{
    unit_entries entries = new_entries(work, rows->clusters, rows->n);
    size_t *first = RDS_NEW(work, size_t, rows->clusters + 1), used = 0;
    int *member = RDS_NEW(work, int, rows->n);
    double *sums = RDS_ZEROS(work, double, rds_table_size(rows->shape));
    const double factor = sqrt((double)rows->clusters / (double)(rows->clusters - 1));
    rds_group_rows(rows->n, rows->cluster, rows->clusters, first, member);
    for (size_t c = 0; c < rows->clusters; c++) {
        for (size_t j = first[c]; j < first[c + 1]; j++)
            sums[rows->slot[member[j]]] += rows->l[member[j]];
        for (size_t j = first[c]; j < first[c + 1]; j++) {
            const size_t slot = rows->slot[member[j]];
            if (sums[slot] == 0) continue;
            entries.slot[used] = slot;
            entries.value[used++] = factor * sums[slot];
            sums[slot] = 0;
        }
        entries.start[++entries.units] = used;
    }
    return entries;
}

static fitted_set fit_limits(rds_work *work, const rds_binned_rows *rows,
                             const rds_inequalities *set)
{
    fitted_set fit = {rows->shape, set, {NULL, NULL}};
    const double *sums = rds_table_of(work, rows, 1);
    for (int side = 0; side < 2; side++) {
        fit.limit[side] = RDS_NEW(work, double, set->n);
        for (size_t m = 0; m < set->n; m++)
            fit.limit[side][m] = rds_table_run(rows->shape, sums, set, m, side);
    }
    return fit;
}

/* sum Z psi for every inequality, where the units begin..end-1 have the multipliers z and the
 * others have none. table is scratch. */
static void perturb(const fitted_set *fit, const unit_entries *entries, size_t begin, size_t end,
                    const double *z, double *table, double *out)
{
    const rds_table_shape shape = fit->shape;
    memset(table, 0, rds_table_size(shape) * sizeof *table);
    for (size_t u = begin; u < end; u++)
        for (size_t j = entries->start[u]; j < entries->start[u + 1]; j++)
            table[entries->slot[j]] += z[u - begin] * entries->value[j];
    rds_table_cumulate(shape, table);
    const double other = rds_table_total(shape, table, 0), own = rds_table_total(shape, table, 1);
    for (size_t m = 0; m < fit->set->n; m++) {
        const double jump =
            (rds_table_run(shape, table, fit->set, m, 1) - fit->limit[1][m] * own) -
            (rds_table_run(shape, table, fit->set, m, 0) - fit->limit[0][m] * other);
        out[m] = fit->set->arm[m] ? -jump : jump;
    }
}

/* sum l^2 (g - M)^2 = (1 - M)^2 (sum of l^2 inside) + M^2 (sum of l^2 outside), on each side. */
static void add_row_variances(rds_work *work, const rds_binned_rows *rows, const fitted_set *fit,
                              double *variance)
{
    const double *squares = rds_table_of(work, rows, 2);
    for (int side = 0; side < 2; side++) {
        const double total = rds_table_total(rows->shape, squares, side);
        for (size_t m = 0; m < fit->set->n; m++) {
            const double inside = rds_table_run(rows->shape, squares, fit->set, m, side);
            const double limit = fit->limit[side][m];
            variance[m] += (1 - limit) * (1 - limit) * inside + limit * limit * (total - inside);
        }
    }
}

static void add_cluster_variances(rds_work *work, const rds_binned_rows *rows,
                                  const fitted_set *fit, double *variance)
{
    const unit_entries entries = cluster_entries(work, rows);
    double *table = RDS_NEW(work, double, rds_table_size(rows->shape));
    double *psi = RDS_NEW(work, double, fit->set->n);
    const double one = 1;
    for (size_t c = 0; c < entries.units; c++) {
        rds_poll(work);
        perturb(fit, &entries, c, c + 1, &one, table, psi);
        for (size_t m = 0; m < fit->set->n; m++) variance[m] += psi[m] * psi[m];
    }
}

void rds_estimate_inequalities(rds_work *work, const rds_binned_rows *rows,
                               const rds_inequalities *set, int *count, double *contrast,
                               double *se)
{
    const fitted_set fit = fit_limits(work, rows, set);
    const double *counts = rds_table_of(work, rows, 0);
    double *variance = RDS_ZEROS(work, double, set->n);
    (rows->cluster ? add_cluster_variances : add_row_variances)(work, rows, &fit, variance);
    for (size_t m = 0; m < set->n; m++) {
        const double jump = fit.limit[1][m] - fit.limit[0][m];
        count[m] = (int)(rds_table_run(rows->shape, counts, set, m, 0) +
                         rds_table_run(rows->shape, counts, set, m, 1));
        contrast[m] = set->arm[m] ? -jump : jump;
        se[m] = sqrt(fmax(variance[m], 0));
    }
}

typedef struct {
    fitted_set fit;
    unit_entries entries;
    const rds_multiplier_plan *plan;
    double *largest;
} draw_job;

static void run_draws(rds_work *work, size_t task, void *data)
{
    const draw_job *job = data;
    const rds_multiplier_plan *plan = job->plan;
    const size_t units = job->entries.units, n = job->fit.set->n;
    double *z = RDS_NEW(work, double, units), *value = RDS_NEW(work, double, n);
    double *table = RDS_NEW(work, double, rds_table_size(job->fit.shape));
    rds_rng rng = rds_rng_stream(plan->seed, task);
    const size_t end = rds_min_size((task + 1) * DRAWS_PER_TASK, plan->draws);
    for (size_t draw = task * DRAWS_PER_TASK; draw < end; draw++) {
        rds_poll(work);
        rds_rng_normals(&rng, units, z);
        perturb(&job->fit, &job->entries, 0, units, z, table, value);
        double largest = -INFINITY;
        for (size_t m = 0; m < n; m++) {
            const double t = value[m] / plan->scale[m] - plan->shift[m];
            largest = t > largest ? t : largest;
        }
        job->largest[draw] = largest;
    }
}

void rds_draw_inequalities(rds_work *work, const rds_binned_rows *rows, const rds_inequalities *set,
                           const rds_multiplier_plan *plan, double *largest)
{
    draw_job job = {.fit = fit_limits(work, rows, set), .plan = plan};
    job.entries = rows->cluster ? cluster_entries(work, rows) : slot_entries(work, rows);
    job.largest = largest;
    const size_t steps = job.entries.start[job.entries.units] + set->n;
    rds_parallel(work, (plan->draws + DRAWS_PER_TASK - 1) / DRAWS_PER_TASK,
                 8 * (double)plan->draws * (double)steps, run_draws, &job);
}
