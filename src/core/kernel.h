/* Kernels on [-1, 1]. The order of the codes is that of `kernels` in R. */
#ifndef RDS_KERNEL_H
#define RDS_KERNEL_H

#include <math.h>

typedef enum { RDS_TRIANGULAR, RDS_EPANECHNIKOV, RDS_UNIFORM } rds_kernel;

/* Whether a row at u = distance / bandwidth has positive weight. */
static inline int rds_kernel_covers(rds_kernel kernel, double u)
{
    return kernel == RDS_UNIFORM ? fabs(u) <= 1 : fabs(u) < 1;
}

/* The kernel up to a constant, which no fit depends on: its value at 0 is 1. */
static inline double rds_kernel_weight(rds_kernel kernel, double u)
{
    if (!rds_kernel_covers(kernel, u)) return 0;
    return kernel == RDS_TRIANGULAR ? 1 - fabs(u) : kernel == RDS_EPANECHNIKOV ? 1 - u * u : 1;
}

#endif
