#include "iv/tuning.h"

#include <math.h>
#include <string.h>

#include "core/linalg.h"
#include "core/sort.h"

#define BIWEIGHT_CONSTANT 2.036
#define LEAST_PIVOT 1e-12
#define MOST_LEVERAGE (1 - 1e-10)

enum { TERMS = 5, BAND = 4, ROWS_PER_POLL = 1 << 16 };

/* Regresses l[n] on the powers of u[n] through orthogonal polynomials (Forsythe 1957), which stay
 * accurate when the outcome has outliers. Returns the residual sum of squares. */
static double fit_quartic(rds_work *work, size_t n, const double *u, const double *l, double *b)
{
    const rds_block *mark = rds_mark(work);
    double *residual = RDS_NEW(work, double, n), *values = RDS_ZEROS(work, double, 2 * n);
    double powers[TERMS + 1][TERMS + 1] = {{0},
                                           {0, 1}}; /* polynomial k - 1, after a leading zero */
    double last_norm = 1;
    memcpy(residual, l, n * sizeof *l);
    memset(b, 0, TERMS * sizeof *b);
    for (size_t i = 0; i < n; i++) values[i] = 1;
    for (size_t k = 0; k < TERMS; k++) {
        const double *current = values + (k % 2) * n, norm = rds_dot(n, current, current);
        if (!(norm > 0)) break;
        const double coefficient = rds_dot(n, current, residual) / norm;
        rds_axpy(n, -coefficient, current, residual);
        rds_axpy(TERMS, coefficient, powers[k + 1] + 1, b);
        if (k + 1 == TERMS) break;

        const double shift = rds_dot3(n, u, current, current) / norm, ratio = norm / last_norm;
        double *next = values + ((k + 1) % 2) * n;
        RDS_SIMD
        for (size_t i = 0; i < n; i++) next[i] = (u[i] - shift) * current[i] - ratio * next[i];
        for (size_t j = 1; j <= TERMS; j++)
            powers[k + 2][j] =
                powers[k + 1][j - 1] - shift * powers[k + 1][j] - ratio * powers[k][j];
        last_norm = norm;
        rds_poll(work);
    }
    const double squares = rds_dot(n, residual, residual);
    rds_release(work, mark);
    return squares;
}

void rds_iv_bandwidth(rds_work *work, const rds_iv_rows *rows, double *h)
{
    const size_t n = rows->n;
    const double *y = rows->y, range = y[n - 1] - y[0];
    const size_t from = rds_count_below(n, y, rds_quantile2(n, y, 0.1), 0);
    const size_t to = rds_count_below(n, y, rds_quantile2(n, y, 0.9), 1);
    double *u = RDS_NEW(work, double, n), mean = 0, variance = 0;
    for (size_t i = 0; i < n; i++) u[i] = (y[i] - y[n / 2]) / range;
    rds_mean_var(n, u, &mean, &variance);
    const double sd = sqrt(variance);
    for (size_t i = 0; i < n; i++) u[i] = (u[i] - mean) / sd;

    for (size_t c = 0; c < rows->columns; c++) {
        double b[TERMS], curvature = 0;
        const double noise = fit_quartic(work, n, u, rows->u + c * n, b) / (double)n;
        for (size_t i = from; i < to; i++) {
            const double second = 2 * b[2] + (6 * b[3] + 12 * b[4] * u[i]) * u[i];
            curvature += second * second;
        }
        const double share =
            BIWEIGHT_CONSTANT * sd * pow(noise / curvature, 0.2) * pow((double)n, 0.2 - 2.0 / 7);
        h[c] = share > 0 && share < 1 ? share * range : range;
    }
}

typedef struct {
    size_t first;
    double values[BAND];
} spline_row;

/* The spline's row for each unit, with the normal equations in gram and sums. */
static const spline_row *accumulate(rds_work *work, const rds_iv_basis *spline,
                                    const rds_iv_rows *rows, double *gram, double *sums)
{
    const size_t size = spline->size;
    spline_row *design = RDS_NEW(work, spline_row, rows->n);
    for (size_t i = 0; i < rows->n; i++) {
        if (i % ROWS_PER_POLL == 0) rds_poll(work);
        if (i > 0 && rows->y[i] == rows->y[i - 1])
            design[i] = design[i - 1];
        else
            design[i].first = rds_iv_evaluate(spline, i, rows->y[i], design[i].values).first;
        const spline_row row = design[i];
        for (size_t j = 0; j < BAND; j++)
            for (size_t k = 0; k < BAND; k++)
                gram[(row.first + j) * size + row.first + k] += row.values[j] * row.values[k];
        for (size_t c = 0; c < rows->columns; c++)
            for (size_t k = 0; k < BAND; k++)
                sums[c * size + row.first + k] += row.values[k] * rows->u[c * rows->n + i];
    }
    return design;
}

static double band_dot(const spline_row *row, const double *x)
{
    x += row->first;
    return (row->values[0] * x[0] + row->values[1] * x[1]) +
           (row->values[2] * x[2] + row->values[3] * x[3]);
}

rds_status rds_iv_cross_validate(rds_work *work, const rds_iv_basis *spline,
                                 const rds_iv_rows *rows, double *score)
{
    const size_t size = spline->size;
    double *gram = RDS_ZEROS(work, double, size * size);
    double *inverse = RDS_ZEROS(work, double, size * size);
    double *coefficients = RDS_ZEROS(work, double, size * rows->columns);
    const spline_row *design = accumulate(work, spline, rows, gram, coefficients);
    if (rds_cholesky(size, gram) < LEAST_PIVOT) return RDS_SINGULAR;
    for (size_t j = 0; j < size; j++) {
        inverse[j * size + j] = 1;
        rds_cholesky_solve(size, gram, inverse + j * size);
    }
    for (size_t c = 0; c < rows->columns; c++) {
        rds_cholesky_solve(size, gram, coefficients + c * size);
        score[c] = 0;
    }
    for (size_t i = 0; i < rows->n; i++) {
        const spline_row *row = design + i;
        double leverage = 0;
        for (size_t j = 0; j < BAND; j++)
            leverage += row->values[j] * band_dot(row, inverse + (row->first + j) * size);
        if (!(leverage <= MOST_LEVERAGE)) return RDS_SINGULAR;
        const double weight = 1 / ((1 - leverage) * (1 - leverage) * (double)rows->n);
        for (size_t c = 0; c < rows->columns; c++) {
            const double error = rows->u[c * rows->n + i] - band_dot(row, coefficients + c * size);
            score[c] += weight * error * error;
        }
    }
    return RDS_OK;
}
