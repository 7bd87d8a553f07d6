/* Local linear regression on the outcome, with the biweight kernel. y[n] is ascending. */
#ifndef RDS_IV_LOCAL_H
#define RDS_IV_LOCAL_H

#include "iv/basis.h"

/* The kernel basis whose function j, times a unit's weight, is that unit's share in the local
 * linear fit at grid[j]. `rows` has one column, of positive weights. A window with one distinct
 * outcome gives the local mean, and an empty one gives zero. */
rds_iv_basis rds_iv_local_basis(rds_work *work, const rds_iv_rows *rows, size_t size,
                                const double *grid, double h);

/* fitted[i]: the unweighted local linear fit of l[n] at y[i], unit i included. Linear time. */
void rds_iv_local_fitted(rds_work *work, size_t n, const double *y, const double *l, double h,
                         double *fitted);

#endif
