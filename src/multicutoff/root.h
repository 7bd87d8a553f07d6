/* The covariance V of the jumps is kept as a sparse root F, with V = F'F, so that nothing needs a
 * matrix with a row and a column for every cutoff. */
#ifndef RDS_MULTICUTOFF_ROOT_H
#define RDS_MULTICUTOFF_ROOT_H

#include "core/work.h"

/* F[row[e], column[e]] is the sum of the matching value[e], for e < entries. Indices are 0-based.
 */
typedef struct {
    size_t entries, rows, columns;
    const int *row, *column;
    const double *value;
} rds_mc_root;

/* Adds F x to out[rows x m], for x[columns x m]. */
void rds_mc_root_multiply(rds_work *work, const rds_mc_root *root, size_t m, const double *x,
                          double *out);

/* The sum of the squared elements of V. */
double rds_mc_root_square(rds_work *work, const rds_mc_root *root);

/* Overwrites x[n x m] with V^-1 x for the tridiagonal V with diagonal[n] and neighbour[n - 1],
 * where n and m are at least 1 and at most INT_MAX. RDS_SINGULAR unless V is positive definite. */
rds_status rds_mc_band_solve(rds_work *work, size_t n, const double *diagonal,
                             const double *neighbour, size_t m, double *x);

#endif
