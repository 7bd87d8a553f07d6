/* The rows that a forest learns from, and fits to sums of their moments. */
#ifndef RDS_FOREST_WINDOW_H
#define RDS_FOREST_WINDOW_H

#include "tree/feature.h"
#include "tree/moments.h"

/* Every array has features.rows elements. */
typedef struct {
    rds_features features;
    size_t units;
    const int *unit; /* the row's cluster, from 0 */
    const uint8_t *side;
    rds_basis basis;
    const double *v; /* the score in that basis */
    const double *k; /* positive weights */
    const double *y;
    const double *t; /* NULL unless the design is fuzzy */
    size_t terms;    /* of each side's polynomial; 0 to learn the level of y, not its jump */
} rds_forest_data;

/* Where the sums lie in a vector of 2 * per_side doubles: for each side those of k v^j, then those
 * of k y v^j from `y` on and, when fuzzy, those of k t v^j from `t` on. */
typedef struct {
    size_t terms, y, t, per_side;
} rds_sums_layout;

enum { RDS_MOST_SUMS = 8 * RDS_MAX_TERMS };

static inline rds_sums_layout rds_layout_of(const rds_forest_data *window, size_t terms)
{
    return (rds_sums_layout){terms, 2 * terms - 1, 3 * terms - 1, (window->t ? 4 : 3) * terms - 1};
}

/* Adds the moments of rows[count] to sums. */
void rds_add_rows_sums(const rds_forest_data *window, rds_sums_layout layout, const uint32_t *rows,
                       size_t count, double *sums);

static inline double rds_total_weight(rds_sums_layout layout, const double *sums)
{
    return sums[0] + sums[layout.per_side];
}

static inline double rds_mean_outcome(rds_sums_layout layout, const double *sums)
{
    return (sums[layout.y] + sums[layout.per_side + layout.y]) / rds_total_weight(layout, sums);
}

/* Polynomials in v for each side. A row enters a jump with k times the polynomial `weight`. */
typedef struct {
    size_t terms;
    double weight[2][RDS_MAX_TERMS], y[2][RDS_MAX_TERMS], t[2][RDS_MAX_TERMS];
    double jump_y, jump_t; /* a sharp design has t = 0 and jump_t = 1 */
} rds_jump_fit;

/* Fits polynomials of terms <= layout.terms coefficients. Returns 0 if a side is singular. */
int rds_fit_jump(const rds_forest_data *window, rds_sums_layout layout, const double *sums,
                 size_t terms, rds_jump_fit *fit);

#endif
