/* Sends rows down every tree of a forest, and shows a visitor the sums of the leaves they reach. */
#ifndef RDS_FOREST_SWEEP_H
#define RDS_FOREST_SWEEP_H

#include "core/work.h"
#include "forest/stored.h"
#include "forest/window.h"

typedef struct {
    const rds_forest_data *window;
    size_t bags;
    const rds_stored_tree *tree; /* [2 * bags] */
} rds_forest;

/* The rows to predict. A row with a unit is seen only by the bags that did not draw that unit. */
typedef struct {
    rds_features features;
    const int *unit; /* [features.rows], or NULL for new rows */
} rds_targets;

/* One bag's answer for some targets. In tree j, rows[i] fell in the leaf whose sums start at
 * sums[j] + leaf[j][rows[i]] * 2 * layout.per_side. They are those of the leaf's estimation rows,
 * scaled to a total weight of 1, or zeros if it has none. */
typedef struct {
    size_t count;
    const uint32_t *rows;
    const uint32_t *leaf[2];
    const double *sums[2];
} rds_bag_answer;

/* It runs on any thread, and may write only to what belongs to the answer's rows. */
typedef void (*rds_bag_visitor)(void *state, const rds_bag_answer *answer);

/* Each row meets the bags in their order, whatever the number of threads. For the display of
 * progress, this is sweep number `pass` (from 0) of `passes`. */
void rds_forest_sweep(rds_work *work, const rds_forest *forest, const rds_targets *targets,
                      rds_sums_layout layout, rds_bag_visitor visit, void *state, size_t pass,
                      size_t passes);

#endif
