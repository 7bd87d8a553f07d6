/* What a node's split tries to predict: each row's influence on the node's own estimate
 * (Athey, Tibshirani and Wager 2019, section 2.3). */
#ifndef RDS_FOREST_INFLUENCE_H
#define RDS_FOREST_INFLUENCE_H

#include "forest/window.h"

typedef struct {
    double weight; /* the sum of k */
    double effect; /* fuzzy: the parent's effect on entry, and the one used on return */
} rds_node_fit;

/* Sets rho[row] for the node's rows[count]; these sum to zero. Returns 0 if there is nothing to
 * split on, because the fit is singular or leaves only rounding error. */
int rds_node_influence(const rds_forest_data *window, const uint32_t *rows, size_t count,
                       rds_node_fit *node, double *rho);

#endif
