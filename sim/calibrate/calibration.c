/* Runs a calibration: searches the parameters, and scores the fit to the recording. */
#include "sim/calibrate/calibration.h"

#include <gsl/gsl_statistics_double.h>
#include <math.h>
#include <stdlib.h>

#include "common/base/memory.h"

const char *const pace_class_names[CLASSES] = {"regular", "slow", "fast"};

/* The search for one class. Every row is simulated, as load; only the class's own are scored. */
struct fitting {
    struct calibration *calibration;
    enum pace_class pace;
    size_t varied[SEARCH_MAX_DIMENSIONS], dimensions, done;
    double *seconds;
};

static bool is_in(const struct recorded *row, enum row_set set, enum pace_class pace)
{
    if (row->seconds == 0 || (pace != CLASSES && row->pace != pace))
        return false;
    if (set == ROWS_PREDICTED)
        return true;
    return row->held_out == (set != ROWS_TRAINING) &&
           (!row->outlier || set == ROWS_HELD_OUT_WITH_OUTLIERS);
}

static enum pace_class rows_of(const struct calibration *calibration, enum pace_class pace)
{
    return calibration->by_class ? pace : CLASSES;
}

static int simulate(const struct calibration *calibration, enum pace_class pace,
                    const struct recording *recording, double *seconds, struct error *error)
{
    for (size_t i = 0; i < calibration->parameters.count; i++) {
        if (parameter_set(&calibration->parameters.at[i], calibration->values[pace][i], error) < 0)
            return -1;
    }
    return recording_simulate(recording, &calibration->how, seconds, error);
}

static void take_point(const struct fitting *fitting, const double *point)
{
    struct calibration *calibration = fitting->calibration;

    for (size_t i = 0; i < fitting->dimensions; i++)
        calibration->values[fitting->pace][fitting->varied[i]] =
            parameter_from_unit(&calibration->parameters.at[fitting->varied[i]], point[i]);
}

static int evaluate(void *context, const double *point, double *ratios, struct error *error)
{
    struct fitting *fitting = context;
    const struct calibration *calibration = fitting->calibration;
    const struct recording *recording = calibration->fitted.recording;

    meter_show(calibration->meter, "calibrating",
               (double)fitting->done++ / (double)calibration->evaluations);
    take_point(fitting, point);
    if (simulate(calibration, fitting->pace, recording, fitting->seconds, error) < 0)
        return -1;
    for (size_t i = 0; i < recording->count; i++) {
        if (is_in(&recording->rows[i], ROWS_TRAINING, rows_of(calibration, fitting->pace)))
            *ratios++ = fitting->seconds[i] / recording->rows[i].seconds;
    }
    return 0;
}

/* The hardware is the same for all, so the other classes vary only the jobs' settings, if any. */
static void choose_varied(struct fitting *fitting)
{
    const struct calibration *calibration = fitting->calibration;

    for (int all = fitting->pace == CLASS_REGULAR; !fitting->dimensions; all++) {
        for (size_t i = 0; i < calibration->parameters.count; i++) {
            if (all || calibration->parameters.at[i].settings == &calibration->how.config->jobs)
                fitting->varied[fitting->dimensions++] = i;
        }
    }
}

static int fit(struct fitting *fitting, struct error *error)
{
    struct calibration *calibration = fitting->calibration;
    const struct parameter *parameters = calibration->parameters.at;
    double *values = calibration->values[fitting->pace], point[SEARCH_MAX_DIMENSIONS];
    size_t rows =
        calibration_score(calibration, ROWS_TRAINING, rows_of(calibration, fitting->pace)).count;

    choose_varied(fitting);
    if (rows < fitting->dimensions)
        return error_set(error, ERROR_INVALID,
                         "%zu rows are too few to fit %zu settings; record a longer run", rows,
                         fitting->dimensions);
    for (size_t i = 0; i < calibration->parameters.count; i++)
        values[i] = fitting->pace == CLASS_REGULAR ? parameter_get(&parameters[i])
                                                   : calibration->values[CLASS_REGULAR][i];
    for (size_t i = 0; i < fitting->dimensions; i++) {
        const struct parameter *parameter = &parameters[fitting->varied[i]];
        double value = values[fitting->varied[i]];

        point[i] = value == 0 && parameter->low > 0 ? 0.5 : parameter_to_unit(parameter, value);
    }
    if (search_run(&(struct search){fitting->dimensions, rows, calibration->evaluations, point,
                                    calibration->how.config->simulation.seed, calibration->random,
                                    evaluate, fitting},
                   point, error) < 0)
        return -1;
    take_point(fitting, point);
    return 0;
}

static int compare(const struct fitting *fitting, struct comparison *comparison,
                   struct error *error)
{
    const struct recording *recording = comparison->recording;

    if (!recording)
        return 0;
    if (simulate(fitting->calibration, fitting->pace, recording, fitting->seconds, error) < 0)
        return -1;
    for (size_t i = 0; i < recording->count; i++) {
        if (fitting->pace == CLASS_REGULAR || recording->rows[i].pace == fitting->pace)
            comparison->simulated[i] = fitting->seconds[i];
    }
    return 0;
}

int calibration_run(struct calibration *calibration, struct error *error)
{
    size_t fitted = calibration->fitted.recording->count;
    size_t predicted =
        calibration->predicted.recording ? calibration->predicted.recording->count : 0;
    double *seconds = xcalloc(MAX_OF(fitted, predicted), sizeof *seconds);
    int status = 0;

    calibration->fitted.simulated = xcalloc(fitted, sizeof *seconds);
    calibration->predicted.simulated = xcalloc(predicted + 1, sizeof *seconds);
    for (int pace = 0; status == 0 && pace < (calibration->by_class ? CLASSES : 1); pace++) {
        struct fitting fitting = {calibration, pace, .seconds = seconds};

        if (fit(&fitting, error) < 0 || compare(&fitting, &calibration->fitted, error) < 0 ||
            compare(&fitting, &calibration->predicted, error) < 0)
            status = -1;
    }
    free(seconds);
    return status;
}

void calibration_free(struct calibration *calibration)
{
    parameters_free(&calibration->parameters);
    recording_free(calibration->fitted.recording);
    recording_free(calibration->predicted.recording);
    free(calibration->fitted.simulated);
    free(calibration->predicted.simulated);
}

struct score calibration_score(const struct calibration *calibration, enum row_set set,
                               enum pace_class pace)
{
    const struct comparison *comparison =
        set == ROWS_PREDICTED ? &calibration->predicted : &calibration->fitted;
    size_t rows = comparison->recording ? comparison->recording->count : 0, count = 0;
    double *recorded = xcalloc(2 * rows + 1, sizeof *recorded), *simulated = recorded + rows,
           errors = 0;
    struct score score = {0, NAN, NAN, NAN, NAN};

    for (size_t i = 0; i < rows; i++) {
        if (!is_in(&comparison->recording->rows[i], set, pace))
            continue;
        recorded[count] = comparison->recording->rows[i].seconds;
        simulated[count] = comparison->simulated[i];
        errors += fabs(simulated[count] / recorded[count] - 1);
        count++;
    }
    if (count)
        score = (struct score){
            count, errors / (double)count, gsl_stats_correlation(recorded, 1, simulated, 1, count),
            gsl_stats_mean(recorded, 1, count), gsl_stats_mean(simulated, 1, count)};
    free(recorded);
    return score;
}
