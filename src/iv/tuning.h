/* How much to smooth: the rules of Chernozhukov, Kim, Lee and Rosen (2015). */
#ifndef RDS_IV_TUNING_H
#define RDS_IV_TUNING_H

#include "iv/basis.h"

/* For each column of `rows`, the undersmoothed rule-of-thumb bandwidth from a global quartic, at
 * most the range of the outcome. The outcome needs 5 distinct values. Writes h[columns]. */
void rds_iv_bandwidth(rds_work *work, const rds_iv_rows *rows, double *h);

/* For each column of `rows`, the mean squared leave-one-out residual of its regression on a spline
 * basis, in score[columns]. RDS_SINGULAR if the design is singular or a unit has leverage 1. */
rds_status rds_iv_cross_validate(rds_work *work, const rds_iv_basis *spline,
                                 const rds_iv_rows *rows, double *score);

#endif
