#include "iv/clusters.h"

#include <string.h>

#include "core/groups.h"
#include "core/linalg.h"

enum { ROWS_PER_POLL = 64 };

/* A cluster's total, which is zero outside from[c]..to[c]-1 in each block. */
typedef struct {
    size_t m, from[RDS_IV_BLOCKS], to[RDS_IV_BLOCKS];
    double *sum, *values;
} cluster_total;

static void add_unit(const rds_iv_basis *bases, const rds_iv_rows *rows, size_t i,
                     cluster_total *total)
{
    for (size_t c = 0, offset = 0; c < RDS_IV_BLOCKS; offset += bases[c++].size) {
        const double u = rows->u[c * rows->n + i];
        if (u == 0) continue;
        const rds_iv_band band = rds_iv_evaluate(bases + c, i, rows->y[i], total->values);
        const size_t first = offset + band.first;
        rds_axpy(band.length, u, total->values, total->sum + first);
        total->from[c] = total->to[c] > 0 ? rds_min_size(total->from[c], first) : first;
        total->to[c] = rds_max_size(total->to[c], first + band.length);
    }
}

/* Adds the total's outer product to the lower triangle, and empties the total. */
static void close_cluster(cluster_total *total, double *gram)
{
    for (size_t c = 0; c < RDS_IV_BLOCKS; c++) {
        for (size_t j = total->from[c]; j < total->to[c]; j++)
            for (size_t below = c; below < RDS_IV_BLOCKS && total->sum[j] != 0; below++) {
                const size_t from = below == c ? j : total->from[below];
                rds_axpy(total->to[below] - from, total->sum[j], total->sum + from,
                         gram + j * total->m + from);
            }
        memset(total->sum + total->from[c], 0, (total->to[c] - total->from[c]) * sizeof(double));
        total->from[c] = total->to[c] = 0;
    }
}

void rds_iv_cluster_gram(rds_work *work, const rds_iv_basis *bases, const rds_iv_rows *rows,
                         const int *cluster, double *gram)
{
    cluster_total total = {.m = 0};
    for (size_t c = 0; c < RDS_IV_BLOCKS; c++) total.m += bases[c].size;
    const size_t m = total.m;
    total.sum = RDS_ZEROS(work, double, m);
    total.values = RDS_NEW(work, double, m);
    int *code = RDS_NEW(work, int, rows->n), *members = RDS_NEW(work, int, rows->n);
    const size_t groups = rds_recode(work, rows->n, cluster, code);
    size_t *start = RDS_NEW(work, size_t, groups + 1);
    rds_group_rows(rows->n, code, groups, start, members);
    for (size_t g = 0; g < groups; g++) {
        for (size_t k = start[g]; k < start[g + 1]; k++) {
            if (k % ROWS_PER_POLL == 0) rds_poll(work);
            add_unit(bases, rows, (size_t)members[k], &total);
        }
        close_cluster(&total, gram);
    }
    for (size_t j = 0; j < m; j++)
        for (size_t i = 0; i < j; i++) gram[j * m + i] = gram[i * m + j];
}
