/* The largest element of a normal vector: the null distribution of a search over estimates. */
#ifndef RDS_MAXIMA_H
#define RDS_MAXIMA_H

#include "core/gauss.h"

typedef struct {
    rds_gauss gauss;
    size_t points;
    const double *loadings; /* points x gauss.m, from a draw to the points; NULL if they are one */
    const int *kept;        /* a flag per point, or NULL for all */
    int absolute;           /* whether to take absolute values first */
    uint64_t seed;
} rds_process;

/* largest[b]: the maximum of draw b over the kept points. The draws do not depend on `kept`, so a
 * second call with the same seed sees the same ones without their being stored. */
void rds_draw_maxima(rds_work *work, const rds_process *process, size_t draws, double *largest);

#endif
