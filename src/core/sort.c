/* A distribution sort: deal the values into buckets in order, then sort each bucket. Buckets of
 * equal width suit smooth data. Deeper levels deal by bit pattern, which bounds the depth. */
#include "core/sort.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { SHORT_RUN = 24, CACHED_RUN = 16384, WIDE_BUCKETS = 1024, LEVELS_BY_VALUE = 3 };

typedef struct {
    size_t buckets;
    int by_value, shift;
    double low, scale;
    uint64_t low_key;
} dealer;

/* An integer that orders as the double does. Adding 0 turns -0 into +0. */
static uint64_t ordered_bits(double x)
{
    const double value = x + 0.0;
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits >> 63 ? ~bits : bits | (UINT64_C(1) << 63);
}

static inline size_t bucket_of(const dealer *deal, double x)
{
    if (deal->by_value) return (size_t)(int)((x - deal->low) * deal->scale);
    return (size_t)((ordered_bits(x) - deal->low_key) >> deal->shift);
}

/* No buckets means that all values are equal. */
static dealer plan_deal(size_t n, const double *x, int depth)
{
    double low[2] = {x[0], x[n - 1]}, high[2] = {x[0], x[n - 1]};
    for (size_t i = 0; i + 1 < n; i += 2) {
        for (size_t lane = 0; lane < 2; lane++) {
            low[lane] = x[i + lane] < low[lane] ? x[i + lane] : low[lane];
            high[lane] = x[i + lane] > high[lane] ? x[i + lane] : high[lane];
        }
    }
    const double least = fmin(fmin(low[0], low[1]), x[n - 1]);
    const double most = fmax(fmax(high[0], high[1]), x[n - 1]);
    dealer deal = {.low = least, .low_key = ordered_bits(least)};
    if (least == most) return deal;
    deal.buckets = n > CACHED_RUN ? WIDE_BUCKETS : 2 * n;
    deal.scale = ((double)deal.buckets - 0.5) / (most - least);
    deal.by_value = depth < LEVELS_BY_VALUE && isfinite(deal.scale) && deal.scale >= DBL_MIN;
    while ((ordered_bits(most) - deal.low_key) >> deal.shift >= deal.buckets) deal.shift++;
    return deal;
}

static void insertion_sort(size_t n, double *x, int *order)
{
    for (size_t i = 1; i < n; i++) {
        const double value = x[i];
        if (value >= x[i - 1]) continue;
        const int index = order[i];
        size_t j = i;
        for (; j > 0 && x[j - 1] > value; j--) {
            x[j] = x[j - 1];
            order[j] = order[j - 1];
        }
        x[j] = value;
        order[j] = index;
    }
}

static void sort_in_place(rds_work *work, size_t n, double *x, int *order, int depth);

/* Sorts (x, index) into (sorted, order). A NULL index stands for 0..n-1. */
static void distribute(rds_work *work, const dealer *deal, size_t n, const double *x,
                       const int *index, double *sorted, int *order, int depth)
{
    uint32_t *end = RDS_ZEROS(work, uint32_t, deal->buckets + 1);
    for (size_t i = 0; i < n; i++) end[bucket_of(deal, x[i]) + 1]++;
    uint32_t longest = 0;
    for (size_t b = 1; b <= deal->buckets; b++) {
        longest = end[b] > longest ? end[b] : longest;
        end[b] += end[b - 1];
    }
    if (n > CACHED_RUN) rds_poll(work);
    for (size_t i = 0; i < n; i++) {
        const uint32_t to = end[bucket_of(deal, x[i])]++;
        sorted[to] = x[i];
        order[to] = index ? index[i] : (int)i;
    }
    size_t unsorted = 0; /* short buckets wait here for one insertion sort */
    for (size_t b = 0, start = 0; longest > SHORT_RUN && b < deal->buckets; start = end[b++]) {
        if (end[b] - start <= SHORT_RUN) continue;
        if (n > CACHED_RUN) rds_poll(work);
        insertion_sort(start - unsorted, sorted + unsorted, order + unsorted);
        sort_in_place(work, end[b] - start, sorted + start, order + start, depth + 1);
        unsorted = end[b];
    }
    insertion_sort(n - unsorted, sorted + unsorted, order + unsorted);
}

static void sort_in_place(rds_work *work, size_t n, double *x, int *order, int depth)
{
    const dealer deal = plan_deal(n, x, depth);
    if (deal.buckets == 0) return;
    const rds_block *mark = rds_mark(work);
    const double *values = memcpy(RDS_NEW(work, double, n), x, n * sizeof *x);
    const int *index = memcpy(RDS_NEW(work, int, n), order, n * sizeof *order);
    distribute(work, &deal, n, values, index, x, order, depth);
    rds_release(work, mark);
}

void rds_sort(rds_work *work, size_t n, const double *x, double *sorted, int *order)
{
    if (n <= SHORT_RUN || rds_is_sorted(n, x)) {
        for (size_t i = 0; i < n; i++) {
            sorted[i] = x[i];
            order[i] = (int)i;
        }
        insertion_sort(n, sorted, order);
        return;
    }
    const rds_block *mark = rds_mark(work);
    const dealer deal = plan_deal(n, x, 0);
    distribute(work, &deal, n, x, NULL, sorted, order, 0);
    rds_release(work, mark);
}

int rds_is_sorted(size_t n, const double *x)
{
    for (size_t i = 1; i < n; i++)
        if (x[i] < x[i - 1]) return 0;
    return 1;
}

size_t rds_count_below(size_t n, const double *sorted, double value, int inclusive)
{
    size_t low = 0, high = n;
    while (low < high) {
        const size_t middle = low + (high - low) / 2;
        if (inclusive ? sorted[middle] <= value : sorted[middle] < value)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

size_t rds_count_distinct(size_t n, const double *sorted)
{
    size_t count = n > 0;
    for (size_t i = 1; i < n; i++) count += sorted[i] != sorted[i - 1];
    return count;
}

double rds_quantile2(size_t n, const double *sorted, double p)
{
    const double position = p * (double)n, whole = round(position);
    if (position < 1 - 4 * DBL_EPSILON) return sorted[0];
    if (whole >= (double)n) return sorted[n - 1];
    if (fabs(position - whole) > 4 * DBL_EPSILON * whole) return sorted[(size_t)position];
    return 0.5 * sorted[(size_t)whole - 1] + 0.5 * sorted[(size_t)whole];
}

double rds_quantile7(size_t n, const double *sorted, double p)
{
    const double position = 1 + (double)(n - 1) * p;
    const size_t low = (size_t)position - 1;
    if (low + 1 >= n) return sorted[n - 1];
    const double share = position - floor(position);
    if (sorted[low] == sorted[low + 1]) return sorted[low];
    return (1 - share) * sorted[low] + share * sorted[low + 1];
}

const double *rds_gather(rds_work *work, size_t n, const double *x, const int *order)
{
    if (!x || !order) return x;
    double *out = RDS_NEW(work, double, n);
    for (size_t i = 0; i < n; i++) out[i] = x[order[i]];
    rds_poll(work);
    return out;
}

const int *rds_gather_int(rds_work *work, size_t n, const int *x, const int *order)
{
    if (!x || !order) return x;
    int *out = RDS_NEW(work, int, n);
    for (size_t i = 0; i < n; i++) out[i] = x[order[i]];
    rds_poll(work);
    return out;
}
