/* Random streams: xoshiro256++ (Blackman and Vigna 2021), seeded through SplitMix64. A stream
 * belongs to a task, never to a thread, so results do not depend on the number of threads. */
#ifndef RDS_RNG_H
#define RDS_RNG_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint64_t s[4];
} rds_rng;

/* Stream number `stream` of a seed drawn from R's generator. */
rds_rng rds_rng_stream(uint64_t seed, uint64_t stream);

static inline uint64_t rds_rotate(uint64_t x, int bits)
{
    return (x << bits) | (x >> (64 - bits));
}

static inline uint64_t rds_rng_bits(rds_rng *rng)
{
    uint64_t *s = rng->s;
    const uint64_t bits = rds_rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = rds_rotate(s[3], 45);
    return bits;
}

/* Uniform on the open interval (0, 1). */
static inline double rds_rng_uniform(rds_rng *rng)
{
    return ((double)(int64_t)(rds_rng_bits(rng) >> 12) + 0.5) * 0x1p-52;
}

/* Exactly uniform on 0..n-1, for n >= 1 (Lemire 2019). */
static inline uint32_t rds_rng_index(rds_rng *rng, uint32_t n)
{
    uint64_t product = (rds_rng_bits(rng) >> 32) * n;
    if ((uint32_t)product < n) {
        const uint32_t excess = (0U - n) % n;
        while ((uint32_t)product < excess) product = (rds_rng_bits(rng) >> 32) * n;
    }
    return (uint32_t)(product >> 32);
}

/* Fills out[n] with independent standard normals. */
void rds_rng_normals(rds_rng *rng, size_t n, double *out);

/* Moves a random sample of `take` of the n items to the front, in random order. */
void rds_rng_shuffle(rds_rng *rng, size_t n, size_t take, int *items);

#endif
