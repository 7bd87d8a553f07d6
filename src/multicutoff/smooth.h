/* Bertanha's second step: a local polynomial through the jumps, integrated over a policy, and
 * written as one weight per cutoff. */
#ifndef RDS_MULTICUTOFF_SMOOTH_H
#define RDS_MULTICUTOFF_SMOOTH_H

#include "core/kernel.h"
#include "multicutoff/bins.h"

typedef struct {
    rds_mc_cloud cutoffs;
    size_t n_distinct;
    const double *distinct;     /* n_distinct x axes: the cutoffs' points without repeats */
    rds_mc_monomials monomials; /* up to the degree of the bias-corrected fit */
    size_t plain_terms;         /* how many of them the plain fit uses */
    const double *bandwidth;    /* per axis */
    rds_kernel kernel;
    int widen; /* whether a window starts wide enough for twice as many points as terms */
} rds_mc_smoother;

/* The cells of a policy, as rds_mc_cell_moments() describes them. */
typedef struct {
    size_t n;
    const double *mass, *centroid, *moment;
} rds_mc_cells;

/* Zero-filled by the caller, with a column or an element for each result. */
typedef struct {
    double *weight[2];     /* cutoffs x results: plain and bias-corrected */
    double *amplification; /* the policy's mean of sum |multiplier weight| in the corrected fit */
    double *widened;       /* the mass of the cells whose window was widened */
} rds_mc_weights;

/* One result for the whole policy at each of the bandwidths times scale[count]. RDS_SINGULAR if
 * some cell has no fit of full rank, however wide its window. */
rds_status rds_mc_integrate(rds_work *work, const rds_mc_smoother *smoother,
                            const rds_mc_cells *cells, size_t count, const double *scale,
                            const rds_mc_weights *out);

/* One result for each cell by itself. */
rds_status rds_mc_evaluate(rds_work *work, const rds_mc_smoother *smoother,
                           const rds_mc_cells *cells, const rds_mc_weights *out);

#endif
