#include "iv/condense.h"

#include <math.h>
#include <string.h>

#include "core/linalg.h"
#include "core/sort.h"

enum { NODES = 11, CHUNK = 512 };

typedef struct {
    size_t n, room; /* rows written, and the length of a column of u */
    double *y, *u;
    double *moments;                /* NODES x columns */
    double chebyshev[NODES][NODES]; /* polynomial k at node j, nodes ascending */
} condensed;

static int has_weight(const rds_iv_rows *rows, size_t i)
{
    for (size_t c = 0; c < rows->columns; c++)
        if (rows->u[c * rows->n + i] != 0) return 1;
    return 0;
}

/* Writes the distinct outcomes of rows from..to-1, or nothing if there are more than NODES. */
static int merge_ties(const rds_iv_rows *rows, size_t from, size_t to, condensed *out)
{
    size_t next = out->n;
    for (size_t i = from; i < to;) {
        if (!has_weight(rows, i)) {
            i++;
            continue;
        }
        if (next - out->n == NODES) return 0;
        const size_t ties = rds_max_size(1, rds_count_below(to - i, rows->y + i, rows->y[i], 1));
        out->y[next] = rows->y[i];
        for (size_t c = 0; c < rows->columns; c++)
            out->u[c * out->room + next] = rds_sum(ties, rows->u + c * rows->n + i);
        next++;
        i += ties;
    }
    out->n = next;
    return 1;
}

/* Adds the sums of u T_k((y - centre) / half) over `size` rows, at most CHUNK, to the moments. */
static void add_moments(const rds_iv_rows *rows, size_t from, size_t size, double centre,
                        double half, double *moments)
{
    double t[CHUNK], pair[2][CHUNK];
    for (size_t i = 0; i < size; i++) {
        pair[0][i] = 1;
        pair[1][i] = t[i] = (rows->y[from + i] - centre) / half;
    }
    for (size_t k = 0; k < NODES; k++) {
        double *current = pair[k % 2];
        const double *previous = pair[(k + 1) % 2];
        if (k >= 2) {
            RDS_SIMD
            for (size_t i = 0; i < size; i++) current[i] = 2 * t[i] * previous[i] - current[i];
        }
        for (size_t c = 0; c < rows->columns; c++)
            moments[c * NODES + k] += rds_dot(size, current, rows->u + c * rows->n + from);
    }
}

/* Writes the nodes for rows from..to-1, of which more than NODES distinct ones have weight. */
static void write_nodes(const rds_iv_rows *rows, size_t from, size_t to, condensed *out)
{
    while (!has_weight(rows, from)) from++;
    while (!has_weight(rows, to - 1)) to--;
    const double half = (rows->y[to - 1] - rows->y[from]) / 2, centre = rows->y[from] + half;
    memset(out->moments, 0, NODES * rows->columns * sizeof *out->moments);
    for (size_t i = from; i < to; i += CHUNK)
        add_moments(rows, i, rds_min_size(CHUNK, to - i), centre, half, out->moments);
    for (size_t j = 0; j < NODES; j++, out->n++) {
        out->y[out->n] = centre + half * out->chebyshev[j][1];
        for (size_t c = 0; c < rows->columns; c++) {
            const double *moments = out->moments + c * NODES;
            out->u[c * out->room + out->n] =
                (2 * rds_dot(NODES, moments, out->chebyshev[j]) - moments[0]) / NODES;
        }
    }
}

rds_iv_rows rds_iv_condense(rds_work *work, const rds_iv_rows *rows, size_t n_breaks,
                            const double *breaks)
{
    condensed out = {.room = rds_min_size(rows->n, NODES * (n_breaks + 1))};
    out.y = RDS_NEW(work, double, out.room);
    out.u = RDS_NEW(work, double, out.room * rows->columns);
    out.moments = RDS_NEW(work, double, NODES * rows->columns);
    const double pi = acos(-1);
    for (int j = 0; j < NODES; j++)
        for (int k = 0; k < NODES; k++)
            out.chebyshev[j][k] = cos(k * pi * (NODES - j - 0.5) / NODES);

    for (size_t k = 0, from = 0; k <= n_breaks; k++) {
        const size_t left = rows->n - from;
        const size_t to =
            from + (k < n_breaks ? rds_count_below(left, rows->y + from, breaks[k], 1) : left);
        if (!merge_ties(rows, from, to, &out)) write_nodes(rows, from, to, &out);
        if (to - from > CHUNK) rds_poll(work);
        from = to;
    }
    for (size_t c = 1; c < rows->columns; c++)
        memmove(out.u + c * out.n, out.u + c * out.room, out.n * sizeof *out.u);
    return (rds_iv_rows){out.n, rows->columns, out.y, out.u};
}
