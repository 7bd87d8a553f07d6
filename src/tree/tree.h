/* A grown tree. */
#ifndef RDS_TREE_TREE_H
#define RDS_TREE_TREE_H

#include "tree/gain.h"

typedef struct {
    rds_rule rule; /* of an open leaf, the best split; it is made once `left` is set */
    size_t left;   /* the right child follows the left; 0 in a leaf */
    size_t depth;
    size_t quiet; /* splits in a row, just above, that looked like chance */
    size_t tried; /* candidates behind the rule */
    double gain;
    double alpha; /* the penalty at which the split is pruned */
    rds_scan_node rows;
    rds_cell cell;
} rds_node;

/* Children come after their parent. */
typedef struct {
    size_t count, capacity, set_bytes;
    rds_node *node; /* [capacity] */
    uint8_t *sets;  /* [capacity * set_bytes] */
} rds_tree;

#endif
