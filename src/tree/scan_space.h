/* What the files of the scan share; nothing else includes this. */
#ifndef RDS_TREE_SCAN_SPACE_H
#define RDS_TREE_SCAN_SPACE_H

#include "tree/scan.h"

/* One level of a factor, among a node's rows. */
typedef struct {
    size_t code; /* 0 is the missing level */
    rds_range range;
    rds_tally tally, guard;
    double weight, mean_rho;
} rds_level;

struct rds_scan_space {
    uint32_t *rows, *stop; /* [rows] */
    double *gain;          /* [rows] */
    rds_tally *guard;      /* [rows] with tally_guard, else [levels + 1] */
    rds_level *level;      /* [levels + 1] */
    double *noise;         /* [levels + 1] */
    uint32_t *taken;       /* [levels + 1] levels in each candidate */
    uint8_t *set;          /* the best split's levels */
};

/* Do `left` and the rest of `total` both have `least` rows on each side? */
static inline int rds_tally_admits(rds_tally left, rds_tally total, size_t least)
{
    for (size_t s = 0; s < 2; s++) {
        if (left.rows[s] < least || total.rows[s] - left.rows[s] < least) return 0;
    }
    return 1;
}

/* The candidate that beats best, whose gain is then updated; candidates->count if none does. */
size_t rds_scan_winner(const rds_candidates *candidates, rds_split *best);

void rds_scan_cuts(const rds_scan *scan, const rds_scan_node *node, size_t feature,
                   rds_split *best);

void rds_scan_levels(const rds_scan *scan, const rds_scan_node *node, size_t feature,
                     rds_split *best);

#endif
