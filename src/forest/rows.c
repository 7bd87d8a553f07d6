#include "forest/rows.h"

#include <string.h>

static void gather(const double *from, const uint32_t *rows, size_t count, double *to)
{
    for (size_t i = 0; i < count; i++) to[i] = from[rows[i]];
}

rds_features rds_features_copy(rds_work *work, const rds_features *features, const uint32_t *rows,
                               size_t count, double *values)
{
    rds_feature *column = RDS_NEW(work, rds_feature, features->count);
    for (size_t f = 0; f < features->count; f++, values += count) {
        rds_poll(work);
        gather(features->column[f].value, rows, count, values);
        column[f] = (rds_feature){values, features->column[f].levels};
    }
    return (rds_features){count, features->count, column};
}

static const double *add_column(rds_forest_rows *copy, const double *from, const uint32_t *rows)
{
    if (!from) return NULL;
    const size_t count = copy->data.features.rows;
    double *column = copy->values + count * copy->columns++;
    gather(from, rows, count, column);
    return column;
}

rds_forest_rows rds_forest_rows_copy(rds_work *work, const rds_forest_data *window,
                                     const uint32_t *rows, size_t count)
{
    const size_t features = window->features.count;
    rds_forest_rows copy = {.data = {.basis = window->basis, .terms = window->terms}};
    copy.values = RDS_NEW(work, double, (features + 5) * count);
    copy.data.side = copy.side = RDS_NEW(work, uint8_t, 2 * count);
    copy.data.features = rds_features_copy(work, &window->features, rows, count, copy.values);
    copy.columns = features;
    copy.data.v = add_column(&copy, window->v, rows);
    copy.data.k = add_column(&copy, window->k, rows);
    copy.data.y = add_column(&copy, window->y, rows);
    copy.data.t = add_column(&copy, window->t, rows);
    for (size_t i = 0; i < count; i++) copy.side[i] = window->side[rows[i]];
    return copy;
}

void rds_forest_rows_reorder(rds_forest_rows *copy, const uint32_t *order)
{
    const size_t count = copy->data.features.rows;
    double *spare = copy->values + copy->columns * count;
    for (double *column = copy->values; column < spare; column += count) {
        gather(column, order, count, spare);
        memcpy(column, spare, count * sizeof *column);
    }
    for (size_t i = 0; i < count; i++) copy->side[count + i] = copy->side[order[i]];
    memcpy(copy->side, copy->side + count, count);
}
