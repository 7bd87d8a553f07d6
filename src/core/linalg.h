/* Vector sums and small dense algebra. Matrices are stored by column. */
#ifndef RDS_LINALG_H
#define RDS_LINALG_H

#include "core/work.h"

/* Sums in a fixed order over several lanes: they vectorise, and give the same digits with and
 * without OpenMP. rds_dot3() is the sum of k x y. */
double rds_sum(size_t n, const double *x);
double rds_dot(size_t n, const double *x, const double *y);
double rds_dot3(size_t n, const double *k, const double *x, const double *y);

/* y += a x, and x *= a. */
void rds_axpy(size_t n, double a, const double *x, double *y);
void rds_scale(size_t n, double a, double *x);

/* The mean of x[n], n >= 1, and its variance with divisor n - 1 (0 if n = 1). Exact when x is
 * constant. */
void rds_mean_var(size_t n, const double *x, double *mean, double *variance);

/* Overwrites the lower triangle of a[m x m] with its Cholesky factor L. Returns the least ratio of
 * a pivot to its diagonal element, which is 0 (and L unusable) if a is not positive definite. */
double rds_cholesky(size_t m, double *a);

/* Overwrite b[m] with L^-1 b, and with (L L')^-1 b. */
void rds_forward_solve(size_t m, const double *l, double *b);
void rds_cholesky_solve(size_t m, const double *l, double *b);

/* Eigenvalues, ascending, of the symmetric a[m x m], which is overwritten by the eigenvectors. */
rds_status rds_eigen(rds_work *work, size_t m, double *a, double *values);

/* Pivoted Cholesky factor of the positive semi-definite a[m x m] with a diagonal near 1 or 0, in
 * its lower triangle. Row i of the factor belongs to variable pivot[i]. Returns the rank: the
 * number of pivots above `tolerance`. */
size_t rds_pivoted_cholesky(rds_work *work, size_t m, double *a, double tolerance, int *pivot);

#endif
