/* The rows of a prediction, copied in an order that suits the cache. */
#ifndef RDS_FOREST_ARRANGE_H
#define RDS_FOREST_ARRANGE_H

#include "forest/sweep.h"

typedef struct {
    rds_forest forest;
    rds_targets targets;
    const uint32_t *origin; /* [targets] each one's place among the original targets */
} rds_arranged;

/* Sorts the window and the targets by their leaves in the forest's first tree. Rows that are
 * neighbours in one tree are seldom far apart in another. */
rds_arranged rds_forest_arrange(rds_work *work, const rds_forest *forest,
                                const rds_targets *targets);

#endif
