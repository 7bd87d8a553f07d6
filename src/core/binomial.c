#include "core/binomial.h"

#include <math.h>

/* lgamma() writes a global, so threads cannot use it. Stirling's series errs by under 3e-12 here.
 */
static double log_factorial(double k)
{
    if (k < 16) {
        double product = 1;
        for (int factor = 2; factor <= (int)k; factor++) product *= factor;
        return log(product);
    }
    const double inverse = 1 / k, square = inverse * inverse, log_root_2pi = 0.9189385332046727;
    return (k + 0.5) * log(k) - k + log_root_2pi +
           inverse * (1.0 / 12 - square * (1.0 / 360 - square / 1260));
}

static uint32_t by_inversion(rds_rng *rng, uint32_t n, double p)
{
    const double odds = p / (1 - p);
    double mass = exp(n * log1p(-p)), left = rds_rng_uniform(rng);
    uint32_t k = 0;
    for (; left > mass && mass > 0 && k < n; k++) {
        left -= mass;
        mass *= odds * (n - k) / (k + 1);
    }
    return k;
}

/* Transformed rejection with a squeeze (Hoermann 1993), for n p >= 10 and p <= 1/2. */
static uint32_t by_rejection(rds_rng *rng, double n, double p)
{
    const double sd = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * sd;
    const double a = -0.0873 + 0.0248 * b + 0.01 * p, mode = floor((n + 1) * p);
    for (;;) {
        const double u = rds_rng_uniform(rng) - 0.5, v = rds_rng_uniform(rng);
        const double edge = 0.5 - fabs(u), k = floor((2 * a / edge + b) * u + n * p + 0.5);
        if (k < 0 || k > n) continue;
        if (edge >= 0.07 && v <= 0.92 - 4.2 / b) return (uint32_t)k;
        const double height = v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b);
        const double log_ratio = log_factorial(mode) + log_factorial(n - mode) - log_factorial(k) -
                                 log_factorial(n - k) + (k - mode) * log(p / (1 - p));
        if (log(height) <= log_ratio) return (uint32_t)k;
    }
}

uint32_t rds_rng_binomial(rds_rng *rng, uint32_t n, double p)
{
    const double rarer = p > 0.5 ? 1 - p : p;
    const uint32_t k = n * rarer < 10 ? by_inversion(rng, n, rarer) : by_rejection(rng, n, rarer);
    return p > 0.5 ? n - k : k;
}
