/* Polynomial fits on one side of the cutoff from power sums, which add over rows. */
#ifndef RDS_TREE_MOMENTS_H
#define RDS_TREE_MOMENTS_H

#include "core/poly.h"

/* Each side's scores are mapped onto [-1, 1], where power sums are well conditioned:
 * v = (x - center[side]) * scale[side], x being the score minus the cutoff.
 * The jump in a fit is the sum over sides of target[side]' beta[side]: target holds the powers of v
 * (for a kink, their slopes in x) at the cutoff, negated on side 0. It serves every order. */
typedef struct {
    double center[2], scale[2];
    double target[2][RDS_MAX_TERMS];
} rds_basis;

/* x[n] finite; side[n] is 0, 1, or 2 for a row to ignore; deriv is 0 or 1. Writes v[n], which may
 * be x. */
void rds_basis_init(rds_basis *basis, size_t n, const double *x, const unsigned char *side,
                    int deriv, double *v);

/* sums[j] += weight * v^j for j < count. With weight k and count 2 * order + 1 these are the
 * entries of the Gram matrix; with k * y and order + 1, the right-hand side. A lower order reads
 * the leading entries of the same sums. */
static inline void rds_add_powers(double *sums, size_t count, double weight, double v)
{
    for (size_t j = 0; j < count; j++) {
        sums[j] += weight;
        weight *= v;
    }
}

static inline double rds_polynomial(const double *coef, size_t terms, double v)
{
    double value = 0;
    for (size_t j = terms; j-- > 0;) value = value * v + coef[j];
    return value;
}

/* L D L' factors of the Gram matrix G[i][j] = sums[i + j]. */
typedef struct {
    size_t terms;
    double lower[RDS_MAX_TERMS][RDS_MAX_TERMS];
    double inverse_pivot[RDS_MAX_TERMS];
} rds_gram;

/* sums[2 * terms - 1]. Returns 0 if a pivot is under 1e-10 of sums[0], else 1. */
int rds_gram_factor(rds_gram *gram, const double *sums, size_t terms);

/* solution = G^-1 rhs, both [terms]. With rhs the sums of k y v^j it is beta. With rhs the basis's
 * target it is c, and row i has weight l_i = k_i * rds_polynomial(c, terms, v_i) in the jump. */
void rds_gram_solve(const rds_gram *gram, const double *rhs, double *solution);

#endif
