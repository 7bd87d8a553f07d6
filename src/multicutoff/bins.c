#include "multicutoff/bins.h"

#include <math.h>

enum { POLL_ROWS = 65536 };

/* Appends the position on one axis to the index of each point's cell. */
static void cut_axis(size_t n, const double *z, size_t cells, int *cell)
{
    double low = z[0], high = z[0];
    for (size_t i = 1; i < n; i++) {
        low = z[i] < low ? z[i] : low;
        high = z[i] > high ? z[i] : high;
    }
    const double scale = (double)cells / (high - low), last = (double)(cells - 1);
    for (size_t i = 0; i < n; i++) {
        const double position = (z[i] - low) * scale; /* NaN on a constant axis */
        cell[i] = cell[i] * (int)cells + (int)(position < last ? position : last);
    }
}

size_t rds_mc_assign_cells(rds_work *work, const rds_mc_cloud *cloud, size_t cells, int *cell)
{
    size_t grid = 2, count = 0;
    for (size_t i = 0; i < cloud->n; i++) cell[i] = cloud->multiplier[i] < 0;
    for (size_t k = 0; k < cloud->axes; k++, grid *= cells)
        cut_axis(cloud->n, cloud->z + k * cloud->n, cells, cell);
    int *number = RDS_ZEROS(work, int, grid);
    for (size_t i = 0; i < cloud->n; i++) number[cell[i]] = 1;
    for (size_t c = 0; c < grid; c++)
        if (number[c]) number[c] = (int)count++;
    for (size_t i = 0; i < cloud->n; i++) cell[i] = number[cell[i]];
    return count;
}

static void find_centroids(rds_work *work, const rds_mc_cloud *cloud, const int *cell, size_t count,
                           double *mass, double *centroid)
{
    double *size = RDS_ZEROS(work, double, count);
    for (size_t i = 0; i < cloud->n; i++) {
        const size_t c = (size_t)cell[i];
        const double share = cloud->weight[i] * fabs(cloud->multiplier[i]);
        mass[c] += cloud->weight[i];
        size[c] += share;
        if (!(size[c] > 0)) continue;
        for (size_t k = 0; k < cloud->axes; k++) {
            double *mean = centroid + k * count + c;
            *mean += (cloud->z[k * cloud->n + i] - *mean) * (share / size[c]);
        }
    }
}

void rds_mc_cell_moments(rds_work *work, const rds_mc_cloud *cloud,
                         const rds_mc_monomials *monomials, const int *cell, size_t count,
                         double *mass, double *centroid, double *moment)
{
    find_centroids(work, cloud, cell, count, mass, centroid);
    for (size_t i = 0; i < cloud->n; i++) {
        if (i % POLL_ROWS == 0) rds_poll(work);
        const size_t c = (size_t)cell[i];
        for (size_t t = 0; t < monomials->terms; t++) {
            double term = cloud->weight[i] * cloud->multiplier[i];
            for (size_t k = 0; k < cloud->axes; k++)
                for (int p = monomials->power[k * monomials->terms + t]; p > 0; p--)
                    term *= cloud->z[k * cloud->n + i] - centroid[k * count + c];
            moment[t * count + c] += term;
        }
    }
}

void rds_mc_cloud_density(rds_work *work, const rds_mc_cloud *cloud, const double *bandwidth,
                          size_t n, const double *at, double *density)
{
    for (size_t j = 0; j < n; j++) {
        rds_poll(work);
        density[j] = 0;
        for (size_t i = 0; i < cloud->n; i++) {
            double squares = 0;
            for (size_t k = 0; k < cloud->axes; k++) {
                const double u = (cloud->z[k * cloud->n + i] - at[k * n + j]) / bandwidth[k];
                squares += u * u;
            }
            density[j] += cloud->weight[i] * exp(-0.5 * squares);
        }
    }
}
