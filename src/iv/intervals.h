/* The interval of outcomes with the largest studentised gap between the arms, for one treatment
 * state. The search is exact, by branch and bound over a tree of the cumulative gaps. */
#ifndef RDS_IV_INTERVALS_H
#define RDS_IV_INTERVALS_H

#include "iv/resample.h"

typedef struct {
    double low, high;
} rds_iv_span;

typedef struct {
    size_t first, cells; /* the state's cells in the pool */
    size_t leaves;       /* a power of 2 */
    int offending;       /* the arm whose share must not be the larger: 0 if treated, else 1 */
    int64_t size[2];     /* of the offending arm and of the other */
    double per_unit[2], weight[2];
    const uint64_t *counts; /* cells + 1, of the sample loaded */
    rds_iv_span *spans;     /* a heap of the extremes of the cumulative gap */
} rds_iv_tree;

/* The pool's cells from..to-1, and the square of their gap / max(xi, sigma). */
typedef struct {
    double score;
    size_t from, to;
} rds_iv_interval;

rds_iv_tree rds_iv_make_tree(rds_work *work, const rds_iv_pool *pool, int treated);

/* Points the tree at a sample's cumulative counts, which must outlive the searches. */
void rds_iv_load_tree(rds_iv_tree *tree, const uint64_t *counts);

/* Replaces *best by the interval with the highest score, if that beats best->score, and says
 * whether it did. With `any`, it stops at the first one that does. */
int rds_iv_search(rds_work *work, const rds_iv_tree *tree, double xi, int any,
                  rds_iv_interval *best);

#endif
