/* A policy as a cloud of weighted points: reducing it to cells, and its density. */
#ifndef RDS_MULTICUTOFF_BINS_H
#define RDS_MULTICUTOFF_BINS_H

#include "core/work.h"

enum { RDS_MC_MAX_AXES = 3 };

/* Points with 1 to RDS_MC_MAX_AXES finite coordinates. The effect at a point is its multiplier
 * times a smooth function of its coordinates. */
typedef struct {
    size_t n, axes;
    const double *z;          /* n x axes */
    const double *weight;     /* positive: the mass of a policy point, the precision of a cutoff */
    const double *multiplier; /* not zero */
} rds_mc_cloud;

/* Monomials in the coordinates, in ascending order of total degree, the constant first. */
typedef struct {
    size_t terms;
    const int *power; /* terms x axes */
} rds_mc_monomials;

/* Cuts the range of each axis into `cells` equal parts, keeping positive and negative multipliers
 * apart. Writes the cell of each of n >= 1 points to cell[n], and returns the number of occupied
 * cells, which are numbered from 0 in the order of the grid. */
size_t rds_mc_assign_cells(rds_work *work, const rds_mc_cloud *cloud, size_t cells, int *cell);

/* For each of `count` cells: its mass; its centroid[count x axes] under weight |multiplier|; and
 * its moment[count x terms], the sums of weight times multiplier times each monomial of the
 * distance from the centroid. All three come zero-filled. */
void rds_mc_cell_moments(rds_work *work, const rds_mc_cloud *cloud,
                         const rds_mc_monomials *monomials, const int *cell, size_t count,
                         double *mass, double *centroid, double *moment);

/* The Gaussian kernel density of the cloud, up to a constant, at the rows of at[n x axes]. */
void rds_mc_cloud_density(rds_work *work, const rds_mc_cloud *cloud, const double *bandwidth,
                          size_t n, const double *at, double *density);

#endif
