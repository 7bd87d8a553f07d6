#include "tree/index.h"

#include <string.h>

#include "core/sort.h"

rds_index rds_index_new(rds_work *work, size_t features, size_t capacity)
{
    uint32_t *row = RDS_NEW(work, uint32_t, (features + 1) * capacity + 1);
    return (rds_index){.features = features, .capacity = capacity, .row = row};
}

typedef struct {
    const rds_features *features;
    const rds_index *index;
    size_t first;
} sort_job;

static void sort_feature(rds_work *work, size_t feature, void *data)
{
    const sort_job *job = data;
    const size_t count = job->index->count;
    const double *value = job->features->column[feature].value + job->first;
    uint32_t *list = rds_index_list(job->index, feature), *row = RDS_NEW(work, uint32_t, count);
    double *seen = RDS_NEW(work, double, count), *sorted = RDS_NEW(work, double, count);
    int *order = RDS_NEW(work, int, count);
    size_t observed = 0;
    for (size_t i = 0; i < count; i++) {
        seen[observed] = value[i];
        row[observed] = (uint32_t)(job->first + i);
        observed += !isnan(value[i]);
    }
    if (observed > 0) rds_sort(work, observed, seen, sorted, order);
    for (size_t i = 0; i < observed; i++) list[i] = row[order[i]];
    for (size_t i = 1; i < observed; i++) {
        if (sorted[i - 1] < sorted[i]) continue;
        rds_set_bit(job->index->tied[feature], list[i - 1]);
        rds_set_bit(job->index->tied[feature], list[i]);
    }
    for (size_t i = 0, at = observed; at < count; i++) {
        if (isnan(value[i])) list[at++] = (uint32_t)(job->first + i);
    }
}

rds_index rds_index_sort(rds_work *work, const rds_features *features, size_t first, size_t count)
{
    rds_index index = rds_index_new(work, features->count, count);
    sort_job job = {features, &index, first};
    index.count = count;
    uint8_t **tied = RDS_NEW(work, uint8_t *, features->count);
    for (size_t f = 0; f < features->count; f++)
        tied[f] = RDS_ZEROS(work, uint8_t, rds_bit_bytes(first + count));
    index.tied = tied;
    for (size_t i = 0; i < count; i++) rds_index_rows(&index)[i] = (uint32_t)(first + i);
    rds_parallel(work, features->count, 50 * (double)count * (double)features->count, sort_feature,
                 &job);
    return index;
}

void rds_index_select(const rds_index *from, const uint8_t *keep, rds_index *to)
{
    to->tied = from->tied;
    /* Writing before testing avoids a branch. The one slot that this may overrun belongs to the
     * next list, not yet written, or is the spare one at the end. */
    for (size_t f = 0; f <= to->features; f++) {
        const uint32_t *source = f < to->features ? rds_index_list(from, f) : rds_index_rows(from);
        uint32_t *target = rds_index_list(to, f);
        size_t count = 0;
        for (size_t i = 0; i < from->count; i++) {
            if (i + RDS_AHEAD < from->count) rds_prefetch(keep + source[i + RDS_AHEAD]);
            target[count] = source[i];
            count += keep[source[i]];
        }
        to->count = count;
    }
}

size_t rds_index_route(const rds_index *index, rds_range node, const rds_features *features,
                       const rds_rule *rule, uint8_t *left)
{
    const uint32_t *rows = rds_index_rows(index);
    const rds_feature column = features->column[rule->feature];
    const rds_rule split = *rule;
    size_t count = 0;
    for (size_t i = node.begin; i < node.end; i++) {
        const uint8_t goes_left = (uint8_t)rds_goes_left(&split, &column, rows[i]);
        left[rows[i]] = goes_left;
        count += goes_left;
    }
    return count;
}

void rds_index_partition(rds_index *index, rds_range node, size_t first_list, const uint8_t *left,
                         uint32_t *spare)
{
    const size_t count = node.end - node.begin;
    for (size_t f = first_list; f <= index->features; f++) {
        uint32_t *rows = rds_index_list(index, f) + node.begin;
        size_t kept = 0;
        for (size_t i = 0; i < count; i++) {
            const uint32_t row = rows[i];
            if (i + RDS_AHEAD < count) rds_prefetch(left + rows[i + RDS_AHEAD]);
            rows[kept] = spare[i - kept] = row;
            kept += left[row];
        }
        memcpy(rows + kept, spare, (count - kept) * sizeof *rows);
    }
}

void rds_index_renumber(rds_index *index, uint32_t *number)
{
    const uint32_t *rows = rds_index_rows(index);
    index->tied = NULL;
    for (size_t i = 0; i < index->count; i++) number[rows[i]] = (uint32_t)i;
    for (size_t f = 0; f <= index->features; f++) {
        uint32_t *list = rds_index_list(index, f);
        for (size_t i = 0; i < index->count; i++) list[i] = number[list[i]];
    }
}
