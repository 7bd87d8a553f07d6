#include "iv/resample.h"

#include <string.h>

#include "core/binomial.h"

/* Units are drawn within blocks that fit the first-level cache. From UNITS_PER_CELL units to a
 * cell, one binomial draw for each cell is cheaper. */
enum { BLOCK_BITS = 10, BLOCK = 1 << BLOCK_BITS, PER_WORD = 64 / BLOCK_BITS, UNITS_PER_CELL = 64 };

static uint64_t one_unit(int arm)
{
    return arm ? (uint64_t)1 << 32 : 1;
}

rds_iv_pool rds_iv_make_pool(rds_work *work, size_t n, const double *y, const int *treated,
                             const int *arm)
{
    double *outcome = RDS_NEW(work, double, n);
    uint64_t *observed = RDS_NEW(work, uint64_t, n + 1), running = 0;
    uint32_t *cell = RDS_NEW(work, uint32_t, n);
    size_t cells = 0, first = 0, unit = 0;
    observed[0] = 0;
    for (int state = 0; state < 2; state++) {
        first = cells;
        for (size_t i = 0; i < n; i++) {
            if (treated[i] != state) continue;
            if (cells == first || y[i] != outcome[cells - 1]) outcome[cells++] = y[i];
            running += one_unit(arm[i]);
            observed[cells] = running;
            cell[unit++] = (uint32_t)(cells - 1);
        }
    }
    const uint32_t high = (uint32_t)rds_iv_arm_count(running, 1);
    return (rds_iv_pool){n, cells, first, {(uint32_t)n - high, high}, outcome, observed, cell};
}

/* How many of an arm's `*left` draws fall on the next `size` of the `remaining` units. */
static uint32_t take_share(rds_rng *rng, uint32_t *left, size_t size, size_t remaining)
{
    const uint32_t taken = rds_rng_binomial(rng, *left, (double)size / (double)remaining);
    *left -= taken;
    return taken;
}

static void resample_cells(const rds_iv_pool *pool, rds_rng *rng, uint64_t *counts)
{
    uint32_t left[2] = {pool->arm_size[0], pool->arm_size[1]};
    size_t remaining = pool->n;
    for (size_t k = 0; k < pool->cells; k++) {
        const uint64_t both = pool->observed[k + 1] - pool->observed[k];
        const size_t size = (size_t)(rds_iv_arm_count(both, 0) + rds_iv_arm_count(both, 1));
        counts[k + 1] = counts[k];
        for (int arm = 0; arm < 2; arm++)
            counts[k + 1] += one_unit(arm) * take_share(rng, left + arm, size, remaining);
        remaining -= size;
    }
}

/* Adds `unit` at `draws` uniform places in hits[size]. The size is a power of 2, so the pieces of
 * one random word are several exactly uniform indices. */
static void scatter(rds_rng *stream, uint32_t draws, size_t size, uint64_t unit, uint64_t *hits)
{
    rds_rng rng = *stream; /* a copy that the writes to hits cannot alias */
    const uint64_t mask = size - 1;
    for (; draws >= PER_WORD; draws -= PER_WORD) {
        const uint64_t bits = rds_rng_bits(&rng);
        for (int k = 0; k < PER_WORD / 2; k++) {
            hits[(bits >> (k * BLOCK_BITS)) & mask] += unit;
            hits[(bits >> (32 + k * BLOCK_BITS)) & mask] += unit;
        }
    }
    for (; draws > 0; draws--) hits[rds_rng_bits(&rng) & mask] += unit;
    *stream = rng;
}

static void resample_units(const rds_iv_pool *pool, rds_rng *rng, uint64_t *counts)
{
    uint32_t left[2] = {pool->arm_size[0], pool->arm_size[1]};
    uint64_t hits[BLOCK], running = 0;
    for (size_t from = 0, size = BLOCK; from < pool->n; from += size) {
        const size_t remaining = pool->n - from;
        while (size > remaining) size /= 2;
        memset(hits, 0, size * sizeof *hits);
        for (int arm = 0; arm < 2; arm++)
            scatter(rng, take_share(rng, left + arm, size, remaining), size, one_unit(arm), hits);
        const uint32_t *cell = pool->cell + from;
        for (size_t i = 0; i < size; i++) {
            running += hits[i];
            counts[(size_t)cell[i] + 1] = running;
        }
    }
}

void rds_iv_resample(const rds_iv_pool *pool, rds_rng *rng, uint64_t *counts)
{
    counts[0] = 0;
    if (pool->n / UNITS_PER_CELL >= pool->cells)
        resample_cells(pool, rng, counts);
    else
        resample_units(pool, rng, counts);
}
