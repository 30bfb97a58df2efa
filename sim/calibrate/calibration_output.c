/* A finished calibration as text, JSON, a scatter plot and a page. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "sim/calibrate/calibration.h"
#include "sim/report/output.h"

#define NEAR_EDGE 0.01
#define MOST_DOTS 3000
#define PLOT_LEFT 76
#define PLOT_TOP 36
#define PLOT_SIDE 420

static const struct {
    const char *key, *label, *colour;
} sets[ROW_SETS] = {
    {"training", "training", "#8a8f98"},
    {"held_out", "held out", "#1f6fd0"},
    {"held_out_with_outliers", "  with outliers", NULL},
    {"predicted", "predicted", "#d9600b"},
};

static int class_count(const struct calibration *calibration)
{
    return calibration->by_class ? CLASSES : 1;
}

static bool is_at_edge(const struct calibration *calibration, size_t position)
{
    for (int pace = 0; pace < class_count(calibration); pace++) {
        double unit = parameter_to_unit(&calibration->parameters.at[position],
                                        calibration->values[pace][position]);

        if (unit < NEAR_EDGE || unit > 1 - NEAR_EDGE)
            return true;
    }
    return false;
}

static void print_values(const struct calibration *calibration, FILE *out)
{
    fprintf(out, "%-32s", "setting");
    for (int pace = 0; pace < class_count(calibration); pace++)
        fprintf(out, " %12s", calibration->by_class ? pace_class_names[pace] : "fitted");
    fputs("  range\n", out);
    for (size_t i = 0; i < calibration->parameters.count; i++) {
        const struct parameter *parameter = &calibration->parameters.at[i];

        fprintf(out, "%-32s", parameter->key);
        for (int pace = 0; pace < class_count(calibration); pace++)
            fprintf(out, " %12s", parameter_text(parameter, calibration->values[pace][i]).text);
        fprintf(out, "  %s..%s%s\n", parameter_text(parameter, parameter->low).text,
                parameter_text(parameter, parameter->high).text,
                is_at_edge(calibration, i) ? " (at its edge)" : "");
    }
}

static void print_score(const char *indent, const char *label, struct score score, FILE *out)
{
    char pearson[16] = "-", name[32];

    if (!score.count)
        return;
    if (isfinite(score.pearson))
        snprintf(pearson, sizeof pearson, "%.4f", score.pearson);
    snprintf(name, sizeof name, "%s%s", indent, label);
    fprintf(out, "%-16s %8zu %7.1f%% %8s %14s %10s (%+.1f%%)\n", name, score.count,
            100 * score.mape, pearson, units_duration(score.recorded_mean).text,
            units_duration(score.simulated_mean).text,
            100 * (score.simulated_mean / score.recorded_mean - 1));
}

void calibration_print(const struct calibration *calibration, FILE *out)
{
    print_values(calibration, out);
    fprintf(out, "\n%-16s %8s %8s %8s %14s %10s\n", "",
            calibration->fitted.recording->jobs ? "jobs" : "requests", "MAPE", "Pearson",
            "recorded mean", "simulated");
    for (enum row_set set = 0; set < ROW_SETS; set++) {
        print_score("", sets[set].label, calibration_score(calibration, set, CLASSES), out);
        for (int pace = 0; calibration->by_class && set == ROWS_HELD_OUT && pace < CLASSES; pace++)
            print_score("  ", pace_class_names[pace], calibration_score(calibration, set, pace),
                        out);
    }
}

static json_t *result_of(const struct calibration *calibration, enum pace_class values,
                         enum pace_class rows)
{
    json_t *parameters = must(json_object()),
           *result = must(json_pack("{so}", "parameters", parameters));

    for (size_t i = 0; i < calibration->parameters.count; i++) {
        const struct parameter *parameter = &calibration->parameters.at[i];
        double value = calibration->values[values][i];

        output_set(parameters, parameter->key,
                   json_pack("{so ss so so}", "value", output_number(value), "text",
                             parameter_text(parameter, value).text, "low",
                             output_number(parameter->low), "high",
                             output_number(parameter->high)));
    }
    for (enum row_set set = 0; set < ROW_SETS; set++) {
        struct score score = calibration_score(calibration, set, rows);

        if (score.count)
            output_set(result, sets[set].key,
                       json_pack("{sI so so so so}", "count", (json_int_t)score.count, "mape",
                                 output_number(score.mape), "pearson", output_number(score.pearson),
                                 "recorded_mean", output_number(score.recorded_mean),
                                 "simulated_mean", output_number(score.simulated_mean)));
    }
    return result;
}

json_t *calibration_json(const struct calibration *calibration)
{
    json_t *document = result_of(calibration, CLASS_REGULAR, CLASSES);

    output_set(document, "evaluations", output_number((double)calibration->evaluations));
    if (calibration->by_class) {
        json_t *classes = must(json_object());

        for (int pace = 0; pace < CLASSES; pace++)
            output_set(classes, pace_class_names[pace], result_of(calibration, pace, pace));
        output_set(document, "classes", classes);
    }
    return document;
}

/* Both axes, in powers of ten of a second. */
struct scale {
    double low, high;
};

static void widen(struct scale *scale, const struct comparison *comparison)
{
    for (size_t i = 0; comparison->recording && i < comparison->recording->count; i++) {
        double recorded = comparison->recording->rows[i].seconds,
               simulated = comparison->simulated[i];

        if (recorded == 0)
            continue;
        scale->low = fmin(scale->low, floor(log10(fmax(fmin(recorded, simulated), 1e-9))));
        scale->high = fmax(scale->high, log10(fmax(fmax(recorded, simulated), 1e-9)) + 0.1);
    }
}

static double along(const struct scale *scale, double seconds)
{
    return PLOT_SIDE * fmax(log10(seconds) - scale->low, 0) / (scale->high - scale->low);
}

static void draw_axes(const struct scale *scale, FILE *out)
{
    for (int power = (int)scale->low; power <= scale->high; power++) {
        double seconds = pow(10, power), at = along(scale, seconds);
        struct units_text label = units_duration(seconds);

        fprintf(out,
                "<path d=\"M%.1f 0v%dM0 %.1fh%d\" stroke=\"#ddd\"/>"
                "<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%s</text>"
                "<text x=\"-6\" y=\"%.1f\" text-anchor=\"end\">%s</text>\n",
                at, PLOT_SIDE, PLOT_SIDE - at, PLOT_SIDE, at, PLOT_SIDE + 18, label.text,
                PLOT_SIDE - at + 4, label.text);
    }
    fprintf(out,
            "<path d=\"M0 %dL%d 0\" stroke=\"#222\" stroke-dasharray=\"4 4\"/>"
            "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">recorded</text>"
            "<text transform=\"translate(-60 %d) rotate(-90)\" "
            "text-anchor=\"middle\">simulated</text>\n",
            PLOT_SIDE, PLOT_SIDE, PLOT_SIDE / 2, PLOT_SIDE + 38, PLOT_SIDE / 2);
}

/* Each dot is a stroke of no length. Outliers are drawn too. */
static void draw_dots(const struct comparison *comparison, enum row_set set,
                      const struct scale *scale, int legend_at, FILE *out)
{
    const struct recording *recording = comparison->recording;

    fprintf(out, "<text x=\"%d\" y=\"-14\" fill=\"%s\">&#9679; %s</text>\n", legend_at,
            sets[set].colour, sets[set].label);
    fprintf(
        out,
        "<g stroke=\"%s\" stroke-width=\"4\" stroke-linecap=\"round\" opacity=\".6\"><path d=\"",
        sets[set].colour);
    for (size_t i = 0; i < recording->count; i += 1 + recording->count / MOST_DOTS) {
        const struct recorded *row = &recording->rows[i];

        if (row->seconds > 0 && row->held_out == (set == ROWS_HELD_OUT))
            fprintf(out, "M%.1f %.1fh0", along(scale, row->seconds),
                    PLOT_SIDE - along(scale, comparison->simulated[i]));
    }
    fputs("\"/></g>\n", out);
}

void calibration_plot(const struct calibration *calibration, FILE *out)
{
    struct scale scale = {INFINITY, -INFINITY};

    widen(&scale, &calibration->fitted);
    widen(&scale, &calibration->predicted);
    fprintf(
        out,
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" viewBox=\"0 0 %d %d\" role=\"img\" "
        "font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n"
        "<title>Simulated against recorded time</title>\n"
        "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n<g transform=\"translate(%d "
        "%d)\">\n",
        PLOT_LEFT + PLOT_SIDE + 30, PLOT_LEFT + PLOT_SIDE + 30, PLOT_TOP + PLOT_SIDE + 50,
        PLOT_LEFT, PLOT_TOP);
    draw_axes(&scale, out);
    draw_dots(&calibration->fitted, ROWS_TRAINING, &scale, 0, out);
    draw_dots(&calibration->fitted, ROWS_HELD_OUT, &scale, 90, out);
    if (calibration->predicted.recording)
        draw_dots(&calibration->predicted, ROWS_PREDICTED, &scale, 180, out);
    fputs("</g>\n</svg>\n", out);
}

void calibration_report(const struct calibration *calibration, FILE *out)
{
    struct buffer safe = {0};
    char *text = NULL;
    size_t length = 0;
    FILE *figures = must(open_memstream(&text, &length));

    calibration_print(calibration, figures);
    if (fclose(figures) != 0)
        abort();
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
        escape_markup(&safe, line);
        buffer_add_char(&safe, '\n');
    }
    fputs("<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
          "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
          "<link rel=\"icon\" href=\"data:,\">\n<title>tierd calibrate</title>\n"
          "<style>body{font-family:sans-serif;max-width:52rem;margin:2rem auto;padding:0 1rem}"
          "svg{max-width:100%}pre{overflow-x:auto}</style>\n</head>\n<body>\n<h1>Calibration</h1>\n"
          "<p>Each dot is a request or a job. On the dashed line, the simulated time equals the "
          "recorded one. MAPE is the mean absolute percentage error.</p>\n",
          out);
    calibration_plot(calibration, out);
    fprintf(out, "<pre>%s</pre>\n</body>\n</html>\n", buffer_text(&safe));
    buffer_free(&safe);
    free(text);
}
