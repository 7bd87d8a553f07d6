/* Sets of small whole numbers, at a bit each. */
#ifndef RDS_BITS_H
#define RDS_BITS_H

#include <stddef.h>
#include <stdint.h>

static inline size_t rds_bit_bytes(size_t bits)
{
    return (bits + 7) / 8;
}

static inline uint8_t rds_bit(const uint8_t *bits, size_t i)
{
    return (bits[i / 8] >> (i % 8)) & 1U;
}

static inline void rds_set_bit(uint8_t *bits, size_t i)
{
    bits[i / 8] |= (uint8_t)(1U << (i % 8));
}

#endif
