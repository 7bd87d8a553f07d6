#include "forest/stored.h"

#include <stdlib.h>
#include <string.h>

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

/* For each node, how many splits come before it; and for each split, where its set of levels is. */
typedef struct {
    uint32_t *splits_before;
    size_t *set_start;
} offsets;

static offsets offsets_of(rds_work *work, const rds_stored_tree *tree, const rds_features *features)
{
    offsets at;
    at.splits_before = RDS_NEW(work, uint32_t, 2 * tree->splits + 1);
    at.set_start = RDS_ZEROS(work, size_t, tree->splits + 1);
    uint32_t splits = 0;
    for (size_t i = 0; i <= 2 * tree->splits; i++) {
        at.splits_before[i] = splits;
        splits += tree->feature[i] != 0;
    }
    for (size_t i = 0; tree->set_bytes > 0 && i <= 2 * tree->splits; i++) {
        if (tree->feature[i] == 0) continue;
        size_t *start = at.set_start + at.splits_before[i];
        start[1] = start[0] + bytes_of_set(features, abs(tree->feature[i]) - 1);
    }
    return at;
}

/* A stable partition in which no branch depends on the way that a row goes. */
static size_t move_left_first(rds_rule rule, rds_feature column, uint32_t *rows, size_t count,
                              uint32_t *spare)
{
    const int plain = column.levels == 0 && !rule.missing_left;
    size_t kept = 0;
    for (size_t i = 0; plain && i < count; i++) {
        const uint32_t row = rows[i];
        rows[kept] = spare[i - kept] = row;
        kept += column.value[row] <= rule.cut;
    }
    for (size_t i = 0; !plain && i < count; i++) {
        const uint32_t row = rows[i];
        rows[kept] = spare[i - kept] = row;
        kept += (size_t)rds_goes_left(&rule, &column, row);
    }
    memcpy(rows + kept, spare, (count - kept) * sizeof *rows);
    return kept;
}

typedef struct {
    uint32_t node, first, count;
} pending;

/* Depth first, so that a node is read once for all its rows and their values stay in the cache. */
void rds_stored_tree_descend(rds_work *work, const rds_stored_tree *tree,
                             const rds_features *features, uint32_t *rows, size_t count,
                             rds_leaf_visitor visit, void *state)
{
    if (count == 0) return;
    const rds_block *mark = rds_mark(work);
    const offsets at = offsets_of(work, tree, features);
    uint32_t *spare = RDS_NEW(work, uint32_t, count);
    pending *stack = RDS_NEW(work, pending, tree->splits + 2);
    stack[0] = (pending){0, 0, (uint32_t)count};
    for (size_t height = 1; height > 0;) {
        const pending here = stack[--height];
        const int feature = tree->feature[here.node];
        const uint32_t split = at.splits_before[here.node];
        if (feature == 0) {
            if (visit) visit(state, here.node - split, rows + here.first, here.count);
            continue;
        }
        const rds_rule rule = {abs(feature) - 1, feature < 0, tree->cut[split],
                               tree->sets + at.set_start[split]};
        const uint32_t left = (uint32_t)move_left_first(rule, features->column[rule.feature],
                                                        rows + here.first, here.count, spare);
        stack[height] = (pending){2 * split + 2, here.first + left, here.count - left};
        height += left < here.count;
        stack[height] = (pending){2 * split + 1, here.first, left};
        height += left > 0;
    }
    rds_release(work, mark);
}
