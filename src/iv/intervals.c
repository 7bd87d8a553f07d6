#include "iv/intervals.h"

#include <math.h>

/* A position is a boundary between cells, and an interval is a pair of positions. A leaf of the
 * tree covers LEAF positions. Each of at most 32 levels leaves three pairs of ranges waiting. */
enum { LEAF = 8, MOST_WAITING = 128, PAIRS_PER_POLL = 1 << 16 };

/* The intervals that start in one range and end in another, both of `width` leaves. */
typedef struct {
    size_t start, end, width;
    double bound;
} range_pair;

static inline double smaller(double a, double b)
{
    return a < b ? a : b;
}

static inline double larger(double a, double b)
{
    return a > b ? a : b;
}

rds_iv_tree rds_iv_make_tree(rds_work *work, const rds_iv_pool *pool, int treated)
{
    rds_iv_tree tree = {.first = treated ? pool->untreated_cells : 0, .offending = !treated};
    tree.cells = (treated ? pool->cells : pool->untreated_cells) - tree.first;
    for (int side = 0; side < 2; side++) {
        tree.size[side] = pool->arm_size[tree.offending ^ side];
        tree.per_unit[side] = 1 / (double)tree.size[side];
        tree.weight[side] = 1 - (double)tree.size[side] / (double)pool->n;
    }
    for (tree.leaves = 1; tree.leaves * LEAF <= tree.cells;) tree.leaves *= 2;
    tree.spans = RDS_NEW(work, rds_iv_span, 2 * tree.leaves);
    for (size_t k = 0; k < 2 * tree.leaves; k++) tree.spans[k] = (rds_iv_span){INFINITY, -INFINITY};
    return tree;
}

/* The offending arm's share less the other's, times both arm sizes: an exact integer. */
static inline int64_t scaled_gap(const rds_iv_tree *tree, uint64_t counts)
{
    const int64_t sign = tree->offending ? -1 : 1;
    return rds_iv_arm_count(counts, 0) * (sign * tree->size[!tree->offending]) -
           rds_iv_arm_count(counts, 1) * (sign * tree->size[tree->offending]);
}

void rds_iv_load_tree(rds_iv_tree *tree, const uint64_t *counts)
{
    counts += tree->first;
    tree->counts = counts;
    const rds_iv_tree fixed = *tree;
    rds_iv_span *spans = fixed.spans;
    size_t from = fixed.leaves, to = from;
    for (size_t k = 0; k <= fixed.cells; to++) {
        int64_t low = INT64_MAX, high = INT64_MIN;
        for (const size_t end = rds_min_size(k + LEAF, fixed.cells + 1); k < end; k++) {
            const int64_t gap = scaled_gap(&fixed, counts[k]);
            low = gap < low ? gap : low;
            high = gap > high ? gap : high;
        }
        spans[to] = (rds_iv_span){(double)low, (double)high};
    }
    while (from > 1) {
        from /= 2;
        to = (to + 1) / 2;
        for (size_t k = from; k < to; k++)
            spans[k] = (rds_iv_span){smaller(spans[2 * k].low, spans[2 * k + 1].low),
                                     larger(spans[2 * k].high, spans[2 * k + 1].high)};
    }
}

/* The highest score of a scaled gap in an interval whose counts lie between two others. A share
 * times its complement is least at an end of the share's range. */
static double score_bound(const rds_iv_tree *tree, double xi, double gap, uint64_t fewest,
                          uint64_t most)
{
    double variance = 0;
    for (int side = 0; side < 2; side++) {
        const int arm = tree->offending ^ side;
        const double a = (double)rds_iv_arm_count(fewest, arm) * tree->per_unit[side];
        const double b = (double)rds_iv_arm_count(most, arm) * tree->per_unit[side];
        variance += tree->weight[side] * smaller(a * (1 - a), b * (1 - b));
    }
    gap *= tree->per_unit[0] * tree->per_unit[1];
    return gap * gap / larger(variance, xi * xi);
}

static double pair_bound(const rds_iv_tree *tree, double xi, const range_pair *pair)
{
    const double gap = tree->spans[pair->end].high - tree->spans[pair->start].low;
    if (!(gap > 0)) return 0;
    const size_t length = pair->width * LEAF;
    const size_t start = (pair->start * pair->width - tree->leaves) * LEAF;
    const size_t end = (pair->end * pair->width - tree->leaves) * LEAF;
    const uint64_t *counts = tree->counts;
    return score_bound(tree, xi, gap, start == end ? 0 : counts[end] - counts[start + length - 1],
                       counts[rds_min_size(end + length - 1, tree->cells)] - counts[start]);
}

static int scan_leaves(const rds_iv_tree *tree, double xi, const range_pair *pair,
                       rds_iv_interval *best)
{
    const size_t start = (pair->start - tree->leaves) * LEAF;
    const size_t end = (pair->end - tree->leaves) * LEAF;
    int improved = 0;
    for (size_t j = end; j < rds_min_size(end + LEAF, tree->cells + 1); j++)
        for (size_t i = start; i < rds_min_size(start + LEAF, j); i++) {
            const uint64_t inside = tree->counts[j] - tree->counts[i];
            const int64_t gap = scaled_gap(tree, inside);
            const double score = gap > 0 ? score_bound(tree, xi, (double)gap, inside, inside) : 0;
            if (score <= best->score) continue;
            *best = (rds_iv_interval){score, tree->first + i, tree->first + j};
            improved = 1;
        }
    return improved;
}

/* Halves both ranges, and lists the pairs that could beat `score`, the most promising last. */
static size_t branch(const rds_iv_tree *tree, double xi, range_pair parent, double score,
                     range_pair *waiting)
{
    size_t count = 0;
    for (size_t k = 0; k < 4; k++) {
        range_pair pair = {2 * parent.start + k / 2, 2 * parent.end + k % 2, parent.width / 2, 0};
        if (pair.start > pair.end) continue;
        pair.bound = pair_bound(tree, xi, &pair);
        if (pair.bound <= score) continue;
        size_t place = count++;
        for (; place > 0 && waiting[place - 1].bound > pair.bound; place--)
            waiting[place] = waiting[place - 1];
        waiting[place] = pair;
    }
    return count;
}

int rds_iv_search(rds_work *work, const rds_iv_tree *tree, double xi, int any,
                  rds_iv_interval *best)
{
    range_pair waiting[MOST_WAITING];
    waiting[0] = (range_pair){1, 1, tree->leaves, INFINITY};
    int improved = 0;
    for (size_t count = 1, visited = 1; count > 0 && !(any && improved); visited++) {
        if (visited % PAIRS_PER_POLL == 0) rds_poll(work);
        const range_pair pair = waiting[--count];
        if (pair.bound <= best->score) continue;
        if (pair.width == 1)
            improved |= scan_leaves(tree, xi, &pair, best);
        else
            count += branch(tree, xi, pair, best->score, waiting + count);
    }
    return improved;
}
