/* The reader for features as encode_features() and feature_levels() make them. */
#ifndef RDS_BIND_FEATURES_H
#define RDS_BIND_FEATURES_H

#include "bind/call.h"
#include "tree/feature.h"

enum { RDS_MOST_LEVELS = 10000 };

/* The arguments `features`, a list of at least one double vector, all of one length, and `levels`.
 * Unless `unseen`, a factor may hold only its own codes and missing values, as the scan requires.
 */
rds_features rds_arg_features(const rds_call *call, int unseen);

#endif
