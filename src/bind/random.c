/* Routines for threads and random draws that every family can use. */
#include <limits.h>
#include <math.h>
#ifdef _OPENMP
#include <omp.h>
#endif

#include "bind/call.h"
#include "core/gauss.h"

enum { DRAWS_PER_TASK = 128 };

/* The cores that OpenMP may use; 1 in a build without it. */
RDS_ROUTINE(available_threads)
{
#ifdef _OPENMP
    const int limit = omp_get_thread_limit(), wanted = omp_get_max_threads();
    rds_put_int(call, "default", wanted < limit ? wanted : limit);
    rds_put_int(call, "limit", limit);
#else
    rds_put_int(call, "default", 1);
    rds_put_int(call, "limit", 1);
#endif
    return RDS_OK;
}

typedef struct {
    rds_gauss gauss;
    uint64_t seed;
    size_t draws;
    int absolute;
    double *largest;
} maxima_job;

static void draw_maxima(rds_work *work, size_t task, void *data)
{
    const maxima_job *job = data;
    const size_t m = job->gauss.m, end = rds_min_size((task + 1) * DRAWS_PER_TASK, job->draws);
    rds_rng rng = rds_rng_stream(job->seed, task);
    double *draw = RDS_NEW(work, double, 3 * m);
    for (size_t b = task * DRAWS_PER_TASK; b < end; b++) {
        rds_gauss_draw(&job->gauss, &rng, draw + m, draw);
        double largest = -INFINITY;
        for (size_t i = 0; i < m; i++) {
            const double value = job->absolute ? fabs(draw[i]) : draw[i];
            largest = value > largest ? value : largest;
        }
        job->largest[b] = largest;
    }
}

/* `draws` values of the largest element, or absolute element, of a N(0, `cov`) vector. */
RDS_ROUTINE(gaussian_maxima)
{
    const size_t m = (size_t)rds_arg_int(call, "size", 1, 46340);
    const double *cov = rds_arg_doubles(call, "cov", m * m, RDS_FINITE);
    maxima_job job = {.seed = rds_arg_seed(call), .absolute = rds_arg_flag(call, "absolute")};
    job.draws = (size_t)rds_arg_int(call, "draws", 1, INT_MAX);
    job.gauss = rds_gauss_factor(call->work, m, cov);
    job.largest = rds_out_doubles(call, "largest", job.draws);
    rds_parallel(call->work, (job.draws + DRAWS_PER_TASK - 1) / DRAWS_PER_TASK,
                 (double)job.draws * (double)m * (double)(m + 10), draw_maxima, &job);
    return RDS_OK;
}
