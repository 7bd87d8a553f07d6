/* The few numbers per row of which every moment and influence term is a linear combination.
 *
 * Let w be a row's weight in the limit on its own side, and s = w if it is assigned to treatment
 * and -w if not. The jump of a variable v is sum s v. Each variable is split into a level per side
 * and a remainder, so that a large level or jump costs no digits. The terms are w, s times each
 * remainder, and, if the variables are not residualised, s and the pooled weight. */
#ifndef RDS_HETERO_TERMS_H
#define RDS_HETERO_TERMS_H

#include "hetero/axis.h"
#include "hetero/window.h"

enum { RDS_HETERO_MOST_TERMS = 5, RDS_TERM_WEIGHT = 0 };

/* s v = coef' terms in every row. */
typedef struct {
    double coef[RDS_HETERO_MOST_TERMS];
    double rounding; /* a standard error of its jump no larger than this is rounding error */
} rds_hetero_variable;

typedef struct {
    const rds_hetero_window *window; /* with pooled weights unless `residualise` */
    const rds_sample *sample;        /* the window's rows; its score and weights are not used */
    size_t n_axes;
    const rds_hetero_axis *axes;
    int assigned_above, residualise;
    int degree; /* of the score's polynomial on each side in the regression: 1 or 2 */
} rds_hetero_data;

typedef struct {
    size_t size;    /* terms per row */
    double *values; /* [row * size + term] */
    int pooled;     /* the term that is the pooled weight, or 0 if there is none */
    rds_hetero_variable outcome, treatment, assignment; /* treatment = assignment if sharp */
    int *dropped; /* [n_covariates + n_factors]: those left out of the regression */
} rds_hetero_terms;

rds_status rds_hetero_terms_form(rds_work *work, const rds_hetero_data *data,
                                 rds_hetero_terms *terms);

#endif
