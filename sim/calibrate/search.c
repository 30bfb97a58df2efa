/*
 * Bayesian optimisation of a composite function. The error has a sharp point at its minimum, which
 * a Gaussian process fits badly, but each observation's log ratio of simulated to recorded time is
 * smooth. So the processes model those, and the error is worked out from their means. The next
 * point is the one with the least lower confidence bound.
 */
#include "sim/calibrate/search.h"

#include <gsl/gsl_multimin.h>
#include <gsl/gsl_sort_double.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/memory.h"
#include "common/base/random.h"
#include "sim/calibrate/surrogate.h"

/* Observations that are remembered, and how many of those, chosen afresh, guide each step. */
#define MOST_KEPT 4096
#define MOST_MODELLED 192
#define CANDIDATES 60
#define PROBE_EVERY 3
#define SIMPLEX_STEPS_PER_DIMENSION 25
/* An overloaded tier gives ratios in the thousands, which say no more than "far too slow". */
#define WIDEST_LOG_RATIO 5.0

struct searching {
    const struct search *search;
    struct random random;
    size_t kept, modelled, done, best;
    double *points, *outputs, *errors; /* a row for each evaluation */
    double *ratios, *means;

    struct surrogate *surrogate;
    double optimism; /* standard deviations */
};

static double *point_at(const struct searching *searching, size_t evaluation)
{
    return searching->points + evaluation * searching->search->dimensions;
}

static double error_of(const double *log_ratios, size_t count)
{
    double sum = 0;

    for (size_t i = 0; i < count; i++)
        sum += fabs(exp(MIN_OF(log_ratios[i], 2 * WIDEST_LOG_RATIO)) - 1);
    return sum / (double)count;
}

static double bounded_log(double ratio)
{
    return fmin(fmax(log(ratio), -WIDEST_LOG_RATIO), WIDEST_LOG_RATIO);
}

static int evaluate_next(struct searching *searching, struct error *error)
{
    const struct search *search = searching->search;
    size_t next = searching->done++, kept = searching->kept;
    double *outputs = searching->outputs + next * kept, sum = 0;

    if (search->evaluate(search->context, point_at(searching, next), searching->ratios, error) < 0)
        return -1;
    for (size_t i = 0; i < search->observations; i++)
        sum += fabs(searching->ratios[i] - 1);
    for (size_t i = 0; i < kept; i++)
        outputs[i] = bounded_log(searching->ratios[i * search->observations / kept]);
    searching->errors[next] = sum / (double)search->observations;
    if (searching->errors[next] < searching->errors[searching->best])
        searching->best = next;
    return 0;
}

/* Returns how far outside the cube the point was. */
static double clamp(const double *point, double *inside, size_t dimensions)
{
    double outside = 0;

    for (size_t i = 0; i < dimensions; i++) {
        double kept = fmin(fmax(point[i], 0), 1);

        outside += fabs(kept - point[i]);
        inside[i] = kept;
    }
    return outside;
}

static double lower_bound(const gsl_vector *point, void *context)
{
    struct searching *searching = context;
    double inside[SEARCH_MAX_DIMENSIONS], *means = searching->means;
    double outside = clamp(point->data, inside, point->size);
    double deviation = surrogate_predict(searching->surrogate, inside, means);

    return error_of(means, searching->modelled) - searching->optimism * deviation + outside;
}

/* Some anywhere, and some near the best so far, at any scale. */
static void draw_candidate(struct searching *searching, bool near, double *point)
{
    const double *best = point_at(searching, searching->best);
    double radius = pow(10, -2 * random_unit(&searching->random));

    for (size_t i = 0; i < searching->search->dimensions; i++) {
        double unit = random_unit(&searching->random);

        point[i] = near ? best[i] + radius * (unit - 0.5) : unit;
    }
    clamp(point, point, searching->search->dimensions);
}

static void descend(struct searching *searching, double *point, double first_step)
{
    size_t dimensions = searching->search->dimensions;
    double steps[SEARCH_MAX_DIMENSIONS];
    gsl_vector_view start = gsl_vector_view_array(point, dimensions);
    gsl_vector_view step = gsl_vector_view_array(steps, dimensions);
    gsl_multimin_function function = {lower_bound, dimensions, searching};
    gsl_multimin_fminimizer *simplex =
        must(gsl_multimin_fminimizer_alloc(gsl_multimin_fminimizer_nmsimplex2, dimensions));

    gsl_vector_set_all(&step.vector, first_step);
    gsl_multimin_fminimizer_set(simplex, &function, &start.vector, &step.vector);
    for (size_t i = 0; i < SIMPLEX_STEPS_PER_DIMENSION * dimensions; i++) {
        if (gsl_multimin_fminimizer_iterate(simplex) != GSL_SUCCESS)
            break;
    }
    clamp(simplex->x->data, point, dimensions);
    gsl_multimin_fminimizer_free(simplex);
}

static void minimise_bound(struct searching *searching, double *point)
{
    /* A simplex stalls on the error's creases, so it starts again. */
    static const double first_steps[] = {0.05, -0.01};
    size_t dimensions = searching->search->dimensions;
    double candidate[SEARCH_MAX_DIMENSIONS], least = INFINITY;
    gsl_vector_view trial = gsl_vector_view_array(candidate, dimensions);
    gsl_vector_view start = gsl_vector_view_array(point, dimensions);

    for (int i = 0; i < CANDIDATES; i++) {
        draw_candidate(searching, i % 3, candidate);

        double bound = lower_bound(&trial.vector, searching);

        if (bound < least) {
            least = bound;
            gsl_vector_memcpy(&start.vector, &trial.vector);
        }
    }

    for (size_t i = 0; i < COUNT_OF(first_steps); i++)
        descend(searching, point, first_steps[i]);
}

/* The best points crowd together, and say little of a weak parameter, so each is nudged in turn. */
static void probe(struct searching *searching, double *point)
{
    double *entry = &point[searching->done / PROBE_EVERY % searching->search->dimensions];
    double nudge = pow(10, -1 - random_unit(&searching->random)) *
                   (random_next(&searching->random) & 1 ? 1 : -1);

    *entry += *entry + nudge < 0 || *entry + nudge > 1 ? -nudge : nudge;
}

/* The processes see only the best evaluations, so that they fit closely where it matters. */
static void propose(struct searching *searching, double *point)
{
    size_t dimensions = searching->search->dimensions, width = searching->modelled;
    size_t kept = searching->kept, offset = random_below(&searching->random, (uint32_t)kept);
    size_t count = MIN_OF(searching->done, 20 + 4 * dimensions);
    size_t *chosen = xcalloc(count, sizeof *chosen);
    double *inputs = xcalloc(count * dimensions, sizeof *inputs);
    double *outputs = xcalloc(count * width, sizeof *outputs);

    gsl_sort_smallest_index(chosen, count, searching->errors, 1, searching->done);
    for (size_t i = 0; i < count; i++) {
        memcpy(inputs + i * dimensions, point_at(searching, chosen[i]),
               dimensions * sizeof *inputs);
        for (size_t j = 0; j < width; j++)
            outputs[i * width + j] =
                searching->outputs[chosen[i] * kept + (j * kept + offset) / width];
    }
    searching->surrogate = surrogate_fit(inputs, dimensions, outputs, width, count);
    searching->optimism = searching->done % 2 ? 0 : 0.3;
    minimise_bound(searching, point);
    if (searching->done % PROBE_EVERY == 0)
        probe(searching, point);
    surrogate_free(searching->surrogate);
    free(chosen);
    free(inputs);
    free(outputs);
}

/* A Latin hypercube, in the evaluations that follow the first. */
static void spread_points(struct searching *searching, size_t count)
{
    for (size_t axis = 0; axis < searching->search->dimensions; axis++) {
        for (size_t i = 0; i < count; i++) {
            double *other =
                point_at(searching, 1 + random_below(&searching->random, (uint32_t)i + 1));

            point_at(searching, 1 + i)[axis] = other[axis];
            other[axis] = ((double)i + random_unit(&searching->random)) / (double)count;
        }
    }
}

int search_run(const struct search *search, double *best, struct error *error)
{
    size_t kept = MIN_OF(search->observations, MOST_KEPT);
    size_t spread = MIN_OF(2 * search->dimensions + 2, search->evaluations / 2);
    struct searching searching = {
        .search = search,
        .random = {search->seed},
        .kept = kept,
        .modelled = MIN_OF(kept, MOST_MODELLED),
        .points = xcalloc(search->evaluations * search->dimensions, sizeof(double)),
        .outputs = xcalloc(search->evaluations * kept, sizeof(double)),
        .errors = xcalloc(search->evaluations, sizeof(double)),
        .ratios = xcalloc(search->observations, sizeof(double)),
        .means = xcalloc(MOST_MODELLED, sizeof(double)),
    };
    int status = 0;

    clamp(search->start, searching.points, search->dimensions);
    spread_points(&searching, spread);
    while (status == 0 && searching.done < search->evaluations) {
        if (searching.done && search->random)
            draw_candidate(&searching, false, point_at(&searching, searching.done));
        else if (searching.done > spread)
            propose(&searching, point_at(&searching, searching.done));
        status = evaluate_next(&searching, error);
    }
    memcpy(best, point_at(&searching, searching.best), search->dimensions * sizeof *best);
    free(searching.points);
    free(searching.outputs);
    free(searching.errors);
    free(searching.ratios);
    free(searching.means);
    return status;
}
