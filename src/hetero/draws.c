#include "hetero/draws.h"

#include <string.h>

#include "core/rng.h"

/* Draws are made LANES at a time, the lane varying fastest, so that every inner loop vectorises. */
enum { LANES = 8, DRAWS_PER_TASK = 64 };

typedef struct {
    double *normals;  /* [source x LANES] */
    double *by_block; /* [block x K x LANES] */
    double *by_cell;  /* [cell x K x LANES] */
    double *moment;   /* [cell x LANES] */
    double by_side[2 * RDS_HETERO_MOST_TERMS * LANES];
} batch;

typedef struct {
    const rds_hetero_model *model;
    size_t draws;
    uint64_t seed;
    double *statistics;
} job;

static batch new_batch(rds_work *work, const rds_hetero_model *model)
{
    const size_t width = model->sources.size * LANES;
    batch now = {.normals = RDS_NEW(work, double, model->sources.n * LANES)};
    now.by_block = RDS_NEW(work, double, model->layout.n_blocks * width);
    now.by_cell = RDS_NEW(work, double, model->layout.n_cells * width);
    now.moment = RDS_NEW(work, double, model->layout.n_cells * LANES);
    return now;
}

/* Written out so that the lanes stay in registers. */
static inline void add_lanes(double factor, const double *restrict x, double *restrict y)
{
    y[0] += factor * x[0], y[1] += factor * x[1], y[2] += factor * x[2], y[3] += factor * x[3];
    y[4] += factor * x[4], y[5] += factor * x[5], y[6] += factor * x[6], y[7] += factor * x[7];
}

/* From the normals to the sums of the terms by side and by cell. */
static void propagate(rds_work *work, const rds_hetero_model *model, batch *now)
{
    const rds_hetero_sources *sources = &model->sources;
    const rds_hetero_layout *layout = &model->layout;
    const size_t size = sources->size, width = size * LANES;
    memset(now->by_block, 0, layout->n_blocks * width * sizeof *now->by_block);
    memset(now->by_side, 0, sizeof now->by_side);
    for (size_t j = 0; j < sources->n; j++) {
        double z[LANES];
        memcpy(z, now->normals + j * LANES, sizeof z);
        for (size_t e = sources->start[j]; e < sources->start[j + 1]; e++) {
            double *into = now->by_block + (size_t)sources->block[e] * width;
            for (size_t k = 0; k < size; k++)
                add_lanes(sources->load[e * size + k], z, into + k * LANES);
        }
    }
    for (size_t b = 0; b < layout->n_blocks; b++) {
        double *into = now->by_side + (b >= layout->blocks_below ? width : 0);
        for (size_t k = 0; k < width; k += LANES)
            add_lanes(1, now->by_block + b * width + k, into + k);
    }
    rds_hetero_cell_sums(work, layout, width, now->by_block, now->by_cell);
}

static void draw_moment(const rds_hetero_model *model, const rds_hetero_moment *moment, batch *now)
{
    const size_t size = model->sources.size;
    for (size_t c = 0; c < model->layout.n_cells; c++) {
        const double *coef = moment->form[c].coef, *own = now->by_cell + c * size * LANES;
        double sum[LANES] = {0};
        for (size_t k = 0; k < size; k++) add_lanes(coef[k], own + k * LANES, sum);
        for (size_t k = 0; k < 2 * size; k++)
            add_lanes(coef[size + k], now->by_side + k * LANES, sum);
        memcpy(now->moment + c * LANES, sum, sizeof sum);
    }
}

/* Walks the cells from the least observed value up. reached[entry x LANES] counts the draws whose
 * largest value so far is at least the entry's. */
static void run_test(const rds_hetero_test *test, const double *restrict moment,
                     const double *restrict counts, double *restrict reached, double *statistic)
{
    double largest[LANES] = {0}, squares[LANES] = {0};
    const double mirror = test->one_sided ? 0 : -1;
    for (size_t j = 0; j < test->n; j++, reached += LANES) {
        const rds_hetero_entry entry = test->entries[j];
        const double *w = moment + entry.cell * LANES;
        RDS_SIMD
        for (size_t l = 0; l < LANES; l++) {
            const double raw = entry.factor * w[l] + entry.shift, mirrored = mirror * raw;
            const double value = raw > mirrored ? raw : mirrored, count = counts[l];
            const double before = largest[l], top = value > before ? value : before;
            largest[l] = top;
            squares[l] += entry.weight * value * value;
            reached[l] += top >= entry.observed ? count : 0;
        }
    }
    memcpy(statistic, test->cvm ? squares : largest, sizeof largest);
}

/* Runs every test on the batch, whose first n lanes are the draws from number `first` on. */
static void run_tests(const job *task, batch *now, size_t first, size_t n, double *reached)
{
    const rds_hetero_model *model = task->model;
    double counts[LANES], statistic[LANES];
    for (size_t l = 0; l < LANES; l++) counts[l] = l < n;
    for (size_t t = 0; t < model->n_effects * RDS_HETERO_TESTS; t++) {
        const rds_hetero_test *test = model->tests + t;
        if (t == 0 || test->kind != test[-1].kind)
            draw_moment(model, model->effects[t / RDS_HETERO_TESTS].moment + test->kind, now);
        run_test(test, now->moment, counts, reached + t * model->layout.n_cells * LANES, statistic);
        memcpy(task->statistics + t * task->draws + first, statistic, n * sizeof *statistic);
    }
}

/* Whole numbers add up alike in any order, so the threads may share the counts. */
static void publish_counts(const rds_hetero_model *model, const double *reached)
{
    for (size_t t = 0; t < model->n_effects * RDS_HETERO_TESTS; t++) {
        const double *lanes = reached + t * model->layout.n_cells * LANES;
        for (size_t j = 0; j < model->tests[t].n; j++) {
            double count = 0;
            for (size_t l = 0; l < LANES; l++) count += lanes[j * LANES + l];
            atomic_fetch_add(model->tests[t].exceeded + j, (int)count);
        }
    }
}

static void run_task(rds_work *work, size_t index, void *data)
{
    const job *task = data;
    const rds_hetero_model *model = task->model;
    const size_t end = rds_min_size((index + 1) * DRAWS_PER_TASK, task->draws);
    const size_t tests = model->n_effects * RDS_HETERO_TESTS;
    double *reached = RDS_ZEROS(work, double, tests * model->layout.n_cells * LANES);
    batch now = new_batch(work, model);
    rds_rng rng = rds_rng_stream(task->seed, index);
    for (size_t first = index * DRAWS_PER_TASK; first < end; first += LANES) {
        rds_poll(work);
        rds_rng_normals(&rng, model->sources.n * LANES, now.normals);
        propagate(work, model, &now);
        run_tests(task, &now, first, rds_min_size(LANES, end - first), reached);
    }
    publish_counts(model, reached);
}

void rds_hetero_bootstrap(rds_work *work, const rds_hetero_model *model, size_t draws,
                          uint64_t seed, double *statistics)
{
    const rds_hetero_layout *layout = &model->layout;
    const size_t per_draw = model->sources.start[model->sources.n] +
                            layout->n_blocks * layout->plan.n_tables + 20 * layout->n_cells;
    job task = {model, draws, seed, statistics};
    rds_parallel(work, (draws + DRAWS_PER_TASK - 1) / DRAWS_PER_TASK,
                 (double)draws * (double)per_draw, run_task, &task);
}

void rds_hetero_loadings(rds_work *work, const rds_hetero_model *model, double *loadings)
{
    const size_t n = model->sources.n, cells = model->layout.n_cells;
    batch now = new_batch(work, model);
    for (size_t first = 0; first < n; first += LANES) {
        const size_t lanes = rds_min_size(LANES, n - first);
        memset(now.normals, 0, n * LANES * sizeof *now.normals);
        for (size_t l = 0; l < lanes; l++) now.normals[(first + l) * LANES + l] = 1;
        propagate(work, model, &now);
        for (size_t m = 0; m < model->n_effects * RDS_HETERO_KINDS; m++) {
            draw_moment(model, model->effects[m / RDS_HETERO_KINDS].moment + m % RDS_HETERO_KINDS,
                        &now);
            for (size_t c = 0; c < cells; c++)
                memcpy(loadings + (m * cells + c) * n + first, now.moment + c * LANES,
                       lanes * sizeof *loadings);
        }
    }
}
