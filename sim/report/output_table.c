/* Prints a study's results as aligned tables for a terminal. */
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "sim/report/output.h"

/* Cells row by row. The first row is the header, and fixes the number of columns. */
struct table {
    struct word_list cells;
    size_t columns;
    size_t labels; /* the columns at the left that are not numbers */
};

typedef void row_writer(struct table *table, const struct study *study,
                        const struct result *result);

PRINTF_LIKE(2) static void add_cell(struct table *table, const char *format, ...)
{
    char text[256];
    struct buffer safe = {0};
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    escape_terminal(&safe, text);
    word_list_add(&table->cells, buffer_text(&safe));
    buffer_free(&safe);
}

static void print_cells(const struct table *table, FILE *out)
{
    int *widths = xcalloc(table->columns, sizeof *widths);

    for (size_t i = 0; i < table->cells.count; i++) {
        int length = (int)strlen(table->cells.words[i]);

        widths[i % table->columns] = MAX_OF(widths[i % table->columns], length);
    }
    fputc('\n', out);
    for (size_t i = 0; i < table->cells.count; i++) {
        size_t column = i % table->columns;

        fprintf(out, "%*s%s", column < table->labels ? -widths[column] : widths[column],
                table->cells.words[i], column + 1 < table->columns ? "  " : "\n");
    }
    free(widths);
}

/* `write_row` gets no result for the header. */
static void print_table(const struct study *study, row_writer *write_row, FILE *out)
{
    struct table table = {.labels = study->sweep_count + 1};

    for (size_t i = 0; i < study->sweep_count; i++)
        add_cell(&table, "%s", study->sweeps[i].key);
    add_cell(&table, "policy");
    write_row(&table, study, NULL);
    table.columns = table.cells.count;
    for (size_t row = 0; row < study->result_count; row++) {
        const struct result *result = &study->results[row];

        for (size_t i = 0; i < study->sweep_count; i++)
            add_cell(&table, "%s", study_swept_value(study, result->point, i));
        add_cell(&table, "%s", result->policy);
        write_row(&table, study, result);
    }
    print_cells(&table, out);
    word_list_free(&table.cells);
}

static struct units_text grouped(double count)
{
    struct units_text out = {{0}};
    char digits[24];
    int length = snprintf(digits, sizeof digits, "%.0f", fmin(count, 1e19));

    for (int i = 0, at = 0; i < length; i++) {
        if (i && (length - i) % 3 == 0)
            out.text[at++] = ',';
        out.text[at++] = digits[i];
    }
    return out;
}

static struct units_text amount(double value)
{
    struct units_text out;

    snprintf(out.text, sizeof out.text, "%#.4g", value);
    return value >= 999.5 || value == 0 ? grouped(value) : out;
}

static struct units_text four_places(double value)
{
    struct units_text out;

    snprintf(out.text, sizeof out.text, "%.4f", value);
    return out;
}

static void add_figure(struct table *table, const struct result *result, const char *title,
                       size_t offset, struct units_text (*format)(double), bool interval)
{
    double value;

    if (!result) {
        add_cell(table, "%s", title);
        return;
    }
    memcpy(&value, (const char *)(interval ? &result->interval : &result->mean) + offset,
           sizeof value);
    add_cell(table, "%s", format(value).text);
}

#define FIGURE(title, field, format) \
    add_figure(table, result, title, offsetof(struct figures, field), format, false)
#define INTERVAL(field, format) \
    add_figure(table, result, "+/-", offsetof(struct figures, field), format, true)

static bool has_prices(const struct study *study)
{
    for (size_t point = 0; point < study->point_count; point++) {
        if (inventory_is_priced(study->configs[point]))
            return true;
    }
    return false;
}

static bool has_sleep(const struct study *study)
{
    for (size_t point = 0; point < study->point_count; point++) {
        for (size_t tier = 0; tier < study->configs[point]->tier_count; tier++) {
            if (study->configs[point]->tiers[tier].sleep_after > 0)
                return true;
        }
    }
    return false;
}

static void write_costs(struct table *table, const struct study *study, const struct result *result)
{
    FIGURE("J", relative_cost, four_places);
    if (study->seed_count > 1)
        INTERVAL(relative_cost, four_places);
    FIGURE("cost (s)", total_cost, amount);
    FIGURE("mean", response_mean, units_duration);
    FIGURE("p50", response_p50, units_duration);
    FIGURE("p99", response_p99, units_duration);
    FIGURE("moves", moves, grouped);
    if (study->seed_count > 1)
        INTERVAL(moves, grouped);
    FIGURE("moved", moved_bytes, units_size);
    if (has_sleep(study))
        FIGURE("wake-ups", wakeups, grouped);
    if (study->jobs) {
        FIGURE("job I/O", job_io_mean, units_duration);
        FIGURE("job queued", job_wait_mean, units_duration);
    }
    if (has_prices(study))
        FIGURE("money", money, amount);
}

static void write_tiers(struct table *table, const struct study *study, const struct result *result)
{
    const struct config *config = study->configs[0];

    FIGURE("estimated response (s)", estimated_response, amount);
    for (size_t i = 0; i < config->tier_count; i++) {
        if (!result) {
            add_cell(table, "%s fill", config->tiers[i].name);
            add_cell(table, "served");
            continue;
        }

        const struct tier_figures *tier = &result->mean.tiers[i];

        if (tier->capacity > 0)
            add_cell(table, "%.1f%%", 100 * tier->used / tier->capacity);
        else
            add_cell(table, "%s", units_size(tier->used).text);
        add_cell(table, "%.1f%%",
                 100 * tier->requests / fmax(1, result->mean.reads + result->mean.writes));
    }
}

static void write_transfers(struct table *table, const struct study *study,
                            const struct result *result)
{
    const struct config *config = study->configs[0];

    for (size_t from = 0; from < config->tier_count; from++) {
        for (size_t to = 0; to < config->tier_count; to++) {
            if (from != to && result)
                add_cell(table, "%s", grouped(result->mean.transfers[from][to].moves).text);
            else if (from != to)
                add_cell(table, "%s>%s", config->tiers[from].name, config->tiers[to].name);
        }
    }
}

static void write_money(struct table *table, const struct study *study, const struct result *result)
{
    (void)study;
    FIGURE("money for storage", money_storage, amount);
    FIGURE("requests", money_requests, amount);
    FIGURE("egress", money_egress, amount);
}

static void print_heading(const struct study *study, FILE *out)
{
    const struct workload_summary *workload = &study->outcomes[0].workload;
    const struct config *config = study->configs[0];

    fprintf(out, "%s: %s request%s over %s, to %s file%s of %s in all\nTiers:",
            buffer_text(&study->title), grouped((double)workload->requests).text,
            workload->requests == 1 ? "" : "s", units_duration(workload->seconds).text,
            grouped((double)workload->files).text, workload->files == 1 ? "" : "s",
            units_size((double)workload->bytes).text);
    for (size_t i = 0; i < config->tier_count; i++) {
        double capacity = study->outcomes[0].figures.tiers[i].capacity;
        bool swept = false;

        for (size_t row = 0; row < study->result_count; row++)
            swept |= study->results[row].runs[0].figures.tiers[i].capacity != capacity;
        fprintf(out, "%s %s %s", i ? "," : "", config->tiers[i].name,
                swept          ? "varies"
                : capacity < 0 ? "unlimited"
                               : units_size(capacity).text);
    }
    fputc('\n', out);
}

void output_table(const struct study *study, bool details, FILE *out)
{
    struct buffer verdict = {0};

    print_heading(study, out);
    print_table(study, write_costs, out);
    if (details) {
        print_table(study, write_tiers, out);
        print_table(study, write_transfers, out);
    }
    if (details && has_prices(study))
        print_table(study, write_money, out);
    fputs("\nCost is the time that clients wait, plus move_cost times the time spent moving.\n"
          "J is the cost over that of never moving a file; lower is better.\n",
          out);
    if (study->seed_count > 1)
        fprintf(out, "Figures are means over %zu seeds, and +/- is the 95%% interval.\n",
                study->seed_count);
    if (study->point_count == 1) {
        study_verdict(study, 0, &verdict);
        fprintf(out, "%s\n", buffer_text(&verdict));
    }
    buffer_free(&verdict);
}
