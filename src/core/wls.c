#include "core/wls.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "core/linalg.h"

#define RANK_TOLERANCE 1e-7

double rds_centre(size_t n, const double *k, double *x)
{
    if (n == 0) return 0;
    const double anchor = x[0];
    double spread = 0;
    for (size_t i = 0; i < n; i++) {
        x[i] -= anchor;
        spread = fabs(x[i]) > spread ? fabs(x[i]) : spread;
    }
    const double mass = rds_sum(n, k);
    if (spread <= 8 * DBL_EPSILON * fabs(anchor) || !(mass > 0)) {
        memset(x, 0, n * sizeof *x);
        return anchor;
    }
    const double shift = rds_dot(n, k, x) / mass;
    RDS_SIMD
    for (size_t i = 0; i < n; i++) x[i] -= shift;
    return anchor + shift;
}

/* Removes from y the fixed effects and the first `columns` columns, whose loadings go to r. */
static rds_status project_out(rds_work *work, const rds_wls *wls, size_t columns, double *y,
                              double *r)
{
    if (wls->absorber) RDS_TRY(rds_absorb(work, wls->absorber, y, NULL));
    for (size_t j = 0; j < columns; j++) {
        if (wls->n > 100000) rds_poll(work);
        const double *q = wls->q + j * wls->n;
        r[j] = rds_wls_kept(wls, j) ? rds_dot3(wls->n, wls->k, q, y) : 0;
        if (r[j] != 0) rds_axpy(wls->n, -r[j], q, y);
    }
    return RDS_OK;
}

rds_status rds_wls_factor(rds_work *work, size_t n, size_t p, double *x, const double *k,
                          const rds_absorber *absorber, rds_wls *wls)
{
    *wls = (rds_wls){n, p, 0, k, absorber, x, RDS_ZEROS(work, double, p * p)};
    for (size_t j = 0; j < p; j++) {
        rds_poll(work);
        double *column = x + j * n;
        const double before = sqrt(rds_dot3(n, k, column, column));
        if (!isfinite(before)) return RDS_OVERFLOW;
        RDS_TRY(project_out(work, wls, j, column, wls->r + j * p));
        const double after = sqrt(rds_dot3(n, k, column, column));
        const int kept = after > RANK_TOLERANCE * before;
        wls->r[j * p + j] = kept ? after : 0;
        wls->rank += (size_t)kept;
        rds_scale(n, kept ? 1 / after : 0, column);
    }
    return RDS_OK;
}

rds_status rds_wls_solve(rds_work *work, const rds_wls *wls, double *y, double *coef)
{
    const size_t p = wls->p;
    RDS_TRY(project_out(work, wls, p, y, coef));
    for (size_t j = p; j-- > 0;) {
        coef[j] = rds_wls_kept(wls, j) ? coef[j] / wls->r[j * p + j] : 0;
        rds_axpy(j, -coef[j], wls->r + j * p, coef);
    }
    return RDS_OK;
}

void rds_wls_weights(rds_work *work, const rds_wls *wls, const double *contrast, double *l)
{
    const size_t n = wls->n, p = wls->p;
    const rds_block *mark = rds_mark(work);
    double *loading = RDS_ZEROS(work, double, p);
    memset(l, 0, n * sizeof *l);
    for (size_t j = 0; j < p; j++) {
        if (!rds_wls_kept(wls, j)) continue;
        loading[j] = (contrast[j] - rds_dot(j, wls->r + j * p, loading)) / wls->r[j * p + j];
        if (loading[j] != 0) rds_axpy(n, loading[j], wls->q + j * n, l);
    }
    RDS_SIMD
    for (size_t i = 0; i < n; i++) l[i] *= wls->k[i];
    rds_release(work, mark);
}

void rds_wls_leverage(const rds_wls *wls, double *h)
{
    const size_t n = wls->n;
    memset(h, 0, n * sizeof *h);
    for (size_t j = 0; j < wls->p; j++) {
        const double *q = wls->q + j * n;
        RDS_SIMD
        for (size_t i = 0; i < n; i++) h[i] += q[i] * q[i];
    }
    const rds_absorber *absorber = wls->absorber;
    const double *mass = absorber ? absorber->mass : NULL;
    for (size_t f = 0; absorber && f < absorber->n_factors; mass += absorber->factors[f++].levels) {
        const int *code = absorber->factors[f].code;
        const double intercept = f > 0 ? 1 / rds_sum(n, wls->k) : 0;
        for (size_t i = 0; i < n; i++)
            if (wls->k[i] > 0) h[i] += 1 / mass[code[i]] - intercept;
    }
    RDS_SIMD
    for (size_t i = 0; i < n; i++) h[i] *= wls->k[i];
}

rds_status rds_sift_factors(rds_work *work, size_t n, size_t p, const double *x, const double *k,
                            size_t *n_factors, rds_factor *factors, int *dropped)
{
    size_t kept = 0;
    for (size_t f = 0; f < *n_factors; f++) {
        const int *code = factors[f].code;
        dropped[f] = 1;
        for (size_t i = 1; i < n && dropped[f]; i++) dropped[f] = code[i] == code[0];
        if (dropped[f]) continue;
        const rds_block *mark = rds_mark(work);
        factors[kept] = factors[f];
        const rds_absorber absorber = rds_absorber_new(work, n, k, kept + 1, factors);
        double *copy = memcpy(RDS_NEW(work, double, n * p), x, n * p * sizeof *x);
        rds_wls trial;
        RDS_TRY(rds_wls_factor(work, n, p, copy, k, &absorber, &trial));
        dropped[f] = trial.rank < p;
        kept += !dropped[f];
        rds_release(work, mark);
    }
    *n_factors = kept;
    return RDS_OK;
}
