/* The pooled sample of Kitagawa's (2015) test, and bootstrap samples from it.
 *
 * A cell is a distinct pair of treatment and outcome. The untreated cells come first, and each
 * state's are in order of outcome. A sample is its cumulative counts: element k holds how many
 * units of each arm lie in the cells before k, arm 0 in the low 32 bits and arm 1 in the high ones.
 */
#ifndef RDS_IV_RESAMPLE_H
#define RDS_IV_RESAMPLE_H

#include "core/rng.h"
#include "core/work.h"

typedef struct {
    size_t n, cells, untreated_cells;
    uint32_t arm_size[2];
    const double *outcome;    /* per cell */
    const uint64_t *observed; /* cells + 1 cumulative counts */
    const uint32_t *cell;     /* per unit, with the units in order of cell */
} rds_iv_pool;

static inline int64_t rds_iv_arm_count(uint64_t counts, int arm)
{
    return (int64_t)(arm ? counts >> 32 : counts & UINT32_MAX);
}

/* y[n] is ascending, treated[n] and arm[n] hold 0 and 1, and n <= INT_MAX. */
rds_iv_pool rds_iv_make_pool(rds_work *work, size_t n, const double *y, const int *treated,
                             const int *arm);

/* Draws both arms with replacement from all units, into counts[cells + 1]. */
void rds_iv_resample(const rds_iv_pool *pool, rds_rng *rng, uint64_t *counts);

#endif
