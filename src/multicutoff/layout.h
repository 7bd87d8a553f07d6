/* Units sorted by subpopulation and score, and where each cutoff falls among them. */
#ifndef RDS_MULTICUTOFF_LAYOUT_H
#define RDS_MULTICUTOFF_LAYOUT_H

#include "core/poly.h"

/* Sorts n units by group[n], in 0..groups-1, and then by score[n]. Writes sorted[n] and the 0-based
 * order[n]. */
void rds_mc_sort(rds_work *work, size_t n, const double *score, const int *group, size_t groups,
                 double *sorted, int *order);

/* A run of the units, around a cutoff. */
static inline rds_rows rds_mc_run(const rds_rows *units, rds_span run, double cutoff)
{
    return (rds_rows){.n = run.n,
                      .score = units->score + run.first,
                      .weight = units->weight ? units->weight + run.first : NULL,
                      .cluster = units->cluster ? units->cluster + run.first : NULL,
                      .centre = cutoff};
}

/* Positions count from the first unit of the subpopulation. */
typedef struct {
    size_t below;  /* units below the cutoff */
    size_t middle; /* units below the midpoint to the next cutoff */
    size_t at;     /* units exactly at the cutoff */
    size_t near;   /* units off it by rounding only */
} rds_mc_place;

/* Places `rows->centre` among the rows of its subpopulation. `next` is the following cutoff, or
 * infinity. A unit at a cutoff or at a midpoint goes above it if `ties_above`. */
rds_mc_place rds_mc_locate(const rds_rows *rows, double next, int ties_above);

/* The half-width 1.843 s n^(-1/5) of a uniform kernel for the density of the rows' scores. */
double rds_mc_density_reach(const rds_rows *rows);

/* Units (or their weight) per unit of score within `reach` of the centre; 0 outside the scores. */
double rds_mc_density(const rds_rows *rows, double reach);

/* Pair i says that cutoff[i], in 0..cutoffs-1, has a unit of the non-negative cluster[i]. Writes to
 * set[cutoffs] the lowest cutoff to which a chain of shared clusters links each. */
void rds_mc_link(rds_work *work, size_t pairs, const int *cutoff, const int *cluster,
                 size_t cutoffs, int *set);

#endif
