#include "forest/window.h"

#include <string.h>

static inline void add_rows(const rds_forest_data *window, size_t terms, const uint32_t *rows,
                            size_t count, double *both_sides)
{
    const rds_sums_layout layout = rds_layout_of(window, terms);
    for (size_t i = 0; i < count; i++) {
        const size_t row = rows[i];
        const double k = window->k[row], v = window->v[row];
        double *sums = both_sides + window->side[row] * layout.per_side;
        rds_add_powers(sums, layout.y, k, v);
        rds_add_powers(sums + layout.y, terms, k * window->y[row], v);
        if (window->t) rds_add_powers(sums + layout.t, terms, k * window->t[row], v);
    }
}

/* A constant number of terms lets the compiler unroll the default's lines and parabolas. */
void rds_add_rows_sums(const rds_forest_data *window, rds_sums_layout layout, const uint32_t *rows,
                       size_t count, double *sums)
{
    if (layout.terms == 2)
        add_rows(window, 2, rows, count, sums);
    else if (layout.terms == 3)
        add_rows(window, 3, rows, count, sums);
    else
        add_rows(window, layout.terms, rows, count, sums);
}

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
