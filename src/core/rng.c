#include "core/rng.h"

#include <math.h>

#include "core/ziggurat.h"

static uint64_t split_mix(uint64_t *state)
{
    uint64_t z = (*state += 0x9e3779b97f4a7c15U);
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebU;
    return z ^ (z >> 31);
}

rds_rng rds_rng_stream(uint64_t seed, uint64_t stream)
{
    uint64_t mixed = split_mix(&seed) ^ stream;
    uint64_t state = split_mix(&mixed);
    rds_rng rng;
    for (int i = 0; i < 4; i++) rng.s[i] = split_mix(&state);
    return rng;
}

/* A normal beyond the base layer's edge (Marsaglia 1964). */
static double tail_normal(rds_rng *rng)
{
    const double edge = rds_layer_edge[1];
    for (;;) {
        const double excess = -log(rds_rng_uniform(rng)) / edge;
        if (-2 * log(rds_rng_uniform(rng)) > excess * excess) return edge + excess;
    }
}

/* Whether a point at x, at a random height in the layer, lies under the density. */
static int under_density(double height, unsigned layer, double x)
{
    const double outer = rds_layer_edge[layer], inner = rds_layer_edge[layer + 1];
    const double bottom = exp(-0.5 * outer * outer), top = exp(-0.5 * inner * inner);
    return bottom + height * (top - bottom) < exp(-0.5 * x * x);
}

/* The ziggurat of Marsaglia and Tsang (2000), with separate bits for the layer and the point. */
void rds_rng_normals(rds_rng *rng, size_t n, double *out)
{
    rds_rng local = *rng;
    for (size_t i = 0; i < n;) {
        const uint64_t bits = rds_rng_bits(&local);
        const unsigned layer = (unsigned)(bits & 255U);
        const double x = ((double)(int64_t)(bits >> 11) * 0x1p-52 - 1) * rds_layer_edge[layer];
        if (fabs(x) < rds_layer_edge[layer + 1] ||
            (layer > 0 && under_density(rds_rng_uniform(&local), layer, x))) {
            out[i++] = x;
        } else if (layer == 0) {
            *rng = local; /* so that `local` itself can stay in registers */
            out[i++] = copysign(tail_normal(rng), x);
            local = *rng;
        }
    }
    *rng = local;
}

void rds_rng_shuffle(rds_rng *rng, size_t n, size_t take, int *items)
{
    for (size_t i = 0; i < take && i + 1 < n; i++) {
        const size_t j = i + rds_rng_index(rng, (uint32_t)(n - i));
        const int item = items[j];
        items[j] = items[i];
        items[i] = item;
    }
}
