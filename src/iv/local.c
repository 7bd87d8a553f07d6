#include "iv/local.h"

#include <string.h>

#include "core/sort.h"

/* Below this variance of x in a window, the window holds one distinct outcome. */
#define LEAST_SPREAD 1e-10

enum { POWERS = 7, ROWS_PER_POLL = 1 << 16 };

typedef struct {
    double scale, centre, slope;
} window_shape;

static window_shape fit_window(const rds_iv_rows *rows, double at, double h)
{
    const size_t from = rds_count_below(rows->n, rows->y, at - RDS_IV_REACH * h, 0);
    const size_t to = rds_count_below(rows->n, rows->y, at + RDS_IV_REACH * h, 1);
    double total = 0, first = 0, second = 0;
    for (size_t i = from; i < to; i++) {
        const double x = (rows->y[i] - at) / h, k = rows->u[i] * rds_iv_biweight(x);
        total += k;
        first += k * x;
    }
    if (total <= 0) return (window_shape){0, 0, 0};
    const double centre = first / total;
    for (size_t i = from; i < to; i++) {
        const double x = (rows->y[i] - at) / h;
        second += rows->u[i] * rds_iv_biweight(x) * (x - centre) * (x - centre);
    }
    const double spread = second / total;
    return (window_shape){1 / total, centre, spread > LEAST_SPREAD ? centre / spread : 0};
}

rds_iv_basis rds_iv_local_basis(rds_work *work, const rds_iv_rows *rows, size_t size,
                                const double *grid, double h)
{
    double *scale = RDS_NEW(work, double, 3 * size), *centre = scale + size, *slope = centre + size;
    const rds_iv_basis basis = {.kind = RDS_IV_KERNEL,
                                .size = size,
                                .h = h,
                                .grid = grid,
                                .scale = scale,
                                .centre = centre,
                                .slope = slope};
    const rds_iv_rows few = rds_iv_reduce(work, &basis, &basis, rows);
    for (size_t j = 0; j < size; j++) {
        const window_shape shape = fit_window(&few, grid[j], h);
        scale[j] = shape.scale;
        centre[j] = shape.centre;
        slope[j] = shape.slope;
    }
    return basis;
}

/* Over the rows of a window, with t = (y - origin) / h: the sums of t^k and of l t^k. */
typedef struct {
    double plain[POWERS], times_l[POWERS];
} power_sums;

static void add_row(power_sums *sums, double t, double l, double sign)
{
    double power = sign;
    for (int k = 0; k < POWERS; k++) {
        sums->plain[k] += power;
        sums->times_l[k] += power * l;
        power *= t;
    }
}

/* The sum of biweight(x) x^k, from the sums of the powers of x. */
static double kernel_sum(const double *powers, int k)
{
    return powers[k] - 2 * powers[k + 2] + powers[k + 4];
}

static double fit_from_sums(power_sums sums, double at)
{
    /* Powers of t become powers of t - at, one factor at a time. */
    for (int done = 1; done < POWERS; done++)
        for (int k = POWERS - 1; k >= done; k--) {
            sums.plain[k] -= at * sums.plain[k - 1];
            sums.times_l[k] -= at * sums.times_l[k - 1];
        }
    const double total = kernel_sum(sums.plain, 0), centre = kernel_sum(sums.plain, 1) / total;
    const double spread = kernel_sum(sums.plain, 2) / total - centre * centre;
    const double mean = kernel_sum(sums.times_l, 0) / total;
    if (spread <= LEAST_SPREAD) return mean;
    return mean - centre * (kernel_sum(sums.times_l, 1) / total - centre * mean) / spread;
}

/* The window slides, and its sums start afresh around a new origin after each bandwidth, since
 * powers about a distant origin would cancel. */
void rds_iv_local_fitted(rds_work *work, size_t n, const double *y, const double *l, double h,
                         double *fitted)
{
    const double reach = RDS_IV_REACH * h;
    power_sums sums;
    double origin = 0;
    for (size_t i = 0, from = 0, to = 0; i < n; i++) {
        if (i % ROWS_PER_POLL == 0) rds_poll(work);
        if (i > 0 && y[i] == y[i - 1]) {
            fitted[i] = fitted[i - 1];
            continue;
        }
        if (i == 0 || y[i] - origin > h) {
            origin = y[i];
            while (y[i] - y[from] > reach) from++;
            to = from;
            memset(&sums, 0, sizeof sums);
        }
        for (; to < n && y[to] - y[i] <= reach; to++)
            add_row(&sums, (y[to] - origin) / h, l[to], 1);
        for (; y[i] - y[from] > reach; from++) add_row(&sums, (y[from] - origin) / h, l[from], -1);
        fitted[i] = fit_from_sums(sums, (y[i] - origin) / h);
    }
}
