#include "sim/workload/trace.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "common/base/escape.h"
#include "common/base/memory.h"
#include "common/text/units.h"
#include "sim/workload/trace_csv.h"
#include "sim/workload/log_reader.h"

#define MAX_LINES_BEFORE_START 100
#define LINES_PER_PROGRESS 65536
/* Earlier times, before 1973, count from the start of the trace. */
#define FIRST_DATE (100000000 * MICROS_PER_SECOND)

enum format {
    FORMAT_UNKNOWN,
    FORMAT_CSV,
    FORMAT_LOG,
};

struct reading {
    struct workload *workload;
    const struct sim_config *config;
    struct text_reader *reader;
    const char *name;
    enum format format;
    struct trace_csv csv;
    struct buffer path;
    uint64_t counts[ROW_STATUSES], first_malformed;
    struct error header_problem; /* of the line most like a header, should no better one follow */
};

static int take_row(struct reading *reading, const struct trace_row *row, struct error *error)
{
    struct workload *workload = reading->workload;

    if (workload->count == 0) {
        workload->has_zone = row->time.has_zone;
        workload->utc_offset = row->time.utc_offset;
    }
    return workload_add(workload, row->time.micros, row->op, workload_file(workload, row->path),
                        row->size, error);
}

/* Sets the format if this line shows it. Returns true if the line is then to be read as a row. */
static bool detect_format(struct reading *reading, const char *line, uint64_t number)
{
    struct trace_row row;
    struct error problem;
    enum row_status as_log = trace_log_parse(line, false, &reading->path, &row);

    if (as_log != ROW_MALFORMED && as_log != ROW_BLANK) {
        reading->format = FORMAT_LOG;
        return true;
    }

    enum csv_start start = trace_csv_start(&reading->csv, line, &problem);

    if (start == CSV_UNUSABLE) {
        error_prefix(&problem, "%s: line %" PRIu64, reading->name, number);
        reading->header_problem = problem;
    }
    if (start == CSV_HEADER || (start == CSV_FIRST_ROW && !reading->header_problem.code)) {
        reading->format = FORMAT_CSV;
        reading->counts[ROW_MALFORMED] = 0; /* they were titles */
        return start == CSV_FIRST_ROW;
    }
    if (as_log == ROW_MALFORMED && reading->counts[ROW_MALFORMED]++ == 0)
        reading->first_malformed = number;
    return false;
}

static int read_line(struct reading *reading, char *line, uint64_t number, struct error *error)
{
    struct trace_row row;

    if (reading->format == FORMAT_UNKNOWN && !detect_format(reading, line, number))
        return 0;

    int status =
        reading->format == FORMAT_CSV
            ? trace_csv_parse(&reading->csv, line, reading->reader, &row, error)
            : (int)trace_log_parse(line, reading->config->trace_queries, &reading->path, &row);

    if (status < 0)
        return -1;
    if (reading->counts[status]++ == 0 && status == ROW_MALFORMED)
        reading->first_malformed = number;
    return status == ROW_TAKEN ? take_row(reading, &row, error) : 0;
}

static int read_lines(struct reading *reading, struct meter *meter, struct error *error)
{
    char *line, label[64];
    int got;

    while ((got = text_reader_next(reading->reader, &line, error)) > 0) {
        uint64_t number = text_reader_line(reading->reader);

        if (read_line(reading, line, number, error) < 0)
            return error_wrap(error, "%s: line %" PRIu64, reading->name, number);
        if (!reading->format && reading->counts[ROW_MALFORMED] > MAX_LINES_BEFORE_START)
            break;
        if (number % LINES_PER_PROGRESS == 0) {
            snprintf(label, sizeof label, "reading, %zu requests", reading->workload->count);
            meter_show(meter, label, text_reader_progress(reading->reader));
        }
    }
    if (got < 0)
        return error_wrap(error, "%s", reading->name);
    if (!reading->format && reading->header_problem.code)
        return error_set(error, ERROR_INVALID, "%s", reading->header_problem.message);
    if (!reading->format && reading->counts[ROW_MALFORMED])
        return error_set(error, ERROR_INVALID,
                         "%s: line %" PRIu64 ": neither an access log nor CSV with a header such "
                         "as time,op,path,size; name other columns with --set "
                         "simulation.trace_path=COLUMN, and likewise trace_size, trace_time and "
                         "trace_op",
                         reading->name, reading->first_malformed);
    return 0;
}

static struct buffer *start_note(struct buffer *notes, const struct reading *reading)
{
    escape_terminal(notes, reading->name);
    buffer_add_text(notes, ": ");
    return notes;
}

static void note_skipped(const struct reading *reading, struct buffer *notes)
{
    static const char *const reasons[ROW_STATUSES] = {
        [ROW_MALFORMED] = "malformed",
        [ROW_OTHER_METHOD] = "with a method other than GET, PUT and DELETE",
        [ROW_NOT_MODIFIED] = "with status 304",
        [ROW_UNSUCCESSFUL] = "with an error or a redirect",
        [ROW_CUT_OFF] = "cut off at the end",
    };
    const char *separator = ": ";
    uint64_t skipped = 0;

    for (int status = ROW_MALFORMED; status < ROW_STATUSES; status++)
        skipped += reading->counts[status];
    if (!skipped)
        return;
    buffer_printf(start_note(notes, reading), "skipped %" PRIu64 " of %" PRIu64 " lines", skipped,
                  skipped + reading->counts[ROW_TAKEN]);
    for (int status = ROW_MALFORMED; status < ROW_STATUSES; status++) {
        if (!reading->counts[status])
            continue;
        buffer_printf(notes, "%s%" PRIu64 " %s", separator, reading->counts[status],
                      reasons[status]);
        if (status == ROW_MALFORMED)
            buffer_printf(notes, " (the first is line %" PRIu64 ")", reading->first_malformed);
        separator = "; ";
    }
    buffer_add_char(notes, '\n');
}

/* A spreadsheet saves a date as days since 1900: 45000.5 or so, rising slowly. */
static bool could_be_serial_dates(const struct workload *workload, size_t first)
{
    double from = (double)workload->requests[first].time / MICROS_PER_SECOND;
    double until = (double)workload->requests[workload->count - 1].time / MICROS_PER_SECOND;

    return from > 36526 && from < 60000 && until < from + 1000 && until != floor(until);
}

static void note_assumptions(const struct reading *reading, size_t first, struct buffer *notes)
{
    const struct trace_csv *csv = &reading->csv;
    double unit = csv->time_style.unit;

    if (reading->format != FORMAT_CSV || !csv->rows)
        return;
    if (csv->header.column[ROLE_OP] == NO_COLUMN && !reading->config->trace_op)
        buffer_add_text(start_note(notes, reading), "no op column, so every row is a read\n");
    if (csv->header.column[ROLE_TIME] == NO_COLUMN && !reading->config->trace_time)
        buffer_add_text(start_note(notes, reading), "no time column, so rows are 1 s apart\n");
    if (unit == 0 || csv->header.unit[ROLE_TIME] > 0 ||
        reading->config->trace_time_unit != TIME_UNIT_AUTO)
        return;
    if (could_be_serial_dates(reading->workload, first))
        buffer_add_text(start_note(notes, reading),
                        "times are taken as seconds; if they are a spreadsheet's dates, add "
                        "--set simulation.trace_time_unit=days\n");
    if (unit < MICROS_PER_SECOND)
        buffer_printf(start_note(notes, reading),
                      "times are taken as %sseconds; simulation.trace_time_unit overrides that\n",
                      unit > 1   ? "milli"
                      : unit < 1 ? "nano"
                                 : "micro");
}

/* Files that each count from their own start follow one another. Dates need no such help. */
static void follow_on(struct workload *workload, size_t first)
{
    struct request *requests = workload->requests;

    if (first == 0 || first == workload->count || requests[first].time >= FIRST_DATE)
        return;

    int64_t overlap = requests[first - 1].time - requests[first].time;

    for (size_t i = first; overlap > 0 && i < workload->count; i++)
        requests[i].time = (int64_t)MIN_OF((double)requests[i].time + (double)overlap,
                                           TIMESTAMP_MAX_SECONDS * MICROS_PER_SECOND);
}

static int read_file(struct workload *workload, const char *path, const struct sim_config *config,
                     struct buffer *notes, struct meter *meter, struct error *error)
{
    struct reading reading = {
        .workload = workload,
        .config = config,
        .reader = text_reader_open(path, error),
        .name = strcmp(path, "-") == 0 ? "standard input" : path,
        .csv = {.config = config},
    };
    size_t first = workload->count;
    int status = reading.reader ? read_lines(&reading, meter, error) : -1;

    if (status == 0) {
        note_skipped(&reading, notes);
        note_assumptions(&reading, first, notes);
        follow_on(workload, first);
    }
    text_reader_close(reading.reader);
    trace_csv_free(&reading.csv);
    buffer_free(&reading.path);
    return status;
}

/* Numbers the files as they now first appear, so that the order of the rows leaves no trace. */
static void renumber_files(struct workload *workload)
{
    struct names *old = workload->names;

    workload->names = names_new();
    for (size_t i = 0; i < workload->count; i++) {
        struct request *request = &workload->requests[i];

        request->file = workload_file(workload, names_text(old, request->file));
    }
    names_free(old);
}

static void sort_rows(struct workload *workload, struct buffer *notes)
{
    int64_t latest = INT64_MIN, worst = 0;
    size_t late = 0;

    for (size_t i = 0; i < workload->count; i++) {
        int64_t time = workload->requests[i].time;

        latest = MAX_OF(latest, time);
        late += time < latest;
        worst = MAX_OF(worst, latest - time);
    }
    if (!late)
        return;
    workload_sort(workload);
    renumber_files(workload);
    buffer_printf(notes, "sorted by time: %zu %s out of order, by up to %s\n", late,
                  late == 1 ? "row was" : "rows were",
                  units_duration((double)worst / MICROS_PER_SECOND).text);
}

struct workload *trace_read(const char *const *paths, size_t count, const struct sim_config *config,
                            struct buffer *notes, struct meter *meter, struct error *error)
{
    struct workload *workload = workload_new();
    int status = 0;

    for (size_t i = 0; i < count && status == 0; i++)
        status = read_file(workload, paths[i], config, notes, meter, error);
    if (status == 0 && config->trace_sort)
        sort_rows(workload, notes);
    if (status == 0 && workload_finish(workload, error) < 0)
        status = error_wrap(error, "%s", count == 1 ? paths[0] : "the traces");
    if (status == 0)
        return workload;
    error->code = ERROR_INVALID;
    workload_free(workload);
    return NULL;
}
