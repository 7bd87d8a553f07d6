/* One moderator, cut into pieces: the runs of values that no grid separates. The grid of level q
 * cuts a continuous moderator, scaled to [0, 1], into 2q equal intervals. */
#ifndef RDS_HETERO_AXIS_H
#define RDS_HETERO_AXIS_H

#include "core/absorb.h"

/* The order is that of `hetero_scalings` in R. */
typedef enum { RDS_SCALE_RANK, RDS_SCALE_MINMAX, RDS_SCALE_NONE } rds_hetero_scaling;

enum { RDS_HETERO_MOST_LEVELS = 100 };

typedef struct {
    size_t pieces, levels;
    const int *piece; /* of each row, ascending with the value */
    /* The rest is NULL for a discrete moderator, whose pieces are its categories. */
    const double *scaled;     /* of each row */
    const int *interval;      /* [piece * levels + q - 1] */
    const double *low, *high; /* [piece]: the least and the greatest value */
} rds_hetero_axis;

/* For finite x[n], n >= 1, and 1 <= levels <= RDS_HETERO_MOST_LEVELS. */
rds_hetero_axis rds_hetero_axis_continuous(rds_work *work, size_t n, const double *x,
                                           rds_hetero_scaling scaling, size_t levels);

static inline rds_hetero_axis rds_hetero_axis_discrete(rds_factor factor)
{
    return (rds_hetero_axis){.pieces = factor.levels, .piece = factor.code};
}

/* How many parts the grid of level q makes of the moderator, and the part that holds a row. */
static inline size_t rds_hetero_axis_parts(const rds_hetero_axis *axis, size_t q)
{
    return axis->interval ? 2 * q : axis->pieces;
}

static inline int rds_hetero_axis_part(const rds_hetero_axis *axis, size_t q, size_t row)
{
    const int piece = axis->piece[row];
    return axis->interval ? axis->interval[(size_t)piece * axis->levels + q - 1] : piece;
}

/* The least and greatest value, into range[2], in the interval of level q that holds a row. */
void rds_hetero_axis_range(const rds_hetero_axis *axis, size_t q, size_t row, double *range);

#endif
