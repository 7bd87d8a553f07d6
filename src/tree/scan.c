#include "tree/scan_space.h"

static const double TIED_GAINS = 1e-9;

rds_scan_space *rds_scan_space_new(rds_work *work, size_t rows, size_t levels, int tally_guard)
{
    const size_t slots = levels + 1;
    rds_scan_space *space = rds_alloc(work, 1, sizeof *space);
    space->rows = rds_alloc(work, rows, sizeof *space->rows);
    space->stop = rds_alloc(work, rows, sizeof *space->stop);
    space->gain = rds_alloc(work, rows, sizeof *space->gain);
    space->guard = rds_alloc(work, slots + (tally_guard ? rows : 0), sizeof *space->guard);
    space->level = rds_alloc(work, slots, sizeof *space->level);
    space->noise = rds_alloc(work, slots, sizeof *space->noise);
    space->taken = rds_alloc(work, slots, sizeof *space->taken);
    space->set = rds_alloc(work, rds_set_bytes(levels), 1);
    return space;
}

rds_tally rds_tally_rows(const uint32_t *rows, size_t count, const uint8_t *side)
{
    uint32_t above = 0, outside = 0;
    for (size_t i = 0; i < count; i++) {
        above += side[rows[i]] & 1U;
        outside += side[rows[i]] >> 1U;
    }
    return (rds_tally){{(uint32_t)count - above - outside, above, outside}};
}

static double gain_to_beat(double gain)
{
    return gain == -INFINITY ? gain : gain + TIED_GAINS * fabs(gain);
}

size_t rds_scan_winner(const rds_candidates *candidates, rds_split *best)
{
    size_t winner = candidates->count;
    double bar = gain_to_beat(best->gain);
    for (size_t c = 0; c < candidates->count; c++) {
        if (candidates->gain[c] > bar) {
            winner = c;
            best->gain = candidates->gain[c];
            bar = gain_to_beat(best->gain);
        }
    }
    best->tried += candidates->count;
    return winner;
}

void rds_scan_feature(const rds_scan *scan, const rds_scan_node *node, size_t feature,
                      rds_split *best)
{
    if (scan->features->column[feature].levels == 0) {
        rds_scan_cuts(scan, node, feature, best);
    } else {
        rds_scan_levels(scan, node, feature, best);
    }
}
