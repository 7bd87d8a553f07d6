#include "multicutoff/window.h"

#include "core/groups.h"
#include "core/linalg.h"
#include "core/sample.h"
#include "core/sort.h"

#define MARGIN 1.05 /* so that the outermost unit has positive weight */

/* The distance to the i-th nearest row, from 0. */
static double distance(const rds_rows *rows, size_t i)
{
    const int below = rows->score[0] < rows->centre;
    return fabs(rows->score[below ? rows->n - 1 - i : i] - rows->centre);
}

/* The least distance that holds this many units and distinct scores, or all the rows. */
static double reach_of(const rds_rows *rows, size_t units, size_t scores)
{
    size_t i = 0, distinct = 1;
    while (i + 1 < rows->n && (i + 1 < units || distinct < scores)) {
        i++;
        distinct += distance(rows, i) != distance(rows, i - 1);
    }
    return distance(rows, i);
}

static double settle(const rds_rows *rows, double bandwidth, double least, double cap)
{
    const double value = fmin(cap, fmax(bandwidth, least));
    if (isfinite(value)) return value;
    const double reach = rds_reach(rows);
    return reach > 0 ? MARGIN * reach : 1;
}

static rds_mc_state judge(const rds_rows *rows, const rds_method *method, size_t min_units,
                          double h, double b)
{
    const size_t degree = (size_t)method->degree;
    const rds_span both = rds_window(rows, method->kernel, fmin(h, b));
    if (both.n < rds_max_size(min_units, degree + 3)) return RDS_MC_FEW_UNITS;
    if (rds_count_distinct(both.n, rows->score + both.first) < degree + 2) return RDS_MC_FEW_SCORES;
    rds_poly fit;
    if (rds_poly_fit(rows, method->kernel, method->degree, h, &fit) != RDS_OK ||
        rds_poly_fit(rows, method->kernel, method->bias_degree, b, &fit) != RDS_OK)
        return RDS_MC_COLLINEAR;
    return RDS_MC_USABLE;
}

rds_mc_window rds_mc_fit_window(rds_work *work, const rds_rows *rows, const rds_method *method,
                                const rds_mc_floors *floors, double cap, double h, double b)
{
    rds_mc_window window = {.h = fmin(h, cap), .b = fmin(b, cap), .state = RDS_MC_NO_UNITS};
    if (rows->n == 0) return window;
    const double least = floors->widen_to
                             ? MARGIN * reach_of(rows, floors->widen_to, (size_t)method->degree + 2)
                             : 0;
    window.h = settle(rows, h, least, cap);
    window.b = settle(rows, b, least, cap);
    window.inner = rds_window(rows, method->kernel, window.h);
    window.span = rds_window(rows, method->kernel, fmax(window.h, window.b));
    window.state = judge(rows, method, floors->min_units, window.h, window.b);

    const size_t first = window.inner.first, n = window.inner.n;
    if (n == 0) return window;
    window.mass = rows->weight ? rds_sum(n, rows->weight + first) : (double)n;
    window.distinct = rds_count_distinct(n, rows->score + first);
    if (rows->cluster) window.clusters = rds_count_groups(work, n, rows->cluster + first);
    return window;
}
