#include "forest/arrange.h"

#include "forest/rows.h"

static const uint32_t *leaf_order(rds_work *work, const rds_stored_tree *tree,
                                  const rds_features *features)
{
    uint32_t *rows = RDS_NEW(work, uint32_t, features->rows);
    for (size_t i = 0; i < features->rows; i++) rows[i] = (uint32_t)i;
    rds_stored_tree_descend(work, tree, features, rows, features->rows, NULL, NULL);
    return rows;
}

static const int *units_in_order(rds_work *work, const int *unit, const uint32_t *order,
                                 size_t count)
{
    if (!unit) return NULL;
    int *copy = RDS_NEW(work, int, count);
    for (size_t i = 0; i < count; i++) copy[i] = unit[order[i]];
    return copy;
}

rds_arranged rds_forest_arrange(rds_work *work, const rds_forest *forest,
                                const rds_targets *targets)
{
    const rds_forest_data *from = forest->window;
    const size_t rows = from->features.rows, n = targets->features.rows;
    const uint32_t *order = leaf_order(work, forest->tree, &from->features);
    rds_forest_data *window = RDS_NEW(work, rds_forest_data, 1);
    *window = rds_forest_rows_copy(work, from, order, rows).data;
    window->units = from->units;
    window->unit = units_in_order(work, from->unit, order, rows);
    rds_poll(work);
    rds_arranged arranged = {.forest = {window, forest->bags, forest->tree}};
    arranged.origin = leaf_order(work, forest->tree, &targets->features);
    arranged.targets.features = rds_features_copy(work, &targets->features, arranged.origin, n,
                                                  RDS_NEW(work, double, n * from->features.count));
    arranged.targets.unit = units_in_order(work, targets->unit, arranged.origin, n);
    return arranged;
}
