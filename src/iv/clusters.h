/* The covariance of sums of basis functions when units come in clusters. */
#ifndef RDS_IV_CLUSTERS_H
#define RDS_IV_CLUSTERS_H

#include "iv/basis.h"

enum { RDS_IV_BLOCKS = 3 };

/* Unit i contributes a vector of RDS_IV_BLOCKS blocks: the functions of bases[c], times column c of
 * `rows`. Writes to the zeroed gram[m x m], where m is the bases' total size, the sum over clusters
 * of the outer product of a cluster's total. cluster[n] holds non-negative codes. */
void rds_iv_cluster_gram(rds_work *work, const rds_iv_basis *bases, const rds_iv_rows *rows,
                         const int *cluster, double *gram);

#endif
