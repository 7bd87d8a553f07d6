/* Estimates, standard errors and the multiplier bootstrap for the inequalities of Arai, Hsu,
 * Kitagawa, Mourifie and Wan (2022).
 *
 * With g the indicator of an inequality's rows, M_s = sum over side s of l g, and the contrast is
 * M_1 - M_0 for the untreated and M_0 - M_1 for the treated. A row's influence on M_s is
 * l (g - M_s). */
#ifndef RDS_VALIDITY_INEQUALITIES_H
#define RDS_VALIDITY_INEQUALITIES_H

#include <stdint.h>

#include "validity/table.h"

/* Fills count, contrast and se, each of set->n. With C clusters the variance has C / (C - 1). */
void rds_estimate_inequalities(rds_work *work, const rds_binned_rows *rows,
                               const rds_inequalities *set, int *count, double *contrast,
                               double *se);

typedef struct {
    size_t draws;
    uint64_t seed;
    const double *scale, *shift; /* by inequality; scale is positive */
} rds_multiplier_plan;

/* largest[draws]: the maximum over inequalities of (sum Z psi) / scale - shift, with one standard
 * normal Z per row or cluster. */
void rds_draw_inequalities(rds_work *work, const rds_binned_rows *rows, const rds_inequalities *set,
                           const rds_multiplier_plan *plan, double *largest);

#endif
