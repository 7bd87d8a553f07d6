/* The multiplier bootstrap. One set of draws serves every null, the step-down and the intervals. */
#ifndef RDS_HETERO_DRAWS_H
#define RDS_HETERO_DRAWS_H

#include "hetero/model.h"

/* Writes each test's bootstrap statistics to a column of statistics[draws x tests], and counts in
 * the tests' `exceeded`. draws <= INT_MAX. */
void rds_hetero_bootstrap(rds_work *work, const rds_hetero_model *model, size_t draws,
                          uint64_t seed, double *statistics);

/* What the bootstrap makes of each source alone, into loadings[source x cell x kind x effect], the
 * source varying fastest. Its cross-product is the covariance of the moments' draws. */
void rds_hetero_loadings(rds_work *work, const rds_hetero_model *model, double *loadings);

#endif
