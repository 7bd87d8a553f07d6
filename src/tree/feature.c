#include "tree/feature.h"

size_t rds_most_levels(const rds_features *features)
{
    size_t most = 0;
    for (size_t f = 0; f < features->count; f++) {
        if (features->column[f].levels > most) most = features->column[f].levels;
    }
    return most;
}
