/* Replaces many weighted outcomes by a few that give the same sums of piecewise polynomials. */
#ifndef RDS_IV_CONDENSE_H
#define RDS_IV_CONDENSE_H

#include "core/work.h"

typedef struct {
    size_t n, columns;
    const double *y; /* n outcomes, ascending */
    const double *u; /* n x columns weights, of either sign */
} rds_iv_rows;

/* Rows with the same sum of u f(y), in each column, for every f that is a polynomial of degree at
 * most 10 on each interval (breaks[k - 1], breaks[k]] and beyond the two ends. breaks[n_breaks] is
 * ascending. At most 11 rows come back per interval: the distinct outcomes with some weight if they
 * are that few, and otherwise Chebyshev nodes with the weights of interpolatory quadrature. */
rds_iv_rows rds_iv_condense(rds_work *work, const rds_iv_rows *rows, size_t n_breaks,
                            const double *breaks);

#endif
