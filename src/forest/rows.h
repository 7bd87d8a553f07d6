/* A private copy of some rows of a window, in an order that suits the cache. */
#ifndef RDS_FOREST_ROWS_H
#define RDS_FOREST_ROWS_H

#include "core/work.h"
#include "forest/window.h"

typedef struct {
    rds_forest_data data; /* points into the arrays below; it has no units */
    size_t columns;
    double *values; /* [(columns + 1) * rows]: the features, v, k, y, any t, and work space */
    uint8_t *side;  /* [2 * rows]: the sides, and work space */
} rds_forest_rows;

/* The features of rows[count], held in values[count * features->count]. */
rds_features rds_features_copy(rds_work *work, const rds_features *features, const uint32_t *rows,
                               size_t count, double *values);

/* Row i of the copy is row rows[i] of the window. */
rds_forest_rows rds_forest_rows_copy(rds_work *work, const rds_forest_data *window,
                                     const uint32_t *rows, size_t count);

/* Moves row order[i] to place i. */
void rds_forest_rows_reorder(rds_forest_rows *copy, const uint32_t *order);

#endif
