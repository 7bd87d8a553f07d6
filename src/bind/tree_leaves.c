/* Routines for a tree's covariates and for the inference in its leaves. */
#include "bind/design.h"
#include "core/adjust.h"
#include "tree/leaf.h"

/* The outcome `y` and the treatment `d` of every row, less the covariates' and factors' part in
 * one pooled regression inside the bandwidths. */
RDS_ROUTINE(tree_adjust)
{
    const int *order;
    const rds_sample sample = rds_arg_sorted_sample(call, &order);
    const rds_method method = rds_arg_method(call, sample.cluster != NULL);
    const double *h = rds_arg_bandwidths(call, "h");
    rds_poly fit[2];
    rds_adjustment adjustment;
    for (int side = 0; side < 2; side++) {
        const rds_rows rows = rds_sample_side(&sample, side);
        RDS_TRY(rds_poly_fit(&rows, method.kernel, method.degree, h[side], &fit[side]));
    }
    RDS_TRY(rds_adjust_fit(call->work, &sample, (const rds_poly *[]){fit, fit + 1}, &adjustment));
    double *sorted = RDS_NEW(call->work, double, sample.n);
    for (int v = 0; v < (sample.d ? 2 : 1); v++) {
        double *out = rds_out_doubles(call, v ? "d" : "y", sample.n);
        for (int side = 0; side < 2; side++) {
            rds_adjust_apply(&sample, &adjustment, v, side, (rds_span){0, fit[side].rows.n},
                             sorted + rds_side_start(&sample, side));
        }
        for (size_t i = 0; i < sample.n; i++) out[order ? (size_t)order[i] : i] = sorted[i];
    }
    return RDS_OK;
}

/* `jump` and `psi` of rds_leaf_regress(), with a column per variable, for a sorted design. */
RDS_ROUTINE(tree_regress)
{
    const int *order;
    const rds_sample sample = rds_arg_sorted_sample(call, &order);
    const rds_method method = rds_arg_method(call, sample.cluster != NULL);
    const size_t variables = sample.d ? 2 : 1;
    rds_require(call, !order && sample.n_below > 0 && sample.n_below < sample.n, "design");
    rds_require(call, method.vce != RDS_NN && method.deriv <= 1, "method");
    rds_leaf_jumps jumps = {.psi = rds_out_matrix(call, "psi", sample.n, variables)};
    RDS_TRY(rds_leaf_regress(
        call->work, &sample, &method, rds_arg_int(call, "order", 0, RDS_MAX_ORDER),
        rds_arg_bandwidths(call, "h"), rds_arg_flag(call, "homoskedastic"), &jumps));
    rds_put_doubles(call, "jump", variables, jumps.jump);
    return RDS_OK;
}

RDS_ROUTINE(tree_leaf_df)
{
    const rds_sample sample = rds_arg_sorted_sample(call, NULL);
    const rds_method method = rds_arg_method(call, sample.cluster != NULL);
    return rds_leaf_df(call->work, &sample, &method, rds_arg_bandwidths(call, "h"),
                       rds_arg_flag(call, "robust") ? RDS_ROBUST : RDS_PLAIN,
                       rds_out_doubles(call, "df", 1));
}
