#include "forest/stored.h"

#include <stdlib.h>

static size_t bytes_of_set(const rds_features *features, int feature)
{
    const size_t levels = features->column[feature].levels;
    return levels == 0 ? 0 : rds_set_bytes(levels);
}

int rds_stored_tree_valid(const rds_stored_tree *tree, const rds_features *features)
{
    const int count = (int)features->count;
    size_t splits = 0, bytes = 0;
    for (size_t i = 0; i <= 2 * tree->splits; i++) {
        const int feature = tree->feature[i];
        if (i > 2 * splits || feature < -count || feature > count) return 0;
        if (feature == 0) continue;
        splits++;
        bytes += bytes_of_set(features, abs(feature) - 1);
    }
    return splits == tree->splits && bytes == tree->set_bytes;
}

void rds_stored_tree_unpack(const rds_stored_tree *tree, const rds_features *features,
                            rds_forest_node *node)
{
    uint32_t splits = 0, leaves = 0;
    size_t bytes = 0;
    for (size_t i = 0; i <= 2 * tree->splits; i++) {
        const int feature = abs(tree->feature[i]) - 1;
        if (feature < 0) {
            node[i] = (rds_forest_node){.leaf = leaves++};
            continue;
        }
        const rds_rule rule = {feature, tree->feature[i] < 0, tree->cut[splits],
                               tree->sets + bytes};
        node[i] = (rds_forest_node){.rule = rule, .left = 2 * splits + 1};
        splits++;
        bytes += bytes_of_set(features, feature);
    }
}

/* All rows descend a level at a time: their steps do not wait for one another, and no branch
 * depends on the way that a row goes. */
void rds_find_leaves(const rds_forest_node *node, const rds_features *features, size_t count,
                     const uint32_t *rows, uint32_t *leaf, uint32_t *spare)
{
    const rds_feature *column = features->column;
    uint32_t *at = leaf, *moving = spare;
    for (size_t i = 0; i < count; i++) {
        at[i] = 0;
        moving[i] = (uint32_t)i;
    }
    for (size_t left = node[0].left ? count : 0; left > 0;) {
        size_t kept = 0;
        for (size_t m = 0; m < left; m++) {
            const uint32_t i = moving[m];
            const rds_forest_node *here = node + at[i];
            const int goes_left = rds_goes_left(&here->rule, column + here->rule.feature, rows[i]);
            const uint32_t next = here->left + 1 - (uint32_t)goes_left;
            at[i] = next;
            moving[kept] = i;
            kept += node[next].left != 0;
        }
        left = kept;
    }
    for (size_t i = 0; i < count; i++) leaf[i] = node[at[i]].leaf;
}
