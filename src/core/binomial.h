/* Binomial draws from a task's random stream. */
#ifndef RDS_BINOMIAL_H
#define RDS_BINOMIAL_H

#include "core/rng.h"

/* The successes in n trials of probability p, in [0, 1]. The expected time does not grow with n. */
uint32_t rds_rng_binomial(rds_rng *rng, uint32_t n, double p);

#endif
