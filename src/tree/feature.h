/* Features, and the rule by which a split sends a row left or right. */
#ifndef RDS_TREE_FEATURE_H
#define RDS_TREE_FEATURE_H

#include <math.h>

#include "core/bits.h"

/* One column; NaN is a missing value. With levels == 0 it is ordered (numbers, logicals, codes of
 * an ordered factor). Otherwise it holds the codes 1..levels of an unordered factor, and in new
 * data any other number stands for a level that the fit never saw. */
typedef struct {
    const double *value; /* [rows] */
    size_t levels;
} rds_feature;

typedef struct {
    size_t rows; /* below 2^31 */
    size_t count;
    const rds_feature *column; /* [count] */
} rds_features;

/* Ordered feature: left is value <= cut, and missing values go left if missing_left.
 * "Observed | missing" has cut = +Inf and missing_left = 0.
 * Factor: left is the levels whose bit is on in set; bit 0 is the missing level. */
typedef struct {
    int feature; /* from 0; -1 means no split */
    int missing_left;
    double cut;
    const uint8_t *set; /* [rds_set_bytes(levels)]; read for factors only */
} rds_rule;

static inline size_t rds_set_bytes(size_t levels)
{
    return rds_bit_bytes(levels + 1);
}

static inline int rds_goes_left(const rds_rule *rule, const rds_feature *column, size_t row)
{
    const double value = column->value[row];
    if (column->levels == 0) return isnan(value) ? rule->missing_left : value <= rule->cut;
    if (isnan(value)) return rds_bit(rule->set, 0);
    if (value < 1 || value > (double)column->levels) return 0;
    return rds_bit(rule->set, (size_t)value);
}

/* The largest number of levels of any feature; 0 if none is a factor. */
size_t rds_most_levels(const rds_features *features);

#endif
