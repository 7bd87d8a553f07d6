/* The weights that turn outcomes into a local polynomial's value at the cutoff. */
#ifndef RDS_VALIDITY_WEIGHTS_H
#define RDS_VALIDITY_WEIGHTS_H

#include "core/work.h"

/* For the rows of one side, at x[n] from the cutoff and with the positive weights k[n], fills l[n]
 * so that sum l y is the intercept of y on 1, x, ..., x^degree. RDS_THIN if these are collinear. */
rds_status rds_intercept_weights(rds_work *work, size_t n, const double *x, const double *k,
                                 int degree, double *l);

#endif
