/* Cutting the weakest link again and again costs m^2 for m splits. The same penalties follow from
 * one pass upward, in m log m: a split absorbs the strongest bundle below it for as long as that
 * bundle's mean gain is not under its own. */
#include "tree/prune.h"

/* Splits that are pruned together, headed by the highest; also an entry of a heap. */
typedef struct split_bundle {
    double gain, splits;
    int absorbed;
    struct split_bundle *left, *right;
} split_bundle;

static double mean_gain(const split_bundle *bundle)
{
    return bundle->gain / bundle->splits;
}

/* Merges two skew heaps, largest mean gain on top. */
static split_bundle *merge(split_bundle *a, split_bundle *b)
{
    split_bundle *top = NULL, **slot = &top;
    while (a != NULL && b != NULL) {
        split_bundle *larger = mean_gain(a) >= mean_gain(b) ? a : b;
        b = larger == a ? b : a;
        a = larger->right;
        larger->right = larger->left;
        *slot = larger;
        slot = &larger->left;
    }
    *slot = a != NULL ? a : b;
    return top;
}

static split_bundle *heap_of(const rds_tree *tree, split_bundle *bundle, size_t id)
{
    return tree->node[id].left != 0 ? &bundle[id] : NULL;
}

void rds_prune(rds_work *work, rds_tree *tree)
{
    split_bundle *bundle = RDS_NEW(work, split_bundle, tree->count);
    for (size_t id = tree->count; id-- > 0;) {
        const rds_node *node = &tree->node[id];
        if (node->left == 0) continue;
        split_bundle *below =
            merge(heap_of(tree, bundle, node->left), heap_of(tree, bundle, node->left + 1));
        bundle[id] = (split_bundle){.gain = node->gain, .splits = 1};
        while (below != NULL && mean_gain(below) >= mean_gain(&bundle[id])) {
            bundle[id].gain += below->gain;
            bundle[id].splits += below->splits;
            below->absorbed = 1;
            below = merge(below->left, below->right);
        }
        bundle[id].left = below;
    }
    for (size_t id = 0; id < tree->count; id++) {
        rds_node *node = &tree->node[id];
        if (node->left == 0) continue;
        if (!bundle[id].absorbed) node->alpha = mean_gain(&bundle[id]);
        tree->node[node->left].alpha = tree->node[node->left + 1].alpha = node->alpha;
    }
}
