#include "forest/window.h"

#include <string.h>

int rds_fit_jump(const rds_forest_data *window, rds_sums_layout layout, const double *sums,
                 size_t terms, rds_jump_fit *fit)
{
    fit->terms = terms;
    fit->jump_y = 0;
    fit->jump_t = window->t ? 0 : 1;
    for (size_t s = 0; s < 2; s++, sums += layout.per_side) {
        const double *target = window->basis.target[s];
        rds_gram gram;
        if (!rds_gram_factor(&gram, sums, terms)) return 0;
        rds_gram_solve(&gram, target, fit->weight[s]);
        rds_gram_solve(&gram, sums + layout.y, fit->y[s]);
        if (window->t)
            rds_gram_solve(&gram, sums + layout.t, fit->t[s]);
        else
            memset(fit->t[s], 0, sizeof fit->t[s]);
        for (size_t j = 0; j < terms; j++) {
            fit->jump_y += target[j] * fit->y[s][j];
            fit->jump_t += target[j] * fit->t[s][j];
        }
    }
    return 1;
}
