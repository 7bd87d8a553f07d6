/* The rows of a search, and their preparation at one bandwidth. */
#ifndef RDS_TREE_TRAINING_H
#define RDS_TREE_TRAINING_H

#include "tree/cell.h"
#include "tree/feature.h"

/* The training rows come first. The estimation rows bring no outcome and no treatment, so the
 * search cannot depend on either. */
typedef struct {
    rds_features features; /* features.rows counts both halves */
    size_t train;
    const double *x;      /* [rows] score minus cutoff */
    const int *above;     /* [rows] 0 or 1 */
    const double *weight; /* [rows] positive, or NULL */
    const double *y, *t;  /* [train]; t is NULL in a sharp design */
    const int *fold;      /* [rows] from 1 */
} rds_tree_data;

typedef struct {
    rds_kernel kernel;
    double bandwidth[2]; /* may be infinite */
    size_t order;        /* at most RDS_MAX_TERMS - 2 */
    int deriv;
    rds_cell_variance variance;
    int next_order; /* also keep the sums for a bias correction */
} rds_leaf_model;

/* Whether every row has positive weight, as all criteria but RDS_GAIN_EMSE_BC require. */
int rds_all_weighted(const rds_tree_data *data, const rds_leaf_model *model);

/* The rows, weighed at `stretch` times the model's bandwidth. */
rds_training *rds_training_new(rds_work *work, const rds_tree_data *data,
                               const rds_leaf_model *model, double stretch);

#endif
