#include "tree/cell.h"

#include <math.h>
#include <string.h>

void rds_sums_clear(const rds_training *sample, rds_sums *sums)
{
    for (size_t s = 0; s < 2; s++) memset(sums->side[s], 0, sample->layout.width * sizeof(double));
}

static inline void add_scaled(double *restrict sums, const double *restrict power, size_t count,
                              double factor)
{
    RDS_SIMD
    for (size_t j = 0; j < count; j++) sums[j] += factor * power[j];
}

static void add_point(const rds_layout *at, int fuzzy, rds_point p, double *sums)
{
    const size_t order = at->terms - 1;
    const double square = p.v * p.v;
    double power[4 * RDS_MAX_TERMS]; /* k v^j */
    power[0] = p.k;
    power[1] = p.k * p.v;
    for (size_t j = 0; j < 4 * order; j += 2) {
        power[j + 2] = power[j] * square;
        power[j + 3] = power[j + 1] * square;
    }
    sums[0] += 1;
    add_scaled(sums + at->k, power, 2 * order + 1, 1);
    add_scaled(sums + at->ky, power, order + 1, p.y);
    add_scaled(sums + at->kk, power, 4 * order + 1, p.k);
    add_scaled(sums + at->kky, power, 3 * order + 1, p.k * p.y);
    add_scaled(sums + at->kkyy, power, 2 * order + 1, p.k * p.y * p.y);
    if (!fuzzy) return;
    add_scaled(sums + at->kt, power, order + 1, p.t);
    add_scaled(sums + at->kkt, power, 3 * order + 1, p.k * p.t);
    add_scaled(sums + at->kkyt, power, 2 * order + 1, p.k * p.y * p.t);
    add_scaled(sums + at->kktt, power, 2 * order + 1, p.k * p.t * p.t);
}

static inline void add_three(double *sums, double weight, double v, double square)
{
    sums[0] += weight;
    sums[1] += weight * v;
    sums[2] += weight * square;
}

/* The sums of a straight line that involve one variable u, written out. */
static inline void add_line_variable(double *ku, double *kku, double *kkuu, rds_point p, double u)
{
    const double square = p.v * p.v, weighted = p.k * u;
    ku[0] += weighted;
    ku[1] += weighted * p.v;
    add_three(kku, p.k * weighted, p.v, square);
    kku[3] += p.k * weighted * square * p.v;
    add_three(kkuu, weighted * weighted, p.v, square);
}

static inline void add_line_point(const rds_layout *at, int fuzzy, rds_point p, double *sums)
{
    const double square = p.v * p.v, kk = p.k * p.k;
    sums[0] += 1;
    add_three(sums + at->k, p.k, p.v, square);
    add_three(sums + at->kk, kk, p.v, square);
    sums[at->kk + 3] += kk * square * p.v;
    sums[at->kk + 4] += kk * square * square;
    add_line_variable(sums + at->ky, sums + at->kky, sums + at->kkyy, p, p.y);
    if (!fuzzy) return;
    add_line_variable(sums + at->kt, sums + at->kkt, sums + at->kktt, p, p.t);
    add_three(sums + at->kkyt, kk * p.y * p.t, p.v, square);
}

void rds_sums_add(const rds_training *sample, const uint32_t *rows, size_t count, rds_sums *sums)
{
    const rds_layout line = rds_layout_of(2, 1);
    for (size_t i = 0; i < count; i++) {
        const uint8_t side = sample->side[rows[i]];
        rds_prefetch_point(sample->point, sample->side, rows, i, count - 1);
        if (side > 1) continue;
        if (sample->layout.terms == 2) {
            add_line_point(&line, sample->fuzzy, sample->point[rows[i]], sums->side[side]);
        } else {
            add_point(&sample->layout, sample->fuzzy, sample->point[rows[i]], sums->side[side]);
        }
    }
}

void rds_sums_subtract(const rds_training *sample, const rds_sums *total, const rds_sums *part,
                       rds_sums *rest)
{
    for (size_t s = 0; s < 2; s++) {
        for (size_t j = 0; j < sample->layout.width; j++) {
            rest->side[s][j] = total->side[s][j] - part->side[s][j];
        }
    }
}

static double dot(const double *a, const double *b, size_t count)
{
    double sum = 0;
    for (size_t j = 0; j < count; j++) sum += a[j] * b[j];
    return sum;
}

/* One side's fit. The variance of a sum of l_i U_i is the sum of k_i^2 load(v_i) e_i^2, where
 * load is a polynomial and e_i the residual of U. */
typedef struct {
    size_t terms;
    double y[RDS_MAX_TERMS], t[RDS_MAX_TERMS];
    double load[2 * RDS_MAX_TERMS];
} side_fit;

static void set_load(const rds_training *sample, size_t side, const double *target, double rows,
                     side_fit *fit)
{
    const size_t terms = fit->terms;
    const double df = rows - (double)terms;
    const double factor = sample->variance == RDS_CELL_HC1 ? rows / df : 1;
    memset(fit->load, 0, sizeof fit->load);
    if (sample->variance == RDS_CELL_HOMOSKEDASTIC) {
        fit->load[0] = dot(target, sample->basis.target[side], terms) / df;
        return;
    }
    for (size_t i = 0; i < terms; i++) add_scaled(fit->load + i, target, terms, factor * target[i]);
}

/* That variance for U = a y + b t, whose coefficients are beta. */
static double side_variance(const rds_layout *at, const double *sums, const side_fit *fit,
                            const double *beta, double a, double b)
{
    const size_t terms = fit->terms, span = 2 * terms - 1;
    double gram[2 * RDS_MAX_TERMS];
    double variance = a * a * dot(fit->load, sums + at->kkyy, span);
    if (b != 0) {
        variance += 2 * a * b * dot(fit->load, sums + at->kkyt, span) +
                    b * b * dot(fit->load, sums + at->kktt, span);
    }
    for (size_t j = 0; j < span; j++) gram[j] = dot(fit->load, sums + at->kk + j, span);
    for (size_t j = 0; j < terms; j++) {
        double cross = a * dot(fit->load, sums + at->kky + j, span);
        if (b != 0) cross += b * dot(fit->load, sums + at->kkt + j, span);
        variance += beta[j] * (dot(beta, gram + j, terms) - 2 * cross);
    }
    return variance > 0 ? variance : 0;
}

static int fit_side(const rds_training *sample, const double *sums, size_t side, double *target,
                    side_fit *fit)
{
    const rds_layout *at = &sample->layout;
    rds_gram gram;
    if (sums[0] <= (double)fit->terms || !rds_gram_factor(&gram, sums + at->k, fit->terms))
        return 0;
    rds_gram_solve(&gram, sample->basis.target[side], target);
    rds_gram_solve(&gram, sums + at->ky, fit->y);
    if (sample->fuzzy) rds_gram_solve(&gram, sums + at->kt, fit->t);
    set_load(sample, side, target, sums[0], fit);
    return 1;
}

int rds_cell_fit(const rds_training *sample, const rds_sums *sums, const rds_cell *base,
                 rds_cell *cell)
{
    const rds_layout *at = &sample->layout;
    const size_t terms = sample->terms + (base != NULL);
    side_fit fit[2] = {{.terms = terms}, {.terms = terms}};
    double jump_y = sample->pooled_y, jump_t = sample->pooled_t;
    for (size_t s = 0; s < 2; s++) {
        if (!fit_side(sample, sums->side[s], s, cell->target[s], &fit[s])) return 0;
        jump_y += dot(fit[s].y, sample->basis.target[s], terms);
        jump_t += dot(fit[s].t, sample->basis.target[s], terms);
    }
    const double first_stage = base != NULL ? base->first_stage : jump_t;
    const double ratio = base != NULL ? base->effect : jump_y / jump_t;
    const double slope = sample->fuzzy ? ratio : 0;
    cell->effect = base != NULL ? ratio + (jump_y - ratio * jump_t) / first_stage : ratio;
    cell->first_stage = first_stage;
    cell->first_stage_variance = 0;
    cell->weight = sums->side[0][at->k] + sums->side[1][at->k];
    for (size_t s = 0; s < 2; s++) {
        for (size_t j = 0; j < terms; j++) cell->beta[s][j] = fit[s].y[j] - slope * fit[s].t[j];
        cell->variance[s] = side_variance(at, sums->side[s], &fit[s], cell->beta[s], 1, -slope) /
                            (first_stage * first_stage);
        if (!sample->fuzzy) continue;
        cell->first_stage_variance += side_variance(at, sums->side[s], &fit[s], fit[s].t, 0, 1);
    }
    return isfinite(cell->effect + cell->variance[0] + cell->variance[1]);
}

double rds_cell_influence(const rds_training *sample, const rds_cell *cell, size_t row)
{
    const uint8_t side = sample->side[row];
    if (side > 1) return 0;
    const rds_point p = sample->point[row];
    const double residual =
        p.y - cell->effect * p.t - rds_polynomial(cell->beta[side], sample->terms, p.v);
    return p.k * rds_polynomial(cell->target[side], sample->terms, p.v) * residual /
           cell->first_stage;
}
