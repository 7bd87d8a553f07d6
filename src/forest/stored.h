/* A tree as R keeps it: its splits and its sample. Leaf sums, which would take ten times the space,
 * are formed again from the sample whenever the tree predicts. */
#ifndef RDS_FOREST_STORED_H
#define RDS_FOREST_STORED_H

#include "core/work.h"
#include "tree/feature.h"

/* Nodes are in breadth-first order, so the children of split s (from 0) are the nodes 2 s + 1 and
 * 2 s + 2. Trees 2 b and 2 b + 1 of a forest form a bag, and divide the same half of the units. */
typedef struct {
    size_t splits, set_bytes;
    int *feature;  /* [2 * splits + 1] from 1, negated if missing values go left; 0 at a leaf */
    double *cut;   /* [splits] */
    uint8_t *sets; /* [set_bytes] the level sets of the splits on factors, end to end */
    uint8_t *splitting, *estimation; /* [rds_bit_bytes(units)] a bit for each unit */
} rds_stored_tree;

/* Whether a tree read from outside can be followed without leaving its arrays. */
int rds_stored_tree_valid(const rds_stored_tree *tree, const rds_features *features);

/* Called for each leaf that rows reach, with those rows in their original order. Leaves are
 * numbered from 0 to tree->splits. */
typedef void (*rds_leaf_visitor)(void *state, size_t leaf, const uint32_t *rows, size_t count);

/* Sends rows[count] down the tree, and leaves them sorted by leaf from left to right. visit may
 * be NULL. */
void rds_stored_tree_descend(rds_work *work, const rds_stored_tree *tree,
                             const rds_features *features, uint32_t *rows, size_t count,
                             rds_leaf_visitor visit, void *state);

#endif
