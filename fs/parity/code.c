#include "fs/parity/code.h"

#include <gf_complete.h>
#include <stdlib.h>

enum { FIELD_BITS = 8, FIELD_MODULUS = 0x11d };

struct code {
    gf_t field;
    struct stripes stripes;
};

struct code *code_new(const struct stripes *stripes)
{
    struct code *code = malloc(sizeof *code);
    if (!code || !gf_init_hard(&code->field, FIELD_BITS, GF_MULT_DEFAULT, GF_REGION_DEFAULT,
                               GF_DIVIDE_DEFAULT, FIELD_MODULUS, 0, 0, NULL, NULL)) {
        free(code);
        return NULL;
    }
    code->stripes = *stripes;
    return code;
}

void code_free(struct code *code)
{
    if (code)
        gf_free(&code->field, 0);
    free(code);
}

static uint8_t divide(struct code *code, uint8_t a, uint8_t b)
{
    return code->field.divide.w32(&code->field, a, b);
}

static uint8_t multiply(struct code *code, uint8_t a, uint8_t b)
{
    return code->field.multiply.w32(&code->field, a, b);
}

static void add_multiple(struct code *code, uint8_t *sum, uint8_t times, uint8_t *from,
                         uint32_t pages)
{
    code->field.multiply_region.w32(&code->field, from, sum, times, (int)(pages * PAGE_BYTES), 1);
}

/* A Cauchy matrix for the data rows, beside the identity for the parity rows. */
static uint8_t factor(struct code *code, unsigned equation, unsigned row)
{
    unsigned parity = parity_row(&code->stripes, equation);
    if (row_kind(&code->stripes, row) == ROW_PARITY)
        return row == parity;
    return divide(code, 1, parity ^ row);
}

void code_add(struct code *code, unsigned row, uint8_t *pages, uint32_t count,
              struct syndromes syndromes)
{
    for (unsigned i = 0; i < code->stripes.parity_rows; i++)
        add_multiple(code, syndrome(syndromes, i), factor(code, i, row), pages, count);
}

void code_add_summed(struct code *code, unsigned row, uint8_t *pages, uint32_t count,
                     struct syndromes syndromes)
{
    uint8_t sum = 0;
    for (unsigned i = 0; i < code->stripes.parity_rows; i++)
        sum ^= factor(code, i, row);
    if (sum)
        add_multiple(code, syndrome(syndromes, 0), sum, pages, count);
}

struct system {
    struct code *code;
    unsigned unknowns;
    uint8_t factors[PARITY_ROWS_MAX][PARITY_ROWS_MAX]; /* by equation, and then by unknown */
    struct syndromes sums;
};

static void add_equation(struct system *system, unsigned to, uint8_t times, unsigned from)
{
    for (unsigned i = 0; i < system->unknowns; i++)
        system->factors[to][i] ^= multiply(system->code, times, system->factors[from][i]);
    add_multiple(system->code, syndrome(system->sums, to), times, syndrome(system->sums, from), 1);
}

/* Gauss-Jordan elimination. Any columns of the matrix are independent, if they are no more than its
 * equations, so a pivot is always found. */
void code_solve(struct code *code, const uint8_t *rows, unsigned count, struct syndromes syndromes)
{
    unsigned equations = code->stripes.parity_rows;
    struct system system = {.code = code, .unknowns = count, .sums = syndromes};
    for (unsigned i = 0; i < equations; i++)
        for (unsigned unknown = 0; unknown < count; unknown++)
            system.factors[i][unknown] = factor(code, i, rows[unknown]);

    for (unsigned pivot = 0; pivot < count; pivot++) {
        for (unsigned i = pivot + 1; !system.factors[pivot][pivot]; i++)
            add_equation(&system, pivot, 1, i);
        /* Adding 1 + 1/f times an equation to itself divides it by f. */
        add_equation(&system, pivot, 1 ^ divide(code, 1, system.factors[pivot][pivot]), pivot);
        for (unsigned i = 0; i < equations; i++)
            if (i != pivot)
                add_equation(&system, i, system.factors[i][pivot], pivot);
    }
}
