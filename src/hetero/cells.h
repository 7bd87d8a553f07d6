/* The class of cells, and sums over them that never visit a row.
 *
 * A block is a set of rows on one side of the cutoff that share every cell. A table crosses the
 * pieces of a few moderators, and its occupied entries are slots. A grid cuts some of one table's
 * moderators at one level, so each of its cells is a union of slots. Sums go from blocks to slots
 * to cells. */
#ifndef RDS_HETERO_CELLS_H
#define RDS_HETERO_CELLS_H

#include <stdint.h>

#include "hetero/axis.h"

/* A set of moderators is `width` axis numbers from 1, in which 0 is a blank. */
typedef struct {
    size_t n, n_below, n_axes;
    const rds_hetero_axis *axes;
    size_t width, n_tables, n_grids;
    const int *table_axes; /* [n_tables x width] */
    const int *grid_axes;  /* [n_grids x width]: a subset of the grid's table; blank for all rows */
    const int *grid_table; /* [n_grids], from 0 */
    const int *grid_level; /* [n_grids], from 1 */
    size_t min_n;          /* rows that a cell needs on each side */
    size_t most_cells;     /* at most INT_MAX / 2 */
} rds_hetero_plan;

typedef struct {
    int grid, row;        /* its grid, and one of its rows */
    int count[2];         /* rows below and above */
    int twin;             /* the first cell with the same rows */
    double weight;        /* in the Cramer-von Mises sum, up to a constant */
    uint64_t fingerprint; /* of its set of rows */
} rds_hetero_cell;

typedef struct {
    rds_hetero_plan plan;
    size_t n_blocks, blocks_below; /* the blocks below the cutoff come first */
    int *block;                    /* of each row */
    int *slot;                     /* [block * n_tables + table]; numbered through all tables */
    size_t *first_slot;            /* [n_tables + 1] */
    int **cell_of;                 /* [grid][slot - first_slot[table]]; -1 in a dropped cell */
    size_t n_cells, n_dropped;
    rds_hetero_cell *cells;
} rds_hetero_layout;

/* RDS_THIN if no cell smaller than the whole window is kept; RDS_OVERFLOW if over most_cells are.
 */
rds_status rds_hetero_lay_out(rds_work *work, const rds_hetero_plan *plan,
                              rds_hetero_layout *layout);

/* The number of slots in a grid's table. */
static inline size_t rds_hetero_grid_slots(const rds_hetero_layout *layout, size_t grid)
{
    const size_t *first = layout->first_slot + layout->plan.grid_table[grid];
    return first[1] - first[0];
}

/* The cell of a grid that holds a block, or -1. */
static inline int rds_hetero_cell_of(const rds_hetero_layout *layout, size_t grid, size_t block)
{
    const size_t table = (size_t)layout->plan.grid_table[grid];
    const size_t slot = (size_t)layout->slot[block * layout->plan.n_tables + table];
    return layout->cell_of[grid][slot - layout->first_slot[table]];
}

static inline int rds_hetero_holds_all(const rds_hetero_layout *layout, size_t cell)
{
    const int *count = layout->cells[cell].count;
    return (size_t)count[0] + (size_t)count[1] == layout->plan.n;
}

/* Sums by_block[n_blocks x width] into by_cell[n_cells x width]. */
void rds_hetero_cell_sums(rds_work *work, const rds_hetero_layout *layout, size_t width,
                          const double *by_block, double *by_cell);

#endif
