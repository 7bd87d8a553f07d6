#include "bind/features.h"

static int holds_codes(const rds_feature *column, size_t rows)
{
    for (size_t i = 0; i < rows; i++) {
        const double code = column->value[i];
        if (isnan(code)) continue;
        if (code < 1 || code > (double)column->levels || code != (double)(int)code) return 0;
    }
    return 1;
}

rds_features rds_arg_features(const rds_call *call, int unseen)
{
    const size_t count = rds_arg_length(call, "features");
    rds_require(call, count > 0, "features");
    const int *levels = rds_arg_ints(call, "levels", count, 0, RDS_MOST_LEVELS);
    const rds_call first = rds_arg_element(call, "features", 0);
    const size_t rows = rds_arg_length(&first, NULL);
    rds_feature *column = RDS_NEW(call->work, rds_feature, count);
    for (size_t f = 0; f < count; f++) {
        const rds_call element = rds_arg_element(call, "features", f);
        column[f].value = rds_arg_doubles(&element, NULL, rows, RDS_ANY_VALUE);
        column[f].levels = (size_t)levels[f];
        rds_require(call, unseen || levels[f] == 0 || holds_codes(&column[f], rows), "features");
    }
    return (rds_features){rows, count, column};
}
