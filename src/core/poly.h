/* The local polynomial fit: a kernel-weighted regression on powers of x = score - centre. It stores
 * no design matrix, and depends on the scores alone, so one fit serves every outcome. */
#ifndef RDS_POLY_H
#define RDS_POLY_H

#include "core/kernel.h"
#include "core/work.h"

enum { RDS_MAX_ORDER = 10, RDS_MAX_TERMS = RDS_MAX_ORDER + 1 };

/* Rows in ascending order of a finite score: one side of a cutoff, or any other run. Every array
 * "over the rows" below is indexed like these. */
typedef struct {
    size_t n;
    const double *score;
    const double *weight; /* positive, or NULL */
    const int *cluster;   /* non-negative, or NULL */
    double centre;        /* the cutoff, or another point of evaluation */
} rds_rows;

/* Rows first .. first + n - 1. */
typedef struct {
    size_t first, n;
} rds_span;

/* The basis is N_0 = 1, N_(j+1) = N_j (t - node[j]), where t maps the window to [-1, 1]. The nodes
 * are 0, unless powers of t are nearly collinear (a far outlier); then they are Leja points. */
typedef struct {
    rds_rows rows;
    rds_span window; /* the rows with positive kernel weight */
    rds_kernel kernel;
    int order;
    double bandwidth;
    double middle, inverse_half; /* t = (x - middle) * inverse_half */
    double node[RDS_MAX_TERMS];
    double root[RDS_MAX_TERMS * RDS_MAX_TERMS]; /* Cholesky factor of sum k N N' */
} rds_poly;

/* A fitted curve: level + sum beta[j] N_j. */
typedef struct {
    double level, beta[RDS_MAX_TERMS];
} rds_curve;

/* The rows with positive kernel weight, for a bandwidth in (0, Inf]. */
rds_span rds_window(const rds_rows *rows, rds_kernel kernel, double bandwidth);

/* RDS_THIN unless the window holds order + 1 distinct scores; order <= RDS_MAX_ORDER. */
rds_status rds_poly_fit(const rds_rows *rows, rds_kernel kernel, int order, double bandwidth,
                        rds_poly *fit);

/* The regression of u, an array over the rows. */
rds_curve rds_poly_regress(const rds_poly *fit, const double *u);

/* The curve's coefficient of (x / unit)^power. A unit near the bandwidth keeps numbers near 1. */
double rds_poly_coefficient(const rds_poly *fit, const rds_curve *curve, int power, double unit);

/* The curve at any score[n], into out[n]. */
void rds_poly_predict(const rds_poly *fit, const rds_curve *curve, size_t n, const double *score,
                      double *out);

/* The functions below write out[span.n] for a span that contains the window; 0 outside it. */

/* Sampling weight times kernel weight. */
void rds_poly_kernel(const rds_poly *fit, rds_span span, double *out);

/* The weights l with sum l_i u_i = the coefficient of (x / unit)^power, for every u. */
void rds_poly_weights(const rds_poly *fit, int power, double unit, rds_span span, double *out);

/* The basis made orthonormal under k, into out[span.n x (order + 1)]; defined on the whole span. */
void rds_poly_basis(const rds_poly *fit, rds_span span, double *out);

/* The sum of l[i] (x_i / unit)^power over the span, for l[span.n]. */
double rds_power_sum(const rds_rows *rows, rds_span span, const double *l, int power, double unit);

#endif
