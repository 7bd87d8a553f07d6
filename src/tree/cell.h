/* The effect in a set of training rows, and its variance, from power sums. */
#ifndef RDS_TREE_CELL_H
#define RDS_TREE_CELL_H

#include <stdint.h>

#include "tree/moments.h"

/* A training row: mapped score, weight, outcome and treatment (0 in a sharp design). */
typedef struct {
    double v, k, y, t;
} rds_point;

typedef enum { RDS_CELL_HC0, RDS_CELL_HC1, RDS_CELL_HOMOSKEDASTIC } rds_cell_variance;

/* Where each run of sums starts in a side's array. The run `kky` holds the sums of k^2 y v^j, and
 * so on. Those that involve t come last, and a sharp design's `width` leaves them out. */
typedef struct {
    size_t terms; /* of the largest fit */
    size_t k, ky, kk, kky, kkyy, kt, kkt, kkyt, kktt, width;
} rds_layout;

/* The training rows as the search sees them. y and t are residuals from the pooled polynomials,
 * which keeps the sums small; the pooled jumps are added back to each fit. */
typedef struct {
    size_t terms; /* order + 1 */
    int fuzzy;
    rds_cell_variance variance; /* homoskedastic needs k = 1 */
    rds_layout layout;
    rds_basis basis;
    double pooled_y, pooled_t;
    rds_point *point; /* [training rows] */
    double *weight;   /* [training rows] k again, for the scan */
    uint8_t *side;    /* [rows of both halves] */
} rds_training;

enum { RDS_MAX_SUMS = 20 * RDS_MAX_TERMS };

/* Element 0 of a side counts its rows. */
typedef struct {
    double side[2][RDS_MAX_SUMS];
} rds_sums;

typedef struct {
    double effect;
    double first_stage, first_stage_variance; /* 1 and 0 in a sharp design */
    double variance[2];                       /* each side's part */
    double weight;                            /* sum of k */
    double target[2][RDS_MAX_TERMS];          /* G^-1 a */
    double beta[2][RDS_MAX_TERMS];            /* the fit of y - effect * t */
} rds_cell;

static inline rds_layout rds_layout_of(size_t terms, int fuzzy)
{
    const size_t order = terms - 1;
    rds_layout at = {.terms = terms, .k = 1};
    at.ky = at.k + 2 * order + 1;
    at.kk = at.ky + order + 1;
    at.kky = at.kk + 4 * order + 1;
    at.kkyy = at.kky + 3 * order + 1;
    at.kt = at.kkyy + 2 * order + 1;
    at.kkt = at.kt + order + 1;
    at.kkyt = at.kkt + 3 * order + 1;
    at.kktt = at.kkyt + 2 * order + 1;
    at.width = fuzzy ? at.kktt + 2 * order + 1 : at.kt;
    return at;
}

/* Rows come in the order of a feature, so their points are scattered in memory. This asks for one
 * that will soon be needed, among rows[0..last]. */
static inline void rds_prefetch_point(const rds_point *point, const uint8_t *side,
                                      const uint32_t *rows, size_t at, size_t last)
{
    const uint32_t row = rows[rds_min_size(at + RDS_AHEAD, last)];
    rds_prefetch(point + row);
    rds_prefetch(side + row);
}

void rds_sums_clear(const rds_training *sample, rds_sums *sums);

void rds_sums_add(const rds_training *sample, const uint32_t *rows, size_t count, rds_sums *sums);

void rds_sums_subtract(const rds_training *sample, const rds_sums *total, const rds_sums *part,
                       rds_sums *rest);

/* Fits the sample's order or, given that fit as `base`, corrects its bias by the next order
 * (Calonico, Cattaneo and Titiunik 2014, with equal bandwidths). Returns 0 if a side is singular,
 * has no residual degree of freedom, or the first stage is zero. */
int rds_cell_fit(const rds_training *sample, const rds_sums *sums, const rds_cell *base,
                 rds_cell *cell);

/* l_i e_i: a row's weight in the cell's effect times its residual. The row need not be in the cell.
 */
double rds_cell_influence(const rds_training *sample, const rds_cell *cell, size_t row);

#endif
