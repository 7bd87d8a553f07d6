/* The functions of the outcome that a smoother is built from, and weighted sums of them. */
#ifndef RDS_IV_BASIS_H
#define RDS_IV_BASIS_H

#include "iv/condense.h"

typedef enum { RDS_IV_KERNEL, RDS_IV_SPLINE, RDS_IV_MATRIX } rds_iv_kind;

typedef struct {
    rds_iv_kind kind;
    size_t size; /* the number of functions */

    /* Kernel: with x = (y - grid[j]) / h, function j is
     * biweight(x) scale[j] (1 - slope[j] (x - centre[j])). grid[size] is ascending. */
    double h;
    const double *grid, *scale, *centre, *slope;

    /* Spline: the cubic B-splines on knots[size + 4]. Each end is repeated four times, and the
     * knots between are strictly ascending. */
    const double *knots;

    /* Matrix: design[rows x size] holds the values at each unit. */
    size_t rows;
    const double *design;
} rds_iv_basis;

/* The functions first..first+length-1; the others are zero. */
typedef struct {
    size_t first, length;
} rds_iv_band;

/* Windows stop this share of a bandwidth from their centre, so that rounding does not decide
 * whether an outcome exactly one bandwidth away is inside. The kernel is below 1e-17 there. */
#define RDS_IV_REACH (1 - 1e-9)

static inline double rds_iv_biweight(double x)
{
    const double root = (1 - x) * (1 + x);
    return root * root;
}

/* Writes the band's values for unit i, whose outcome is y, to the start of values[size]. */
rds_iv_band rds_iv_evaluate(const rds_iv_basis *basis, size_t i, double y, double *values);

/* Rows with the same sums of a function of `a` times a function of `b`. They are far fewer if both
 * are kernels, whose functions are quintics between the edges of the windows. */
rds_iv_rows rds_iv_reduce(rds_work *work, const rds_iv_basis *a, const rds_iv_basis *b,
                          const rds_iv_rows *rows);

/* Adds the sums of f_j(y) u_c to sums[size x columns]. */
void rds_iv_sums(rds_work *work, const rds_iv_basis *basis, const rds_iv_rows *rows, double *sums);

/* Adds the sums of a_j(y) b_k(y) u to gram[a->size x b->size]; `rows` has one column. */
void rds_iv_gram(rds_work *work, const rds_iv_basis *a, const rds_iv_basis *b,
                 const rds_iv_rows *rows, double *gram);

/* fitted[i] = sum of coefficients[j] f_j(y[i]), for i < n. */
void rds_iv_combine(rds_work *work, const rds_iv_basis *basis, size_t n, const double *y,
                    const double *coefficients, double *fitted);

#endif
