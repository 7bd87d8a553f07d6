/* Draws from a normal distribution with mean zero and a possibly singular covariance. */
#ifndef RDS_GAUSS_H
#define RDS_GAUSS_H

#include "core/rng.h"
#include "core/work.h"

typedef struct {
    size_t m, rank;
    const double *root; /* lower trapezoid of m x rank; row i belongs to variable pivot[i] */
    const int *pivot;
} rds_gauss;

/* Factors the finite cov[m x m] on the correlation scale. Directions with under 1e-12 of a
 * variable's variance are left out, and a variable without variance draws 0. */
rds_gauss rds_gauss_factor(rds_work *work, size_t m, const double *cov);

/* One draw into out[m], from `rank` normals. scratch holds 2 m doubles. */
void rds_gauss_draw(const rds_gauss *gauss, rds_rng *rng, double *scratch, double *out);

#endif
