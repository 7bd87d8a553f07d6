#include "hetero/sums.h"

#include <string.h>

/* One source's contribution to the cells that it reaches. */
typedef struct {
    size_t n;
    int *cells;     /* [n] */
    int *listed;    /* [n_cells] */
    double *within; /* [n_cells x K] */
} reach;

static void sum_terms(rds_work *work, const rds_hetero_layout *layout,
                      const rds_hetero_terms *terms, rds_hetero_sums *sums)
{
    const size_t size = terms->size, width = 2 * size;
    const rds_block *mark = rds_mark(work);
    double *by_block = RDS_ZEROS(work, double, layout->n_blocks * width);
    for (size_t i = 0; i < layout->plan.n; i++) {
        const size_t side = i >= layout->plan.n_below;
        double *into = by_block + (size_t)layout->block[i] * width + side * size;
        for (size_t k = 0; k < size; k++) into[k] += terms->values[i * size + k];
    }
    for (size_t b = 0; b < layout->n_blocks; b++)
        for (size_t k = 0; k < width; k++) sums->total[k] += by_block[b * width + k];
    rds_hetero_cell_sums(work, layout, width, by_block, sums->by_cell);
    rds_release(work, mark);
}

/* Spreads source j over the cells, and writes its sums below and above to draw[K .. 3 K - 1]. */
static void spread(const rds_hetero_layout *layout, const rds_hetero_sources *sources, size_t j,
                   reach *to, double *draw)
{
    const size_t size = sources->size;
    for (size_t e = sources->start[j]; e < sources->start[j + 1]; e++) {
        const size_t block = (size_t)sources->block[e], side = block >= layout->blocks_below;
        const double *load = sources->load + e * size;
        for (size_t k = 0; k < size; k++) draw[(1 + side) * size + k] += load[k];
        for (size_t g = 0; g < layout->plan.n_grids; g++) {
            const int cell = rds_hetero_cell_of(layout, g, block);
            if (cell < 0) continue;
            if (!to->listed[cell]) to->cells[to->n++] = cell;
            to->listed[cell] = 1;
            for (size_t k = 0; k < size; k++) to->within[(size_t)cell * size + k] += load[k];
        }
    }
}

/* cov[rows x columns] += the first `rows` of x times the first `columns`. */
static inline void add_products(size_t rows, size_t columns, const double *restrict x,
                                double *restrict cov)
{
    for (size_t k = 0; k < rows; k++)
        for (size_t l = 0; l < columns; l++) cov[k * columns + l] += x[k] * x[l];
}

static void sum_products(rds_work *work, const rds_hetero_layout *layout,
                         const rds_hetero_sources *sources, rds_hetero_sums *sums)
{
    const size_t size = sources->size, cells = layout->n_cells;
    const rds_block *mark = rds_mark(work);
    reach to = {0, RDS_NEW(work, int, cells),
                           RDS_ZEROS(work, int, cells), RDS_ZEROS(work, double, cells * size)};
    for (size_t j = 0; j < sources->n; j++) {
        if (j % 64 == 0 || sources->start[j + 1] - sources->start[j] > 64) rds_poll(work);
        double draw[3 * RDS_HETERO_MOST_TERMS] = {0};
        spread(layout, sources, j, &to, draw);
        add_products(2 * size, 2 * size, draw + size, sums->total_cov);
        while (to.n > 0) {
            const size_t cell = (size_t)to.cells[--to.n];
            for (size_t k = 0; k < size; k++) {
                draw[k] = to.within[cell * size + k];
                to.within[cell * size + k] = 0;
            }
            to.listed[cell] = 0;
            add_products(size, 3 * size, draw, sums->cell_cov + cell * 3 * size * size);
        }
    }
    rds_release(work, mark);
}

rds_hetero_sums rds_hetero_add_up(rds_work *work, const rds_hetero_layout *layout,
                                  const rds_hetero_terms *terms, const rds_hetero_sources *sources)
{
    const size_t size = terms->size;
    rds_hetero_sums sums = {.size = size};
    sums.by_cell = RDS_NEW(work, double, layout->n_cells * 2 * size);
    sums.cell_cov = RDS_ZEROS(work, double, layout->n_cells * 3 * size * size);
    sum_terms(work, layout, terms, &sums);
    sum_products(work, layout, sources, &sums);
    return sums;
}

double rds_hetero_covariance(const rds_hetero_sums *sums, size_t cell, const rds_hetero_form *f,
                             const rds_hetero_form *g)
{
    const size_t size = sums->size;
    const double *a = f->coef, *b = g->coef, *cov = sums->cell_cov + cell * 3 * size * size;
    double total = 0;
    for (size_t k = 0; k < size; k++, cov += 3 * size) {
        for (size_t l = 0; l < size; l++) total += a[k] * b[l] * cov[l];
        for (size_t l = size; l < 3 * size; l++) total += (a[k] * b[l] + b[k] * a[l]) * cov[l];
    }
    for (size_t k = 0; k < 2 * size; k++)
        for (size_t l = 0; l < 2 * size; l++)
            total += a[size + k] * b[size + l] * sums->total_cov[k * 2 * size + l];
    return total;
}

void rds_hetero_count_sources(rds_work *work, const rds_hetero_layout *layout,
                              const rds_hetero_sources *sources, int *count)
{
    const rds_block *mark = rds_mark(work);
    size_t *after =
        RDS_ZEROS(work, size_t, 2 * layout->n_cells); /* 1 + the latest source counted */
    for (size_t j = 0; j < sources->n; j++) {
        for (size_t e = sources->start[j]; e < sources->start[j + 1]; e++) {
            if (e % 1024 == 0) rds_poll(work);
            const size_t block = (size_t)sources->block[e], side = block >= layout->blocks_below;
            for (size_t g = 0; g < layout->plan.n_grids; g++) {
                const int cell = rds_hetero_cell_of(layout, g, block);
                if (cell < 0) continue;
                const size_t at = 2 * (size_t)cell + side;
                count[at] += after[at] <= j;
                after[at] = j + 1;
            }
        }
    }
    rds_release(work, mark);
}
