#include "hetero/axis.h"

#include <math.h>

#include "core/sort.h"

/* The margin keeps a value that lies on an edge in the upper interval despite rounding. */
static int interval_of(double u, size_t q)
{
    const int last = 2 * (int)q - 1, interval = (int)(2 * (double)q * u + 1e-9);
    return interval < last ? interval : last;
}

/* The sum of u's intervals, which rises whenever any grid's interval does. *steady receives a value
 * below which it stays as it is. */
static int piece_key(double u, size_t levels, double *steady)
{
    int key = 0;
    *steady = 1;
    for (size_t q = 1; q <= levels; q++) {
        const int interval = interval_of(u, q);
        key += interval;
        *steady = fmin(*steady, (interval + 1) / (2 * (double)q) - 1e-8);
    }
    return key;
}

/* The scaled value, in [0, 1], of the tied sorted[first .. end - 1]. */
static double scale_value(rds_hetero_scaling scaling, size_t n, const double *sorted, size_t first,
                          size_t end)
{
    if (scaling == RDS_SCALE_RANK) return (double)(first + end) / (2 * (double)n);
    double u = sorted[first];
    if (scaling == RDS_SCALE_MINMAX)
        u = (u / 2 - sorted[0] / 2) / (sorted[n - 1] / 2 - sorted[0] / 2);
    return fmin(fmax(u, 0), 1);
}

rds_hetero_axis rds_hetero_axis_continuous(rds_work *work, size_t n, const double *x,
                                           rds_hetero_scaling scaling, size_t levels)
{
    const size_t most = rds_min_size(n, levels * levels + 1);
    int *piece = RDS_NEW(work, int, n), *interval = RDS_NEW(work, int, most * levels);
    double *scaled = RDS_NEW(work, double, n);
    double *low = RDS_NEW(work, double, most), *high = RDS_NEW(work, double, most);
    const rds_block *mark = rds_mark(work);
    double *sorted = RDS_NEW(work, double, n);
    int *order = RDS_NEW(work, int, n);
    rds_sort(work, n, x, sorted, order);
    size_t pieces = 0;
    int previous = -1;
    double steady = 0;
    for (size_t first = 0, end = 0; first < n; first = end) {
        while (end < n && sorted[end] == sorted[first]) end++;
        const double u = scale_value(scaling, n, sorted, first, end);
        const int key = u < steady ? previous : piece_key(u, levels, &steady);
        if (key > previous) {
            for (size_t q = 1; q <= levels; q++)
                interval[pieces * levels + q - 1] = interval_of(u, q);
            low[pieces++] = sorted[first];
            previous = key;
            rds_poll(work);
        }
        high[pieces - 1] = sorted[first];
        for (size_t i = first; i < end; i++) {
            piece[order[i]] = (int)pieces - 1;
            scaled[order[i]] = u;
        }
    }
    rds_release(work, mark);
    return (rds_hetero_axis){pieces, levels, piece, scaled, interval, low, high};
}

void rds_hetero_axis_range(const rds_hetero_axis *axis, size_t q, size_t row, double *range)
{
    const int *interval = axis->interval + q - 1, part = rds_hetero_axis_part(axis, q, row);
    size_t first = (size_t)axis->piece[row], last = first;
    while (first > 0 && interval[(first - 1) * axis->levels] == part) first--;
    while (last + 1 < axis->pieces && interval[(last + 1) * axis->levels] == part) last++;
    range[0] = axis->low[first];
    range[1] = axis->high[last];
}
