#include "core/estimate.h"

#include <string.h>

#include "core/groups.h"
#include "core/linalg.h"

static rds_status fit_sides(rds_work *work, const rds_sample *sample, const rds_method *method,
                            const double *h, const double *b, rds_estimate *estimate)
{
    for (int side = 0; side < 2; side++) {
        rds_poll(work);
        const rds_rows rows = rds_sample_side(sample, side);
        int bias_fit = 0;
        const rds_status status = rds_limit_weights(work, &rows, method, h[side], b[side],
                                                    estimate->side + side, &bias_fit);
        estimate->failure = bias_fit ? (rds_failure){side, method->bias_degree, b[side]}
                                     : (rds_failure){side, method->degree, h[side]};
        RDS_TRY(status);
    }
    const rds_span below = estimate->side[RDS_BELOW].span;
    estimate->span = (rds_span){below.first, below.n + estimate->side[RDS_ABOVE].span.n};
    return RDS_OK;
}

static rds_status set_variables(rds_work *work, const rds_sample *sample, rds_estimate *estimate)
{
    const int adjusted = sample->n_covariates + sample->n_factors > 0;
    const rds_poly *fits[2] = {estimate->side[RDS_BELOW].fit, estimate->side[RDS_ABOVE].fit};
    if (adjusted) RDS_TRY(rds_adjust_fit(work, sample, fits, &estimate->adjustment));
    for (int side = 0; side < 2; side++) {
        const rds_span span = estimate->side[side].span;
        for (int v = 0; v < (sample->d ? 2 : 1); v++) {
            estimate->variable[side][v] =
                (v ? sample->d : sample->y) + rds_side_start(sample, side);
            if (!adjusted) continue;
            double *u = RDS_NEW(work, double, span.first + span.n);
            rds_adjust_apply(sample, &estimate->adjustment, v, side, span, u);
            estimate->variable[side][v] = u;
        }
    }
    return RDS_OK;
}

/* The jump in variable v, and its influence terms, stored as the given quantity. */
static rds_status take_jump(rds_work *work, const rds_method *method, int v, size_t quantity,
                            rds_estimate *estimate)
{
    size_t offset = quantity * estimate->span.n;
    for (int side = 0; side < 2; offset += estimate->side[side++].span.n) {
        rds_poll(work);
        const rds_limit *limit = estimate->side + side;
        const double *u = estimate->variable[side][v], sign = side == RDS_ABOVE ? 1 : -1;
        estimate->failure =
            (rds_failure){side, method->bias_degree,
                          fmax(limit->fit[RDS_PLAIN].bandwidth, limit->fit[RDS_ROBUST].bandwidth)};
        RDS_TRY(rds_limit_influence(work, limit, method, u, estimate->psi[RDS_PLAIN] + offset,
                                    estimate->psi[RDS_ROBUST] + offset, &estimate->saturated));
        for (int which = 0; which < 2; which++) {
            estimate->value[which][quantity] += sign * rds_limit_value(limit, which, u);
            rds_scale(limit->span.n, sign, estimate->psi[which] + offset);
        }
    }
    return RDS_OK;
}

/* The size of a jump in u, or of its standard error, that rounding alone could produce. */
static double jump_noise(const rds_estimate *estimate, const double *u)
{
    double squares = 0;
    for (int side = 0; side < 2; side++) {
        const rds_limit *limit = estimate->side + side;
        squares += rds_dot(limit->span.n, limit->weight[RDS_PLAIN], limit->weight[RDS_PLAIN]);
    }
    return sqrt(squares) * rds_rounding_noise(estimate->span.n, u + estimate->span.first);
}

/* The ratio tau of the jumps is linearised through u = (y - tau d) / (the jump in d). */
static void take_ratio(rds_estimate *estimate)
{
    const size_t n = estimate->span.n;
    const double first_stage = estimate->value[RDS_PLAIN][RDS_TREATMENT_JUMP];
    const double tau = estimate->value[RDS_PLAIN][RDS_OUTCOME_JUMP] / first_stage;
    const double *robust = estimate->value[RDS_ROBUST];
    estimate->value[RDS_PLAIN][RDS_EFFECT] = tau;
    estimate->value[RDS_ROBUST][RDS_EFFECT] =
        tau + (robust[RDS_OUTCOME_JUMP] - tau * robust[RDS_TREATMENT_JUMP]) / first_stage;
    for (int which = 0; which < 2; which++) {
        double *psi = estimate->psi[which];
        const double *of_y = psi + RDS_OUTCOME_JUMP * n, *of_d = psi + RDS_TREATMENT_JUMP * n;
        for (size_t i = 0; i < n; i++) psi[i] = (of_y[i] - tau * of_d[i]) / first_stage;
    }
}

static void take_covariances(rds_work *work, const rds_sample *sample, int separate_sides,
                             rds_estimate *estimate)
{
    const size_t n = estimate->span.n;
    const int *cluster = sample->cluster ? sample->cluster + estimate->span.first : NULL;
    if (cluster && separate_sides) {
        const size_t below = estimate->side[RDS_BELOW].span.n;
        int *split = RDS_NEW(work, int, n);
        const int groups = (int)rds_recode(work, below, cluster, split);
        rds_recode(work, n - below, cluster + below, split + below);
        for (size_t i = below; i < n; i++) split[i] += groups;
        cluster = split;
    }
    for (int which = 0; which < 2; which++)
        rds_influence_cov(work, n, estimate->quantities, estimate->psi[which], cluster,
                          estimate->cov[which]);
}

rds_status rds_estimate_effect(rds_work *work, const rds_sample *sample, const rds_method *method,
                               const double *h, const double *b, int separate_sides,
                               rds_estimate *estimate)
{
    memset(estimate, 0, sizeof *estimate);
    RDS_TRY(fit_sides(work, sample, method, h, b, estimate));
    RDS_TRY(set_variables(work, sample, estimate));
    estimate->quantities = sample->d ? RDS_QUANTITIES : 1;
    for (int which = 0; which < 2; which++)
        estimate->psi[which] = RDS_NEW(work, double, estimate->span.n * estimate->quantities);

    RDS_TRY(take_jump(work, method, 0, sample->d ? RDS_OUTCOME_JUMP : RDS_EFFECT, estimate));
    double noise = jump_noise(estimate, sample->y);
    if (sample->d) {
        RDS_TRY(take_jump(work, method, 1, RDS_TREATMENT_JUMP, estimate));
        const double first_stage = fabs(estimate->value[RDS_PLAIN][RDS_TREATMENT_JUMP]);
        if (first_stage <= 10 * jump_noise(estimate, sample->d)) return RDS_NO_FIRST_STAGE;
        take_ratio(estimate);
        noise /= first_stage;
    }
    take_covariances(work, sample, separate_sides, estimate);
    const double plain = estimate->cov[RDS_PLAIN][0], robust = estimate->cov[RDS_ROBUST][0];
    if (!isfinite(plain + robust + estimate->value[RDS_ROBUST][RDS_EFFECT])) return RDS_OVERFLOW;
    return sqrt(fmin(plain, robust)) > noise ? RDS_OK : RDS_NO_VARIATION;
}
