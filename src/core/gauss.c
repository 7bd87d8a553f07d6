#include "core/gauss.h"

#include <math.h>
#include <string.h>

#include "core/linalg.h"

rds_gauss rds_gauss_factor(rds_work *work, size_t m, const double *cov)
{
    double *root = RDS_NEW(work, double, m * m), *sd = RDS_NEW(work, double, m);
    int *pivot = RDS_NEW(work, int, m);
    /* The scales rise a little with i, so that ties between pivots go to the first variable. Left
     * to rounding, they would let a change of units change the draws. */
    for (size_t i = 0; i < m; i++)
        sd[i] = cov[i * m + i] > 0 ? sqrt(cov[i * m + i]) * (1 + 1e-6 * (double)i) : 0;
    for (size_t j = 0; j < m; j++)
        for (size_t i = 0; i < m; i++)
            root[j * m + i] = sd[i] > 0 && sd[j] > 0 ? cov[j * m + i] / sd[i] / sd[j] : 0;
    const size_t rank = rds_pivoted_cholesky(work, m, root, 1e-12, pivot);
    for (size_t j = 0; j < rank; j++)
        for (size_t i = 0; i < m; i++) root[j * m + i] = i < j ? 0 : root[j * m + i] * sd[pivot[i]];
    return (rds_gauss){m, rank, root, pivot};
}

void rds_gauss_draw(const rds_gauss *gauss, rds_rng *rng, double *scratch, double *out)
{
    const size_t m = gauss->m;
    double *z = scratch, *sum = scratch + m;
    rds_rng_normals(rng, gauss->rank, z);
    memset(sum, 0, m * sizeof *sum);
    size_t j = 0;
    for (; j + 4 <= gauss->rank; j += 4) {
        const double *a = gauss->root + j * m, *b = a + m, *c = b + m, *d = c + m;
        const double za = z[j], zb = z[j + 1], zc = z[j + 2], zd = z[j + 3];
        RDS_SIMD
        for (size_t i = j; i < m; i++) sum[i] += (za * a[i] + zb * b[i]) + (zc * c[i] + zd * d[i]);
    }
    for (; j < gauss->rank; j++) rds_axpy(m - j, z[j], gauss->root + j * m + j, sum + j);
    for (size_t i = 0; i < m; i++) out[gauss->pivot[i]] = sum[i];
}
