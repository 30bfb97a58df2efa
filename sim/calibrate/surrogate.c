/* Fits Gaussian processes to the points tried so far, and predicts others from them. */
#include "sim/calibrate/surrogate.h"

#include <gsl/gsl_blas.h>
#include <gsl/gsl_linalg.h>
#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

struct kernel {
    double length, noise;
};

struct surrogate {
    const double *inputs;
    size_t dimensions;
    struct kernel kernel;
    gsl_matrix *factor;  /* L, of the kernel matrix's Cholesky decomposition */
    gsl_matrix *weights; /* L^-1 times the centred outputs */
    gsl_vector *centres, *similarities;
    double spread; /* the mean of the outputs' prior standard deviations */
};

static double similarity(const struct surrogate *surrogate, const double *input, size_t point)
{
    const double *other = surrogate->inputs + point * surrogate->dimensions;
    double squares = 0;

    for (size_t i = 0; i < surrogate->dimensions; i++)
        squares += (input[i] - other[i]) * (input[i] - other[i]);

    double distance = sqrt(5 * squares) / surrogate->kernel.length;

    return (1 + distance + distance * distance / 3) * exp(-distance);
}

/*
 * Returns the log marginal likelihood, less a constant, with each output's variance at its best.
 * The noise on the diagonal keeps the matrix positive definite, so the decomposition cannot fail.
 */
static double condition(struct surrogate *surrogate, const gsl_matrix *centred,
                        struct kernel kernel)
{
    size_t count = centred->size1, width = centred->size2;
    double likelihood = 0;

    surrogate->kernel = kernel;
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j <= i; j++)
            gsl_matrix_set(surrogate->factor, i, j,
                           similarity(surrogate, surrogate->inputs + i * surrogate->dimensions, j) +
                               (i == j ? kernel.noise : 0));
    }
    gsl_linalg_cholesky_decomp1(surrogate->factor);
    gsl_matrix_memcpy(surrogate->weights, centred);
    gsl_blas_dtrsm(CblasLeft, CblasLower, CblasNoTrans, CblasNonUnit, 1, surrogate->factor,
                   surrogate->weights);
    surrogate->spread = 0;
    for (size_t i = 0; i < count; i++)
        likelihood -= (double)width * log(gsl_matrix_get(surrogate->factor, i, i));
    for (size_t output = 0; output < width; output++) {
        gsl_vector_view column = gsl_matrix_column(surrogate->weights, output);
        double deviation = gsl_blas_dnrm2(&column.vector) / sqrt((double)count);

        likelihood -= (double)count * log(deviation + 1e-9);
        surrogate->spread += deviation / (double)width;
    }
    return likelihood;
}

static void choose_kernel(struct surrogate *surrogate, const gsl_matrix *centred)
{
    static const double lengths[] = {0.2, 0.6, 2, 6}, noises[] = {1e-8, 1e-5, 1e-2};
    struct kernel best = {lengths[0], noises[0]};
    double most = -INFINITY;

    for (size_t i = 0; i < COUNT_OF(lengths) * COUNT_OF(noises); i++) {
        struct kernel kernel = {lengths[i % COUNT_OF(lengths)], noises[i / COUNT_OF(lengths)]};
        double likelihood = condition(surrogate, centred, kernel);

        if (likelihood > most) {
            most = likelihood;
            best = kernel;
        }
    }
    condition(surrogate, centred, best);
}

struct surrogate *surrogate_fit(const double *inputs, size_t dimensions, const double *outputs,
                                size_t width, size_t count)
{
    struct surrogate *surrogate = xmalloc(sizeof *surrogate);
    gsl_matrix *centred = must(gsl_matrix_alloc(count, width));

    *surrogate = (struct surrogate){
        .inputs = inputs,
        .dimensions = dimensions,
        .factor = must(gsl_matrix_calloc(count, count)),
        .weights = must(gsl_matrix_alloc(count, width)),
        .centres = must(gsl_vector_alloc(width)),
        .similarities = must(gsl_vector_alloc(count)),
    };
    for (size_t output = 0; output < width; output++) {
        double centre = gsl_stats_mean(outputs + output, width, count);

        gsl_vector_set(surrogate->centres, output, centre);
        for (size_t i = 0; i < count; i++)
            gsl_matrix_set(centred, i, output, outputs[i * width + output] - centre);
    }
    choose_kernel(surrogate, centred);
    gsl_matrix_free(centred);
    return surrogate;
}

void surrogate_free(struct surrogate *surrogate)
{
    gsl_matrix_free(surrogate->factor);
    gsl_matrix_free(surrogate->weights);
    gsl_vector_free(surrogate->centres);
    gsl_vector_free(surrogate->similarities);
    free(surrogate);
}

double surrogate_predict(struct surrogate *surrogate, const double *input, double *means)
{
    gsl_vector *similarities = surrogate->similarities;
    gsl_vector_view result = gsl_vector_view_array(means, surrogate->centres->size);

    for (size_t i = 0; i < similarities->size; i++)
        gsl_vector_set(similarities, i, similarity(surrogate, input, i));
    gsl_blas_dtrsv(CblasLower, CblasNoTrans, CblasNonUnit, surrogate->factor, similarities);
    gsl_vector_memcpy(&result.vector, surrogate->centres);
    gsl_blas_dgemv(CblasTrans, 1, surrogate->weights, similarities, 1, &result.vector);

    double known = gsl_blas_dnrm2(similarities);

    return surrogate->spread * sqrt(fmax(1 - known * known, 0));
}
