/* Bags are taken a batch at a time. Threads share the trees of a batch to form the leaf sums, and
 * then share the targets to read them. */
#include "forest/sweep.h"

#include <string.h>

enum {
    BATCH_BYTES = 1 << 22,
    FEWEST_BAGS = 4,
    BLOCKS_WANTED = 16,
    SMALLEST_BLOCK = 128,
    LARGEST_BLOCK = 2048,
    COST_OF_DESCENT = 100
};

typedef struct {
    rds_forest_node *node;
    double *sums;
} ready_tree;

typedef struct {
    const rds_forest_data *window;
    const rds_targets *targets;
    rds_sums_layout layout;
    rds_bag_visitor visit;
    void *state;
    size_t block; /* targets in a task */
    size_t bags;  /* in the current batch, to which tree and ready refer */
    const rds_stored_tree *tree;
    ready_tree *ready;
} sweep;

static void scale_to_unit_weight(rds_sums_layout layout, double *sums)
{
    const double weight = rds_total_weight(layout, sums), scale = weight > 0 ? 1 / weight : 0;
    for (size_t j = 0; j < 2 * layout.per_side; j++) sums[j] *= scale;
}

static void form_leaf_sums(rds_work *work, size_t index, void *data)
{
    const sweep *job = data;
    const rds_forest_data *window = job->window;
    const rds_stored_tree *tree = job->tree + index;
    const ready_tree *ready = job->ready + index;
    const size_t width = 2 * job->layout.per_side, leaves = tree->splits + 1;
    const size_t n = window->features.rows;
    const size_t room = rds_min_size(n, LARGEST_BLOCK);
    uint32_t *rows = RDS_NEW(work, uint32_t, 3 * room), *leaf = rows + room, *spare = leaf + room;
    rds_stored_tree_unpack(tree, &window->features, ready->node);
    memset(ready->sums, 0, leaves * width * sizeof *ready->sums);
    for (size_t row = 0; row < n;) {
        size_t count = 0;
        for (; row < n && count < room; row++) {
            rows[count] = (uint32_t)row;
            count += rds_bit(tree->estimation, window->unit[row]);
        }
        rds_find_leaves(ready->node, &window->features, count, rows, leaf, spare);
        for (size_t i = 0; i < count; i++)
            rds_add_row_sums(window, job->layout, rows[i], ready->sums + leaf[i] * width);
    }
    for (size_t i = 0; i < leaves; i++) scale_to_unit_weight(job->layout, ready->sums + i * width);
}

static size_t rows_out_of_bag(const int *unit, const rds_stored_tree *tree, size_t begin,
                              size_t end, uint32_t *rows)
{
    size_t count = 0;
    for (size_t row = begin; row < end; row++) {
        rows[count] = (uint32_t)row;
        count +=
            !unit || !(rds_bit(tree->splitting, unit[row]) | rds_bit(tree->estimation, unit[row]));
    }
    return count;
}

static void visit_block(rds_work *work, size_t index, void *data)
{
    const sweep *job = data;
    const rds_features *features = &job->targets->features;
    const size_t begin = index * job->block, end = rds_min_size(begin + job->block, features->rows);
    uint32_t *rows = RDS_NEW(work, uint32_t, 4 * job->block), *spare = rows + job->block;
    uint32_t *leaf[2] = {spare + job->block, spare + 2 * job->block};
    for (size_t bag = 0; bag < job->bags; bag++) {
        const ready_tree *ready = job->ready + 2 * bag;
        const size_t count =
            rows_out_of_bag(job->targets->unit, job->tree + 2 * bag, begin, end, rows);
        for (size_t j = 0; j < 2; j++)
            rds_find_leaves(ready[j].node, features, count, rows, leaf[j], spare);
        const rds_bag_answer answer = {
            count, rows, {leaf[0], leaf[1]}, {ready[0].sums, ready[1].sums}};
        job->visit(job->state, &answer);
    }
}

/* Makes room for a batch, and returns its number of bags. */
static size_t allocate_batch(rds_work *work, const rds_forest *forest, sweep *job)
{
    const size_t width = 2 * job->layout.per_side;
    size_t leaves = 1;
    for (size_t i = 0; i < 2 * forest->bags; i++)
        leaves = rds_max_size(leaves, forest->tree[i].splits + 1);
    const size_t bag_bytes = 2 * leaves * (width * sizeof(double) + 2 * sizeof(rds_forest_node));
    const size_t bags =
        rds_min_size(rds_max_size(BATCH_BYTES / bag_bytes, FEWEST_BAGS), forest->bags);
    job->ready = RDS_NEW(work, ready_tree, 2 * bags);
    for (size_t i = 0; i < 2 * bags; i++) {
        job->ready[i].node = RDS_NEW(work, rds_forest_node, 2 * leaves);
        job->ready[i].sums = RDS_NEW(work, double, leaves * width);
    }
    return bags;
}

void rds_forest_sweep(rds_work *work, const rds_forest *forest, const rds_targets *targets,
                      rds_sums_layout layout, rds_bag_visitor visit, void *state, size_t pass,
                      size_t passes)
{
    const rds_block *mark = rds_mark(work);
    const size_t n = targets->features.rows;
    sweep job = {.window = forest->window, .targets = targets, .layout = layout, .visit = visit};
    job.state = state;
    job.block = rds_min_size(rds_max_size(n / BLOCKS_WANTED + 1, SMALLEST_BLOCK), LARGEST_BLOCK);
    const size_t batch = allocate_batch(work, forest, &job);
    const size_t batches = (forest->bags + batch - 1) / batch;
    for (size_t b = 0; b < batches; b++) {
        job.tree = forest->tree + 2 * b * batch;
        job.bags = rds_min_size(batch, forest->bags - b * batch);
        const double cost_per_row = COST_OF_DESCENT * (double)job.bags;
        const size_t stage = 2 * (pass * batches + b), stages = 2 * passes * batches;
        rds_stage(work, stage, stages);
        rds_parallel(work, 2 * job.bags, cost_per_row * (double)forest->window->features.rows,
                     form_leaf_sums, &job);
        rds_stage(work, stage + 1, stages);
        rds_parallel(work, (n + job.block - 1) / job.block, cost_per_row * (double)n, visit_block,
                     &job);
    }
    rds_release(work, mark);
}
