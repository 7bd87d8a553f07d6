/* Bags are taken a batch at a time. Threads share the trees of a batch to form the leaf sums and
 * find the targets' leaves, and then share the targets to read the sums. */
#include "forest/sweep.h"

#include <string.h>

enum {
    BATCH_BYTES = 1 << 22,
    FEWEST_BAGS = 4,
    BLOCKS_WANTED = 16,
    SMALLEST_BLOCK = 128,
    LARGEST_BLOCK = 512,
    COST_OF_DESCENT = 100
};

typedef struct {
    uint32_t *leaf; /* [targets] */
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

static size_t rows_out_of_bag(const int *unit, const rds_stored_tree *tree, size_t begin,
                              size_t end, uint32_t *rows)
{
    size_t count = 0;
    for (size_t row = begin; row < end; row++) {
        rows[count] = (uint32_t)row;
        count += !unit || !(rds_bit(tree->splitting, (size_t)unit[row]) |
                            rds_bit(tree->estimation, (size_t)unit[row]));
    }
    return count;
}

typedef struct {
    const sweep *job;
    const ready_tree *ready;
} descent;

static void sum_leaf(void *state, size_t leaf, const uint32_t *rows, size_t count)
{
    const descent *down = state;
    const rds_sums_layout layout = down->job->layout;
    double *sums = down->ready->sums + leaf * 2 * layout.per_side;
    rds_add_rows_sums(down->job->window, layout, rows, count, sums);
    const double scale = 1 / rds_total_weight(layout, sums);
    for (size_t j = 0; j < 2 * layout.per_side; j++) sums[j] *= scale;
}

static void record_leaf(void *state, size_t leaf, const uint32_t *rows, size_t count)
{
    const descent *down = state;
    for (size_t i = 0; i < count; i++) down->ready->leaf[rows[i]] = (uint32_t)leaf;
}

static void prepare_tree(rds_work *work, size_t index, void *data)
{
    const sweep *job = data;
    const rds_forest_data *window = job->window;
    const rds_features *targets = &job->targets->features;
    const rds_stored_tree *tree = job->tree + index;
    descent down = {job, job->ready + index};
    uint32_t *rows = RDS_NEW(work, uint32_t, rds_max_size(window->features.rows, targets->rows));
    size_t count = 0;
    for (size_t row = 0; row < window->features.rows; row++) {
        rows[count] = (uint32_t)row;
        count += rds_bit(tree->estimation, (size_t)window->unit[row]);
    }
    memset(down.ready->sums, 0, (tree->splits + 1) * 2 * job->layout.per_side * sizeof(double));
    rds_stored_tree_descend(work, tree, &window->features, rows, count, sum_leaf, &down);
    rds_poll(work);
    /* By the bag's first tree, as in visit_block(), even if a damaged second one disagrees. */
    count = rows_out_of_bag(job->targets->unit, tree - index % 2, 0, targets->rows, rows);
    rds_stored_tree_descend(work, tree, targets, rows, count, record_leaf, &down);
}

static void visit_block(rds_work *work, size_t index, void *data)
{
    const sweep *job = data;
    const size_t begin = index * job->block;
    const size_t end = rds_min_size(begin + job->block, job->targets->features.rows);
    uint32_t *rows = RDS_NEW(work, uint32_t, job->block);
    for (size_t bag = 0; bag < job->bags; bag++) {
        const ready_tree *ready = job->ready + 2 * bag;
        const size_t count =
            rows_out_of_bag(job->targets->unit, job->tree + 2 * bag, begin, end, rows);
        const rds_bag_answer answer = {
            count, rows, {ready[0].leaf, ready[1].leaf}, {ready[0].sums, ready[1].sums}};
        job->visit(job->state, &answer);
    }
}

/* Makes room for a batch, and returns its number of bags. */
static size_t allocate_batch(rds_work *work, const rds_forest *forest, sweep *job)
{
    const size_t width = 2 * job->layout.per_side, targets = job->targets->features.rows;
    size_t leaves = 1;
    for (size_t i = 0; i < 2 * forest->bags; i++)
        leaves = rds_max_size(leaves, forest->tree[i].splits + 1);
    const size_t bag_bytes = 2 * (leaves * width * sizeof(double) + targets * sizeof(uint32_t));
    const size_t bags =
        rds_min_size(rds_max_size(BATCH_BYTES / bag_bytes, FEWEST_BAGS), forest->bags);
    job->ready = RDS_NEW(work, ready_tree, 2 * bags);
    for (size_t i = 0; i < 2 * bags; i++) {
        job->ready[i].leaf = RDS_NEW(work, uint32_t, targets);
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
        rds_parallel(work, 2 * job.bags, cost_per_row * (double)(forest->window->features.rows + n),
                     prepare_tree, &job);
        rds_stage(work, stage + 1, stages);
        rds_parallel(work, (n + job.block - 1) / job.block, cost_per_row * (double)n, visit_block,
                     &job);
    }
    rds_release(work, mark);
}
