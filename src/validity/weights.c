#include "validity/weights.h"

#include "core/wls.h"

rds_status rds_intercept_weights(rds_work *work, size_t n, const double *x, const double *k,
                                 int degree, double *l)
{
    const rds_block *mark = rds_mark(work);
    const size_t p = (size_t)degree + 1;
    double *z = RDS_NEW(work, double, n * p), *first = RDS_ZEROS(work, double, p);
    for (size_t i = 0; i < n; i++) z[i] = 1;
    for (size_t j = 1; j < p; j++)
        for (size_t i = 0; i < n; i++) z[j * n + i] = z[(j - 1) * n + i] * x[i];
    rds_wls wls;
    RDS_TRY(rds_wls_factor(work, n, p, z, k, NULL, &wls));
    if (wls.rank < p) return RDS_THIN;
    first[0] = 1;
    rds_wls_weights(work, &wls, first, l);
    rds_release(work, mark);
    return RDS_OK;
}
