/* Routines that combine the jumps at many cutoffs. */
#include <limits.h>
#include <string.h>

#include "bind/call.h"
#include "multicutoff/root.h"
#include "multicutoff/smooth.h"

enum { MAX_POWER = 10, MAX_TERMS = 1000, MAX_GRID = 10000000 };

static rds_mc_root arg_root(const rds_call *call)
{
    const rds_call list = rds_arg_list(call, "root");
    rds_mc_root root = {.entries = rds_arg_length(&list, "value"),
                        .rows = (size_t)rds_arg_int(&list, "rows", 1, INT_MAX),
                        .columns = (size_t)rds_arg_int(&list, "columns", 1, INT_MAX)};
    root.row = rds_arg_codes(&list, "row", root.entries, root.rows);
    root.column = rds_arg_codes(&list, "column", root.entries, root.columns);
    root.value = rds_arg_doubles(&list, "value", root.entries, RDS_FINITE);
    return root;
}

RDS_ROUTINE(mc_root_multiply)
{
    const rds_mc_root root = arg_root(call);
    const size_t m = rds_arg_length(call, "x") / root.columns;
    const double *x = rds_arg_doubles(call, "x", m * root.columns, RDS_FINITE);
    rds_mc_root_multiply(call->work, &root, m, x, rds_out_matrix(call, "product", root.rows, m));
    return RDS_OK;
}

RDS_ROUTINE(mc_root_square)
{
    const rds_mc_root root = arg_root(call);
    rds_put_double(call, "total", rds_mc_root_square(call->work, &root));
    return RDS_OK;
}

RDS_ROUTINE(mc_band_solve)
{
    const size_t n = rds_arg_length(call, "diagonal");
    rds_require(call, n > 0 && rds_arg_length(call, "x") >= n, "diagonal");
    const size_t m = rds_arg_length(call, "x") / n;
    const double *diagonal = rds_arg_doubles(call, "diagonal", n, RDS_FINITE);
    const double *neighbour = rds_arg_doubles(call, "neighbour", n, RDS_FINITE);
    const double *x = rds_arg_doubles(call, "x", n * m, RDS_FINITE);
    double *solution = memcpy(rds_out_matrix(call, "solution", n, m), x, n * m * sizeof *x);
    return rds_mc_band_solve(call->work, n, diagonal, neighbour, m, solution);
}

static rds_mc_cloud arg_cloud(const rds_call *call)
{
    const rds_call list = rds_arg_list(call, "cloud");
    rds_mc_cloud cloud = {.n = rds_arg_length(&list, "weight")};
    rds_require(call, cloud.n > 0, "weight");
    cloud.axes = rds_arg_length(&list, "z") / cloud.n;
    rds_require(call, cloud.axes >= 1 && cloud.axes <= RDS_MC_MAX_AXES, "z");
    cloud.z = rds_arg_doubles(&list, "z", cloud.n * cloud.axes, RDS_FINITE);
    cloud.weight = rds_arg_doubles(&list, "weight", cloud.n, RDS_POSITIVE);
    cloud.multiplier = rds_arg_doubles(&list, "multiplier", cloud.n, RDS_FINITE);
    return cloud;
}

static rds_mc_monomials arg_monomials(const rds_call *call, size_t axes)
{
    const size_t terms = rds_arg_length(call, "powers") / axes;
    rds_require(call, terms >= 1 && terms <= MAX_TERMS, "powers");
    return (rds_mc_monomials){terms, rds_arg_ints(call, "powers", terms * axes, 0, MAX_POWER)};
}

RDS_ROUTINE(mc_bin)
{
    const rds_mc_cloud cloud = arg_cloud(call);
    const rds_mc_monomials monomials = arg_monomials(call, cloud.axes);
    const size_t cells = (size_t)rds_arg_int(call, "cells", 1, MAX_GRID);
    rds_require(call, pow((double)cells, (double)cloud.axes) <= MAX_GRID, "cells");
    int *cell = rds_out_ints(call, "cell", cloud.n);
    const size_t count = rds_mc_assign_cells(call->work, &cloud, cells, cell);
    double *mass = rds_out_doubles(call, "mass", count);
    double *centroid = rds_out_matrix(call, "centroid", count, cloud.axes);
    double *moment = rds_out_matrix(call, "moment", count, monomials.terms);
    rds_mc_cell_moments(call->work, &cloud, &monomials, cell, count, mass, centroid, moment);
    for (size_t i = 0; i < cloud.n; i++) cell[i]++;
    return RDS_OK;
}

RDS_ROUTINE(mc_cloud_density)
{
    const rds_mc_cloud cloud = arg_cloud(call);
    const size_t n = rds_arg_length(call, "at") / cloud.axes;
    const double *at = rds_arg_doubles(call, "at", n * cloud.axes, RDS_FINITE);
    const double *bandwidth = rds_arg_doubles(call, "bandwidth", cloud.axes, RDS_POSITIVE);
    rds_mc_cloud_density(call->work, &cloud, bandwidth, n, at, rds_out_doubles(call, "density", n));
    return RDS_OK;
}

static rds_mc_smoother arg_smoother(const rds_call *call)
{
    const rds_call list = rds_arg_list(call, "smoother");
    rds_mc_smoother smoother = {.cutoffs = arg_cloud(&list)};
    const size_t axes = smoother.cutoffs.axes;
    smoother.n_distinct = rds_arg_length(&list, "distinct") / axes;
    smoother.distinct = rds_arg_doubles(&list, "distinct", smoother.n_distinct * axes, RDS_FINITE);
    smoother.monomials = arg_monomials(&list, axes);
    smoother.plain_terms =
        (size_t)rds_arg_int(&list, "plain_terms", 1, (int)smoother.monomials.terms);
    smoother.bandwidth = rds_arg_doubles(&list, "bandwidth", axes, RDS_POSITIVE);
    smoother.kernel = (rds_kernel)rds_arg_int(&list, "kernel_code", RDS_TRIANGULAR, RDS_UNIFORM);
    smoother.widen = rds_arg_flag(&list, "widen");
    return smoother;
}

static rds_mc_cells arg_cells(const rds_call *call, const rds_mc_smoother *smoother)
{
    const rds_call list = rds_arg_list(call, "cells");
    const size_t n = rds_arg_length(&list, "mass");
    return (rds_mc_cells){
        .n = n,
        .mass = rds_arg_doubles(&list, "mass", n, RDS_POSITIVE),
        .centroid = rds_arg_doubles(&list, "centroid", n * smoother->cutoffs.axes, RDS_FINITE),
        .moment = rds_arg_doubles(&list, "moment", n * smoother->monomials.terms, RDS_FINITE)};
}

/* A column of weights for each element of `scale`, or without it for each cell. */
RDS_ROUTINE(mc_smooth)
{
    const rds_mc_smoother smoother = arg_smoother(call);
    const rds_mc_cells cells = arg_cells(call, &smoother);
    const size_t scales = rds_arg_length(call, "scale"), results = scales ? scales : cells.n;
    rds_mc_weights out;
    out.weight[0] = rds_out_matrix(call, "weight", smoother.cutoffs.n, results);
    out.weight[1] = rds_out_matrix(call, "weight_bc", smoother.cutoffs.n, results);
    out.amplification = rds_out_doubles(call, "amplification", results);
    out.widened = rds_out_doubles(call, "widened", results);
    if (!scales) return rds_mc_evaluate(call->work, &smoother, &cells, &out);
    const double *scale = rds_arg_doubles(call, "scale", scales, RDS_POSITIVE);
    return rds_mc_integrate(call->work, &smoother, &cells, scales, scale, &out);
}
