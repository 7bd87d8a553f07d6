#include "iv/basis.h"

#include "core/linalg.h"
#include "core/sort.h"

enum { ROWS_PER_POLL = 4096 };

static rds_iv_band kernel_values(const rds_iv_basis *basis, double y, double *values)
{
    const double reach = RDS_IV_REACH * basis->h;
    const size_t first = rds_count_below(basis->size, basis->grid, y - reach, 0);
    const size_t length = rds_count_below(basis->size - first, basis->grid + first, y + reach, 1);
    const double *grid = basis->grid + first, *scale = basis->scale + first;
    const double *centre = basis->centre + first, *slope = basis->slope + first;
    const double h = basis->h;
    RDS_SIMD
    for (size_t j = 0; j < length; j++) {
        const double x = (y - grid[j]) / h;
        values[j] = rds_iv_biweight(x) * scale[j] * (1 - slope[j] * (x - centre[j]));
    }
    return (rds_iv_band){first, length};
}

/* The recurrence of de Boor (1978), raising the degree from 0 to 3. */
static rds_iv_band spline_values(const rds_iv_basis *basis, double y, double *values)
{
    const size_t first = rds_count_below(basis->size - 4, basis->knots + 4, y, 1);
    const double *knot = basis->knots + first + 3; /* knot[0] <= y <= knot[1] */
    const double left[3] = {y - knot[0], y - knot[-1], y - knot[-2]};
    const double right[3] = {knot[1] - y, knot[2] - y, knot[3] - y};
    double spline[4] = {1, 0, 0, 0};
    for (int degree = 1; degree <= 3; degree++) {
        double carried = 0;
        for (int j = 0; j < degree; j++) {
            const double share = spline[j] / (right[j] + left[degree - 1 - j]);
            spline[j] = carried + right[j] * share;
            carried = left[degree - 1 - j] * share;
        }
        spline[degree] = carried;
    }
    for (int j = 0; j < 4; j++) values[j] = spline[j];
    return (rds_iv_band){first, 4};
}

rds_iv_band rds_iv_evaluate(const rds_iv_basis *basis, size_t i, double y, double *values)
{
    if (basis->kind == RDS_IV_KERNEL) return kernel_values(basis, y, values);
    if (basis->kind == RDS_IV_SPLINE) return spline_values(basis, y, values);
    for (size_t j = 0; j < basis->size; j++) values[j] = basis->design[j * basis->rows + i];
    return (rds_iv_band){0, basis->size};
}

static void write_edges(const rds_iv_basis *basis, double *edges)
{
    for (size_t j = 0; j < basis->size; j++) {
        edges[2 * j] = basis->grid[j] - RDS_IV_REACH * basis->h;
        edges[2 * j + 1] = basis->grid[j] + RDS_IV_REACH * basis->h;
    }
}

rds_iv_rows rds_iv_reduce(rds_work *work, const rds_iv_basis *a, const rds_iv_basis *b,
                          const rds_iv_rows *rows)
{
    if (a->kind != RDS_IV_KERNEL || b->kind != RDS_IV_KERNEL) return *rows;
    const size_t count = 2 * (a->size + b->size);
    double *edges = RDS_NEW(work, double, 2 * count);
    write_edges(a, edges);
    write_edges(b, edges + 2 * a->size);
    rds_sort(work, count, edges, edges + count, RDS_NEW(work, int, count));
    return rds_iv_condense(work, rows, count, edges + count);
}

void rds_iv_sums(rds_work *work, const rds_iv_basis *basis, const rds_iv_rows *rows, double *sums)
{
    const rds_iv_rows few = rds_iv_reduce(work, basis, basis, rows);
    double *values = RDS_NEW(work, double, basis->size);
    for (size_t i = 0; i < few.n; i++) {
        if (i % ROWS_PER_POLL == 0) rds_poll(work);
        const rds_iv_band band = rds_iv_evaluate(basis, i, few.y[i], values);
        for (size_t c = 0; c < few.columns; c++)
            rds_axpy(band.length, few.u[c * few.n + i], values,
                     sums + c * basis->size + band.first);
    }
}

void rds_iv_gram(rds_work *work, const rds_iv_basis *a, const rds_iv_basis *b,
                 const rds_iv_rows *rows, double *gram)
{
    const rds_iv_rows few = rds_iv_reduce(work, a, b, rows);
    double *down = RDS_NEW(work, double, a->size);
    double *across = a == b ? down : RDS_NEW(work, double, b->size);
    const size_t rows_per_poll = 1 + ((size_t)1 << 22) / (a->size * b->size);
    for (size_t i = 0; i < few.n; i++) {
        if (i % rows_per_poll == 0) rds_poll(work);
        if (few.u[i] == 0) continue;
        const rds_iv_band p = rds_iv_evaluate(a, i, few.y[i], down);
        const rds_iv_band q = a == b ? p : rds_iv_evaluate(b, i, few.y[i], across);
        for (size_t k = 0; k < q.length; k++)
            rds_axpy(p.length, few.u[i] * across[k], down,
                     gram + (q.first + k) * a->size + p.first);
    }
}

void rds_iv_combine(rds_work *work, const rds_iv_basis *basis, size_t n, const double *y,
                    const double *coefficients, double *fitted)
{
    double *values = RDS_NEW(work, double, basis->size);
    for (size_t i = 0; i < n; i++) {
        if (i % ROWS_PER_POLL == 0) rds_poll(work);
        const rds_iv_band band = rds_iv_evaluate(basis, i, y[i], values);
        fitted[i] = rds_dot(band.length, values, coefficients + band.first);
    }
}
