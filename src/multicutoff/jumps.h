/* The jump at every cutoff, and the covariance of the jumps. */
#ifndef RDS_MULTICUTOFF_JUMPS_H
#define RDS_MULTICUTOFF_JUMPS_H

#include "core/limit.h"
#include "multicutoff/root.h"

/* Side 2 j is below cutoff j and side 2 j + 1 above it. The cutoffs are in the order of the units.
 * An array "in windows" lists the units of side 0, then those of side 1, and so on: a unit that two
 * cutoffs share appears twice, and may have another outcome for each. */
typedef struct {
    rds_rows units; /* sorted by subpopulation and score; the centre is not used */
    size_t n_cutoffs;
    const double *cutoff;
    const int *constant;  /* per cutoff: a constant fit, with no bias correction */
    const rds_span *side; /* the units of each side, none empty; a cutoff's two sides adjoin */
    const size_t *offset; /* where each side starts in windows; one more entry holds the total */
    const double *h, *b;  /* per side */
} rds_mc_sides;

/* Arrays of two are indexed by RDS_PLAIN and RDS_ROBUST. The caller supplies them zero-filled. */
typedef struct {
    double *jump[2];    /* n_cutoffs x outcomes: above minus below */
    double *working[2]; /* per cutoff: the sum of the squared weights of its units */
    double *psi[2];     /* in windows: signed influence terms of the first outcome, or NULL */
} rds_mc_jumps;

/* `y` has a column in windows for each outcome. */
rds_status rds_mc_estimate(rds_work *work, const rds_mc_sides *sides, const rds_method *method,
                           size_t outcomes, const double *y, const rds_mc_jumps *out);

/* A root of the tridiagonal covariance of the jumps, with three entries per cutoff. Also writes the
 * covariance of each jump with the next one to neighbour[n_cutoffs]. */
rds_mc_root rds_mc_unit_root(rds_work *work, const rds_mc_sides *sides, const double *psi,
                             double *neighbour);

/* A root of the clustered covariance: psi summed by cutoff and cluster, across both sides. */
rds_mc_root rds_mc_cluster_root(rds_work *work, const rds_mc_sides *sides, const double *psi);

#endif
