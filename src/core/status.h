/* How an engine call ended. R receives the name and turns it into words. */
#ifndef RDS_STATUS_H
#define RDS_STATUS_H

typedef enum {
    RDS_OK = 0,
    RDS_THIN,           /* "thin": too few rows or distinct scores */
    RDS_SINGULAR,       /* "singular": a system without full rank */
    RDS_NO_VARIATION,   /* "no_variation": a variance that is zero to rounding */
    RDS_NO_FIRST_STAGE, /* "no_first_stage": the treatment does not jump */
    RDS_FEW_CLUSTERS,   /* "few_clusters": fewer than two clusters */
    RDS_NOT_CONVERGED,  /* "not_converged": an iteration ran out of steps */
    RDS_OVERFLOW,       /* "overflow": a result that is not finite */
    RDS_NO_MEMORY,      /* "no_memory": raised by the work space */
    RDS_INTERRUPTED,    /* "interrupted": raised by the work space */
    RDS_BAD_INPUT       /* "bad_input": an argument breaks a routine's preconditions */
} rds_status;

/* Evaluates a call and passes any failure on to the caller. */
#define RDS_TRY(call)                                                                              \
    do {                                                                                           \
        const rds_status rds_tried = (call);                                                       \
        if (rds_tried != RDS_OK) return rds_tried;                                                 \
    } while (0)

#endif
