/* The bandwidths that one side of a cutoff can use, and whether it then supports a fit. */
#ifndef RDS_MULTICUTOFF_WINDOW_H
#define RDS_MULTICUTOFF_WINDOW_H

#include "core/limit.h"

/* From best to worst, in the order of `mc_states` in R. */
typedef enum {
    RDS_MC_USABLE,
    RDS_MC_COLLINEAR,
    RDS_MC_FEW_SCORES,
    RDS_MC_FEW_UNITS,
    RDS_MC_NO_UNITS
} rds_mc_state;

typedef struct {
    size_t widen_to;  /* units that the bandwidths are widened to hold; 0 for no widening */
    size_t min_units; /* units that a usable side needs; at least degree + 3 are always asked for */
} rds_mc_floors;

typedef struct {
    double h, b;
    rds_span inner, span; /* the rows with positive weight under h, and under h or b */
    double mass;          /* the sampling weight of the inner rows */
    size_t distinct;      /* their distinct scores */
    size_t clusters;      /* their clusters; 0 without any */
    rds_mc_state state;
} rds_mc_window;

/* `rows` are all the units between the cutoff and the edge of its window, which lies `cap` away
 * (possibly infinite). h and b are positive and may be infinite. */
rds_mc_window rds_mc_fit_window(rds_work *work, const rds_rows *rows, const rds_method *method,
                                const rds_mc_floors *floors, double cap, double h, double b);

#endif
