/* A tree as R keeps it: its splits and its sample. Leaf sums, which would take ten times the space,
 * are formed again from the sample whenever the tree predicts. */
#ifndef RDS_FOREST_STORED_H
#define RDS_FOREST_STORED_H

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

static inline size_t rds_bit_bytes(size_t bits)
{
    return (bits + 7) / 8;
}

static inline uint8_t rds_bit(const uint8_t *bits, int i)
{
    return (bits[(unsigned)i / 8] >> ((unsigned)i % 8)) & 1U;
}

/* Whether a tree read from outside can be followed without leaving its arrays. */
int rds_stored_tree_valid(const rds_stored_tree *tree, const rds_features *features);

typedef struct {
    rds_rule rule;
    uint32_t left; /* the left child, with the right one after it; 0 at a leaf */
    uint32_t leaf; /* the leaf's number, from 0 */
} rds_forest_node;

/* Fills node[2 * tree->splits + 1], whose rules point into the tree. */
void rds_stored_tree_unpack(const rds_stored_tree *tree, const rds_features *features,
                            rds_forest_node *node);

/* Sets leaf[i] to the number of the leaf that rows[i] falls in. All arrays are [count]. */
void rds_find_leaves(const rds_forest_node *node, const rds_features *features, size_t count,
                     const uint32_t *rows, uint32_t *leaf, uint32_t *spare);

#endif
