#include "hetero/moments.h"

#include "core/linalg.h"

/* A variance under this share of that of its parts has cancelled to rounding error. */
#define CANCELLED 1e-12

/* An estimate and its influence term. */
typedef struct {
    double value;
    rds_hetero_form form;
} linear;

/* What a cell's moments are made of. */
typedef struct {
    linear nu, mu, share;
} parts;

typedef struct {
    const rds_hetero_sums *sums;
    const rds_hetero_variable *y, *d;
    int pooled;
} recipe;

static void add_form(rds_hetero_form *into, double factor, const rds_hetero_form *form)
{
    for (size_t k = 0; k < sizeof form->coef / sizeof *form->coef; k++)
        into->coef[k] += factor * form->coef[k];
}

static rds_hetero_form combine(double a, const linear *x, double b, const linear *y)
{
    rds_hetero_form form = {{0}};
    add_form(&form, a, &x->form);
    add_form(&form, b, &y->form);
    return form;
}

/* Adds `coef` times a term of the cell's rows. For the whole window those are the two sides. */
static void add_term(rds_hetero_form *form, size_t size, int whole, size_t term, double coef)
{
    if (whole) {
        form->coef[size + term] += coef;
        form->coef[2 * size + term] += coef;
    } else {
        form->coef[term] += coef;
    }
}

/* The jump of g v, with the influence term s (g v - the side's limit of g v). */
static linear jump(size_t size, const double *sum, int whole, const rds_hetero_variable *v)
{
    linear out = {0, {{0}}};
    for (size_t k = 0; k < size; k++) add_term(&out.form, size, whole, k, v->coef[k]);
    for (size_t side = 0; side < 2; side++) {
        const double limit = rds_dot(size, v->coef, sum + side * size);
        out.value += limit;
        out.form.coef[(1 + side) * size + RDS_TERM_WEIGHT] -= limit;
    }
    return out;
}

/* The cell's share p of the pooled weights w0, with the influence term w0 (g - p). */
static linear share(size_t size, const double *sum, int whole, size_t term)
{
    linear out = {sum[term] + sum[size + term], {{0}}};
    add_term(&out.form, size, whole, term, 1);
    add_term(&out.form, size, 1, term, -out.value);
    return out;
}

static parts find_parts(const recipe *of, const double *sum, int whole)
{
    const size_t size = of->sums->size;
    parts out = {.nu = jump(size, sum, whole, of->y), .mu = jump(size, sum, whole, of->d)};
    if (of->pooled) out.share = share(size, sum, whole, (size_t)of->pooled);
    return out;
}

static rds_hetero_jumps find_jumps(const rds_hetero_sums *sums, size_t cell, const parts *of)
{
    const rds_hetero_form *y = &of->nu.form, *d = &of->mu.form;
    return (rds_hetero_jumps){
        of->nu.value, of->mu.value, fmax(rds_hetero_covariance(sums, cell, y, y), 0),
        rds_hetero_covariance(sums, cell, y, d), fmax(rds_hetero_covariance(sums, cell, d, d), 0)};
}

/* The standard error of mu (the error in nu) - nu (the error in mu), or 0 if it has cancelled. */
static double ratio_error(const rds_hetero_jumps *j)
{
    const double squares = j->mu * j->mu * j->vyy + j->nu * j->nu * j->vdd;
    const double variance = squares - 2 * j->mu * j->nu * j->vyd;
    return variance > CANCELLED * squares ? sqrt(variance) : 0;
}

static linear constancy(const parts *cell, const parts *all, int pooled)
{
    const linear *weight = pooled ? &cell->share : &cell->mu;
    const double mu = pooled ? 1 : all->mu.value;
    linear out = {cell->nu.value * mu - all->nu.value * weight->value,
                  combine(mu, &cell->nu, -all->nu.value, weight)};
    add_form(&out.form, -weight->value, &all->nu.form);
    if (!pooled) add_form(&out.form, cell->nu.value, &all->mu.form);
    return out;
}

static void store(rds_hetero_moment *moment, size_t cell, const linear *estimate, double se)
{
    moment->theta[cell] = estimate->value;
    moment->form[cell] = estimate->form;
    moment->se[cell] = se;
}

static void fill_cell(const recipe *of, const parts *all, size_t c, int whole,
                      rds_hetero_effect *effect)
{
    const rds_hetero_sums *sums = of->sums;
    const parts cell = whole ? *all : find_parts(of, sums->by_cell + c * 2 * sums->size, 0);
    const rds_hetero_jumps jumps = effect->jumps[c] = find_jumps(sums, c, &cell);
    const linear gap = whole ? (linear){0, {{0}}} : constancy(&cell, all, of->pooled);
    const linear band = {0, combine(jumps.mu, &cell.nu, -jumps.nu, &cell.mu)};
    const double gap_variance = rds_hetero_covariance(sums, c, &gap.form, &gap.form);
    store(effect->moment + RDS_LEVEL, c, &cell.nu, sqrt(jumps.vyy));
    store(effect->moment + RDS_CONSTANCY, c, &gap, sqrt(fmax(gap_variance, 0)));
    store(effect->moment + RDS_BAND, c, &band, ratio_error(&jumps));
}

rds_status rds_hetero_moments(rds_work *work, const rds_hetero_layout *layout,
                              const rds_hetero_sums *sums, const rds_hetero_variable *y,
                              const rds_hetero_variable *d, int pooled, rds_hetero_effect *effect)
{
    const size_t n = layout->n_cells;
    const recipe of = {sums, y, d, pooled};
    const parts all = find_parts(&of, sums->total, 1);
    const rds_hetero_jumps overall = find_jumps(sums, 0, &all);
    *effect = (rds_hetero_effect){.overall = overall, .jumps = RDS_NEW(work, rds_hetero_jumps, n)};
    for (rds_hetero_moment *m = effect->moment; m < effect->moment + RDS_HETERO_KINDS; m++)
        *m = (rds_hetero_moment){RDS_NEW(work, double, n), RDS_NEW(work, double, n), RDS_NEW(work, rds_hetero_form, n), 0};
    for (size_t c = 0; c < n; c++) fill_cell(&of, &all, c, rds_hetero_holds_all(layout, c), effect);
    if (!isfinite(overall.nu * overall.nu * overall.vdd + overall.mu * overall.mu * overall.vyy))
        return RDS_OVERFLOW;
    const double se = sqrt(overall.vyy);
    if (se > y->rounding) {
        effect->moment[RDS_LEVEL].reference = se;
        effect->moment[RDS_CONSTANCY].reference = pooled ? se : ratio_error(&overall);
    }
    return RDS_OK;
}
