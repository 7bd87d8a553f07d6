#include "hetero/cells.h"

#include <limits.h>
#include <string.h>

#include "core/groups.h"
#include "core/rng.h"
#include "core/sort.h"

/* What is known of a set of rows. The sum of a random number per block identifies the set. */
typedef struct {
    int row, count[2];
    uint64_t fingerprint;
} tally;

static size_t refine_by_table(rds_work *work, size_t n, int *group, size_t groups, const int *code,
                              size_t codes)
{
    int *number = RDS_ZEROS(work, int, groups * codes), used = 0;
    for (size_t i = 0; i < n; i++) number[(size_t)group[i] * codes + (size_t)code[i]] = 1;
    for (size_t pair = 0; pair < groups * codes; pair++)
        if (number[pair]) number[pair] = used++;
    for (size_t i = 0; i < n; i++) group[i] = number[(size_t)group[i] * codes + (size_t)code[i]];
    return (size_t)used;
}

static size_t refine_by_sorting(rds_work *work, size_t n, int *group, size_t groups,
                                const int *code, size_t codes)
{
    size_t *start = RDS_NEW(work, size_t, rds_max_size(groups, codes) + 1);
    int *by_code = RDS_NEW(work, int, n), *by_both = RDS_NEW(work, int, n), used = 0;
    rds_group_rows(n, code, codes, start, by_code);
    rds_group_rows(n, rds_gather_int(work, n, group, by_code), groups, start, by_both);
    for (size_t g = 0; g < groups; g++) {
        int previous = -1;
        for (size_t j = start[g]; j < start[g + 1]; j++) {
            const int i = by_code[by_both[j]];
            used += code[i] != previous;
            previous = code[i];
            group[i] = used - 1;
        }
    }
    return (size_t)used;
}

/* Splits the groups of n items by a code, renumbers them in order of (group, code), and returns how
 * many there are. */
static size_t refine(rds_work *work, size_t n, int *group, size_t groups, const int *code,
                     size_t codes)
{
    rds_poll(work);
    const rds_block *mark = rds_mark(work);
    const size_t used = (double)groups * (double)codes <= 4 * (double)n
                            ? refine_by_table(work, n, group, groups, code, codes)
                            : refine_by_sorting(work, n, group, groups, code, codes);
    rds_release(work, mark);
    return used;
}

/* Groups n sets of rows by their parts on the grid of level q, or by their pieces if q is 0. */
static size_t cross(rds_work *work, const rds_hetero_plan *plan, const int *axes, size_t q,
                    size_t n, const tally *sets, int *group)
{
    const rds_block *mark = rds_mark(work);
    int *code = RDS_NEW(work, int, n);
    size_t groups = 1;
    memset(group, 0, n * sizeof *group);
    for (size_t j = 0; j < plan->width; j++) {
        if (!axes[j]) continue;
        const rds_hetero_axis *axis = plan->axes + axes[j] - 1;
        for (size_t i = 0; i < n; i++)
            code[i] =
                q ? rds_hetero_axis_part(axis, q, (size_t)sets[i].row) : axis->piece[sets[i].row];
        groups =
            refine(work, n, group, groups, code, q ? rds_hetero_axis_parts(axis, q) : axis->pieces);
    }
    rds_release(work, mark);
    return groups;
}

static tally *merge(rds_work *work, size_t n, const tally *sets, const int *group, size_t groups)
{
    tally *merged = RDS_ZEROS(work, tally, groups);
    for (size_t i = 0; i < n; i++) {
        tally *into = merged + group[i];
        into->row = sets[i].row;
        into->count[0] += sets[i].count[0];
        into->count[1] += sets[i].count[1];
        into->fingerprint += sets[i].fingerprint;
    }
    return merged;
}

static const tally *find_blocks(rds_work *work, rds_hetero_layout *layout)
{
    const rds_hetero_plan *plan = &layout->plan;
    int *block = layout->block = RDS_NEW(work, int, plan->n);
    for (size_t i = 0; i < plan->n; i++) block[i] = i >= plan->n_below;
    layout->n_blocks = 2;
    for (size_t a = 0; a < plan->n_axes; a++)
        layout->n_blocks = refine(work, plan->n, block, layout->n_blocks, plan->axes[a].piece,
                                  plan->axes[a].pieces);
    tally *blocks = RDS_ZEROS(work, tally, layout->n_blocks);
    for (size_t i = 0; i < plan->n; i++) {
        blocks[block[i]].row = (int)i;
        blocks[block[i]].count[i >= plan->n_below]++;
    }
    rds_rng fixed = rds_rng_stream(0, 0);
    for (size_t b = 0; b < layout->n_blocks; b++) {
        blocks[b].fingerprint = rds_rng_bits(&fixed);
        layout->blocks_below += blocks[b].count[0] > 0;
    }
    return blocks;
}

/* Returns the slots of each table. */
static const tally *const *find_slots(rds_work *work, rds_hetero_layout *layout,
                                      const tally *blocks)
{
    const rds_hetero_plan *plan = &layout->plan;
    const size_t n = layout->n_blocks, tables = plan->n_tables;
    const tally **slots = RDS_NEW(work, const tally *, tables);
    int *group = RDS_NEW(work, int, n);
    size_t *first = layout->first_slot = RDS_ZEROS(work, size_t, tables + 1);
    layout->slot = RDS_NEW(work, int, n * tables);
    for (size_t t = 0; t < tables; t++) {
        const size_t used =
            cross(work, plan, plan->table_axes + t * plan->width, 0, n, blocks, group);
        first[t + 1] = first[t] + used;
        if (first[t + 1] >= INT_MAX) rds_escape(work, RDS_NO_MEMORY);
        slots[t] = merge(work, n, blocks, group, used);
        for (size_t b = 0; b < n; b++) layout->slot[b * tables + t] = (int)first[t] + group[b];
    }
    return slots;
}

/* The weight of Andrews and Shi (2013): 1 / (q^2 + 100), shared among the grid's boxes. */
static double box_weight(const rds_hetero_plan *plan, size_t grid)
{
    const size_t q = (size_t)plan->grid_level[grid];
    const int *axes = plan->grid_axes + grid * plan->width;
    double weight = 1 / (double)(q * q + 100);
    for (size_t j = 0; j < plan->width; j++)
        if (axes[j]) weight /= (double)rds_hetero_axis_parts(plan->axes + axes[j] - 1, q);
    return weight;
}

/* Numbers the grid's cells that are large enough, and stores those within the limit. */
static void cut_grid(rds_work *work, rds_hetero_layout *layout, size_t grid, const tally *slots,
                     size_t n_slots)
{
    const rds_hetero_plan *plan = &layout->plan;
    const rds_block *mark = rds_mark(work);
    int *cell_of = layout->cell_of[grid];
    const size_t boxes = cross(work, plan, plan->grid_axes + grid * plan->width,
                               (size_t)plan->grid_level[grid], n_slots, slots, cell_of);
    const tally *box = merge(work, n_slots, slots, cell_of, boxes);
    int *number = RDS_NEW(work, int, boxes);
    const double weight = box_weight(plan, grid);
    for (size_t b = 0; b < boxes; b++) {
        const int below = box[b].count[0], above = box[b].count[1];
        const int kept = (size_t)(below < above ? below : above) >= plan->min_n;
        layout->n_dropped += !kept;
        number[b] = kept ? (int)layout->n_cells++ : -1;
        if (!kept || layout->n_cells > plan->most_cells) continue;
        layout->cells[number[b]] = (rds_hetero_cell){(int)grid, box[b].row, {below, above},
                                                     number[b], weight,     box[b].fingerprint};
    }
    for (size_t s = 0; s < n_slots; s++) cell_of[s] = number[cell_of[s]];
    rds_release(work, mark);
}

static void find_twins(rds_work *work, rds_hetero_layout *layout)
{
    const size_t size = 2 * layout->n_cells + 1;
    rds_hetero_cell **seen = RDS_ZEROS(work, rds_hetero_cell *, size);
    for (rds_hetero_cell *cell = layout->cells; cell < layout->cells + layout->n_cells; cell++) {
        size_t at = (size_t)(cell->fingerprint % size);
        while (seen[at] && seen[at]->fingerprint != cell->fingerprint) at = (at + 1) % size;
        if (!seen[at]) seen[at] = cell;
        cell->twin = seen[at]->twin;
    }
}

rds_status rds_hetero_lay_out(rds_work *work, const rds_hetero_plan *plan,
                              rds_hetero_layout *layout)
{
    *layout = (rds_hetero_layout){.plan = *plan};
    const tally *const *slots = find_slots(work, layout, find_blocks(work, layout));
    size_t room = 0;
    layout->cell_of = RDS_NEW(work, int *, plan->n_grids);
    for (size_t g = 0; g < plan->n_grids; g++) {
        layout->cell_of[g] = RDS_NEW(work, int, rds_hetero_grid_slots(layout, g));
        room += rds_hetero_grid_slots(layout, g);
    }
    layout->cells = RDS_NEW(work, rds_hetero_cell, rds_min_size(room, plan->most_cells));
    for (size_t g = 0; g < plan->n_grids; g++) {
        cut_grid(work, layout, g, slots[plan->grid_table[g]], rds_hetero_grid_slots(layout, g));
        if (layout->n_cells > plan->most_cells) return RDS_OVERFLOW;
    }
    find_twins(work, layout);
    for (size_t c = 0; c < layout->n_cells; c++)
        if (!rds_hetero_holds_all(layout, c)) return RDS_OK;
    return RDS_THIN;
}

static inline void add_to(size_t width, const double *restrict from, double *restrict into)
{
    RDS_SIMD
    for (size_t j = 0; j < width; j++) into[j] += from[j];
}

void rds_hetero_cell_sums(rds_work *work, const rds_hetero_layout *layout, size_t width,
                          const double *by_block, double *by_cell)
{
    const size_t tables = layout->plan.n_tables;
    const rds_block *mark = rds_mark(work);
    double *by_slot = RDS_ZEROS(work, double, layout->first_slot[tables] * width);
    for (size_t b = 0; b < layout->n_blocks; b++) {
        if (b % 1024 == 1023) rds_poll(work);
        const int *slot = layout->slot + b * tables;
        for (size_t t = 0; t < tables; t++)
            add_to(width, by_block + b * width, by_slot + (size_t)slot[t] * width);
    }
    memset(by_cell, 0, layout->n_cells * width * sizeof *by_cell);
    for (size_t g = 0; g < layout->plan.n_grids; g++) {
        if (g % 64 == 63) rds_poll(work);
        const double *from = by_slot + layout->first_slot[layout->plan.grid_table[g]] * width;
        const int *cell = layout->cell_of[g];
        for (size_t s = 0, n = rds_hetero_grid_slots(layout, g); s < n; s++)
            if (cell[s] >= 0) add_to(width, from + s * width, by_cell + (size_t)cell[s] * width);
    }
    rds_release(work, mark);
}
